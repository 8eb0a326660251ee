"""Turning-movement counts: as a junction of their own, or as the demand of a network."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from cmp_gym._errors import InputError
from cmp_gym._words import plural
from cmp_gym.importers.converted import NETWORK, Converted, some
from cmp_gym.importers.counts.choice import Choice, Counted, choose, find_junction
from cmp_gym.importers.counts.junction import lone_junction
from cmp_gym.importers.counts.network import find_nodes, fit_to_counts, passages
from cmp_gym.importers.counts.periods import design_hours
from cmp_gym.importers.counts.series import read_survey
from cmp_gym.importers.demand import WARMUP, Period, add_counts, add_flows
from cmp_gym.importers.paths import Paths
from cmp_gym.importers.street import guess_plans, write_street
from cmp_gym.importers.street.model import Street
from cmp_gym.scenarios.scenario import Count
from cmp_gym.scenarios.sheets import Rows, read_sheets

Place = TypeVar("Place")


@contextmanager
def named(path: Path) -> Iterator[None]:
    """Errors within start with the file's name, unless they name a file already."""
    try:
        yield
    except InputError as error:
        raise (
            error
            if os.path.exists(str(error).partition(": ")[0]) or ": no such" in str(error)
            else InputError(f"{path}: {error}")
        ) from None


def convert(path: Path, sheets: Mapping[str, Rows], choice: Choice, converted: Converted) -> None:
    survey = read_survey(sheets, choice.columns, converted)
    series = survey.series
    junctions, days = (list(dict.fromkeys(part)) for part in zip(*series, strict=True))
    if len(choice.junctions) > 1:
        raise InputError("alone gives one junction. To use several, give it as the --demand of their network.")
    junction = find_junction(choice.junctions[0], series) if choice.junctions else junctions[0]
    converted.read.append(f"{path.name}: {plural(len(junctions), 'junction')} on {plural(len(days), 'day')}.")
    (counted,) = choose(survey, [junction], choice, converted)
    if len(junctions) > 1 and not choice.junctions:
        converted.assume(f"It is the first junction. --junction chooses among {len(junctions)}", junctions)
    if not choice.period:
        converted.assumed.append(f"It is the peak hour. {'--day and ' * (len(days) > 1)}--period can choose another.")
    hours = [own for (own,) in design_hours(survey, [junction], choice).values()] if choice.for_all_periods else []
    street, spans = lone_junction(counted, converted, hours)
    guess_plans(street, converted)
    for turn in spans[0][1]:
        turn.volume = sum(own[turn] for _, own in spans) / len(spans)
    write_street(street, converted, spans)


def _lacking(movement: str, counted: Counted) -> str:
    place = f" at {counted.junction}" if counted.junction else ""
    return f"{movement}{place} ({counted.volumes[movement]:,.0f} veh/h)"


def _located(
    path: Path, choice: Choice, find: Callable[[str], Place | None], signals: Iterable[str], converted: Converted
) -> list[tuple[Counted, Place]]:
    """The counted junctions that ``find`` knows, by their own names or those of ``--junction NAME=ID``."""
    survey = read_survey(read_sheets(path), choice.columns, converted)
    series, signals = survey.series, list(signals)
    given = (text.rpartition("=") if "=" in text else (text, "", "") for text in choice.junctions)
    names = {(junction := find_junction(name, series)): node or junction for name, _, node in given}
    names = names or {junction: junction for junction, _ in series}
    places = {junction: place for junction, name in names.items() if (place := find(name))}
    if not places and len(names) == len(signals) == 1 and (only := find(signals[0])):
        places = dict.fromkeys(names, only)
    if not places or (choice.junctions and len(places) < len(names)):
        lost = [name or "the counted junction" for junction, name in names.items() if junction not in places]
        raise InputError(
            f"the network has no junction {some(lost)}. Say where each is, as in --junction "
            f"'{next(iter(names)) or 'A'}={signals[0]}'. The signals are {some(signals, 20)}."
        )
    converted.note("Counted junctions that the network does not have", (j for j in names if j not in places))
    return [(counted, places[counted.junction]) for counted in choose(survey, list(places), choice, converted)]


def onto_street(path: Path, street: Street, choice: Choice, converted: Converted) -> float:
    """Replace a street's volumes where there are counts. Returns the period's seconds."""
    signals, lacking = [name for name, node in street.nodes.items() if node.kind == "signal"], []
    with named(path):
        located = _located(path, choice, street.approaches, signals, converted)
    for counted, approaches in located:
        volumes = counted.volumes
        for turn in (turn for link in approaches for turn in link.turns):
            turn.volume = volumes.pop(turn.name, 0)
        if volumes == counted.volumes:
            raise InputError(
                f"{path}: none of the movements at {counted.junction}, {some(volumes)}, is in the network."
            )
        lacking += [_lacking(name, counted) for name in volumes]
    converted.warn("Left out of the imported total, as the network lacks them", lacking)
    done = {approaches[0].end for _, approaches in located}
    converted.assume("Signals without counts keep their own volumes", (name for name in signals if name not in done))
    return 60.0 * located[0][0].window.minutes


def onto_network(path: Path, choice: Choice, converted: Converted) -> float:
    """Add routes that meet the counts. Returns the seconds of the warm-up and the period together."""
    paths = Paths(converted.files[NETWORK])
    if not paths.signals:
        raise InputError("the network has no traffic signals.")
    with named(path):
        located = _located(path, choice, lambda name: find_nodes(paths, name), paths.signals, converted)
    flows, names, lacking = dict[tuple[str, ...], float](), dict[tuple[str, ...], str](), []
    for counted, nodes in located:
        found = dict(passages(paths, nodes, counted))
        flows |= {way: counted.volumes[name] for name, way in found.items()}
        names |= {way[:2]: name for name, way in found.items()}
        lacking += [_lacking(name, counted) for name in counted.volumes if name not in found]
    if not flows:
        raise InputError(f"{path}: none of the counted movements, {some(lacking)}, is in the network.")
    converted.warn("Left out of the imported total, as the network lacks them", lacking)
    counted_nodes = set[str]().union(*(nodes for _, nodes in located))
    uncounted = [signal for signal, nodes in paths.signals.items() if not nodes & counted_nodes]
    converted.assume("Only traffic that passes a count is simulated, so there is too little at", uncounted)
    routes = fit_to_counts(paths, flows, {way[0] for way in flows})
    by_turn = Counter[tuple[str, str]]()
    for way, flow in flows.items():
        by_turn.update({next(pairwise(way)): flow})
    add_counts(converted, {links: Count(names[links], flow) for links, flow in by_turn.items()})
    seconds = 60.0 * located[0][0].window.minutes
    add_flows(converted, [Period(seconds, routes)], warmup=WARMUP)
    return WARMUP + seconds
