"""Synchro's combined UTDF file, version 8. Every field that holds a value is used, or is named as left out."""

from collections import Counter, defaultdict

from cmp_gym._errors import InputError
from cmp_gym._words import plural
from cmp_gym.importers.converted import Converted
from cmp_gym.importers.street.model import Street
from cmp_gym.importers.synchro.layout import Layout
from cmp_gym.importers.synchro.sections import NAMES, Sections
from cmp_gym.importers.synchro.timing import controllers
from cmp_gym.scenarios.sheets import Rows

_BY_NODE = {  # these change the traffic, so their nodes are named too
    ("phases", "pedcalls"): "Pedestrian calls",
    ("lanes", "bicycles"): "Bicycles",
    ("lanes", "busstops"): "Bus stops",
}
_NO_DATA = {"utdfversion", "scenariodate", "scenariotime"}


def read_street(rows: Rows, name: str, converted: Converted) -> Street:
    sections = Sections(rows)
    if not sections.nodes("lanes"):
        raise InputError("has no [Lanes] section, so no lanes or volumes. In Synchro, write the combined UTDF file.")
    street = Layout(sections, converted).street
    street.controllers = list(controllers(sections, street, converted))
    kinds = Counter(node.kind for node in street.nodes.values())
    turns = [turn for link in street.links.values() for turn in link.turns]
    bays = sum(turn.bay_lanes > 0 for turn in turns)
    converted.read.append(
        f"{name}: {kinds['signal']:,} signalised and {kinds['signs'] + kinds['roundabout']:,} other junctions, "
        f"{plural(len(street.links), 'link')}, {plural(len(turns), 'turn')} and {plural(bays, 'turn bay')}."
    )
    plans = Counter(f"{controller.mode} with a {controller.cycle:g} s cycle" for controller in street.controllers)
    if plans:
        converted.read.append(f"Controllers: {'; '.join(f'{count} {plan}' for plan, count in plans.most_common())}.")
    converted.assumed.append("Volumes, with their growth factors, arrive at random.")
    converted.note(
        "Roundabouts become all-way stops", (n for n, own in street.nodes.items() if own.kind == "roundabout")
    )
    note_unused(sections, street, converted)
    return street


def note_unused(sections: Sections, street: Street, converted: Converted) -> None:
    """Call it when everything else has been read."""
    junctions = {link.end for link in street.links.values() if link.turns}
    for section in NAMES:
        used, unused = set[str](), defaultdict[str, list[str]](list)
        for node, record in sections.nodes(section).items():
            for name, asked in record.filled().items():
                if asked:
                    used.add(name)
                elif name.lower() not in _NO_DATA:
                    unused[name].append(node)
        for name, nodes in unused.items():
            if what := _BY_NODE.get((section, name.lower())):
                converted.note(f"{what} are left out at", nodes)
        if everywhere := [name for name in unused if name not in used]:
            converted.notes.append(f"Fields of [{section.title()}] that are not used: {', '.join(everywhere)}.")
        in_places = (
            f"{name} at {n}" for name, nodes in unused.items() if name in used for n in nodes if n in junctions
        )
        converted.note(f"Fields of [{section.title()}] that are not used at some nodes", in_places)
    pretimed = (own.nodes[0] for own in street.controllers if own.mode == "pretimed")
    converted.note("Detectors, passage times, recalls and pedestrian calls change no pretimed green, at", pretimed)
    converted.note("Nodes with no link are left out", (n for n in sections.nodes("nodes") if n not in street.nodes))
    converted.note("Sections that are not read", sections.unknown)
