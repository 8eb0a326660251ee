"""The little that we read in demand files ourselves. SUMO says which vehicles they make: see ``census``."""

import contextlib
from collections.abc import Collection, Iterator, Mapping, Set
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from cmp_gym._errors import InputError, unknown
from cmp_gym.scenarios.imported.config import seconds

_SINGLE, _FLOWS = {"vehicle", "trip", "person", "container"}, {"flow", "personFlow", "containerFlow"}
_RATES = ("vehsPerHour", "personsPerHour", "containersPerHour", "perHour", "period", "probability")
_FLOW_LIFE = 86_400  # s, SUMO's default


class Schedule(NamedTuple):
    """It picks the period where the configuration names none."""

    times: list[float]  # s: departures, and the begins and ends of flows
    in_order: bool
    unrouted: bool  # some trips have no route


def read_schedule(additional: Collection[Element], routes: Collection[Element], begin: float) -> Schedule:
    times, in_order, unrouted = [], True, False
    for root in (*additional, *routes):
        latest = 0.0
        for owner, element in ((top, inner) for top in root for inner in top.iter() if inner.tag in _SINGLE | _FLOWS):
            unrouted |= element.tag in ("trip", "flow") and not (
                "route" in element.attrib or element.find(".//route") is not None
            )
            key = "depart" if element.tag in _SINGLE else "begin"
            given = element.get(key, owner.get("begin", str(begin)))
            with contextlib.suppress(ValueError):  # "triggered" and the like
                times.append(start := begin if given == "begin" else seconds(given))
                if element.tag in _FLOWS:
                    times.append(seconds(element.get("end", owner.get("end", f"{start + _FLOW_LIFE}"))))
                # SUMO reads additional files whole, and public transport lines ahead of their time.
                in_order &= start >= latest or given == "begin" or root not in routes
                latest = latest if "line" in element.attrib else max(start, latest)
    return Schedule(times, in_order, unrouted)


def spread_flows(root: Element) -> Iterator[Element]:
    """Flows with a number and neither a rate nor an end. SUMO spreads them up to its own end."""
    for flow in root:
        if flow.tag in _FLOWS and "number" in flow.attrib and not {"end", *_RATES} & flow.attrib.keys():
            yield flow


def find_fault(documents: Mapping[Path, Element], edges: Set[str], junctions: Set[str]) -> None:
    """Once SUMO has refused the demand, raise a more helpful message than its own, if we have one."""
    zones = {zone.get("id", "") for root in documents.values() for zone in root.iter("taz")}
    places = {"edge": edges, "zone": {*zones, *junctions}, "junction": junctions}
    for path, root in documents.items():
        for owner in root:
            try:
                for element in owner.iter():
                    _check(element, places)
            except InputError as error:
                raise InputError(f"{path}: {owner.tag} {owner.get('id', '')!r}: {error}") from None


def _check(element: Element, places: Mapping[str, Set[str]]) -> None:
    if element.tag not in ("route", "trip", "flow", "walk", "personTrip", "personFlow"):
        return
    named = {"edge": ("edges", "from", "to", "via"), "zone": ("fromTaz", "toTaz")}
    for kind, keys in (named | {"junction": ("fromJunction", "toJunction")}).items():
        for name in (name for key in keys for name in element.get(key, "").split()):
            if name not in places[kind]:
                raise unknown(kind, name, places[kind])
    for key in (*_RATES, "number"):
        if element.get(key, "").removeprefix("exp(").startswith("-"):
            raise InputError(f"{key} = {element.get(key)} is negative.")
