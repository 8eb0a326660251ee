"""An OpenStreetMap extract, through netconvert."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from cmp_gym._errors import InputError
from cmp_gym._words import plural
from cmp_gym.importers.converted import NETWORK, Converted, build_network, some
from cmp_gym.importers.osm_signals import REACH, SignalMap
from cmp_gym.scenarios.files import read_xml

MOST_WAYS = 50_000
_OPTIONS = {
    **dict.fromkeys(("geometry.remove", "junctions.join", "tls.guess-signals", "tls.discard-simple", "tls.join"), True),
    **dict.fromkeys(("osm.turn-lanes", "output.street-names", "no-turnarounds.tls", "no-turnarounds.geometry"), True),
    "keep-edges.by-vclass": "passenger",
    "keep-edges.components": 1,
    "tls.default-type": "static",
    "tls.allred.time": 2,
}


def convert(source: Path, converted: Converted) -> None:
    root = read_xml(source)
    ways = [way for way in root.findall("way") if way.find("tag[@k='highway']") is not None]
    if not ways or root.find("node") is None:
        raise InputError(
            "has no roads with their nodes. Export ways with the tag highway, and the nodes that they use."
        )
    if len(ways) > MOST_WAYS:
        raise InputError(f"has {len(ways):,} roads, and the limit is {MOST_WAYS:,}. Export a smaller area.")
    signal_map = SignalMap(root)
    if not signal_map.signals:
        raise InputError("has no node with highway=traffic_signals, so nothing to control.")
    # netconvert reads in one pass, and some exports list the ways first.
    root[:] = [part for tag in ("bounds", "node", "way", "relation") for part in root.findall(tag)]
    try:
        junctions = signal_map.junctions()
    except ValueError as error:
        raise InputError(f"has a node whose lat or lon is no number ({error}).") from None
    built = _build(root, converted)
    # netconvert takes signals on the arms for the junction's only if every arm has one, and close by.
    found = signal_map.controlled(built, list(junctions))
    missed = [node for node, signals in junctions.items() if node not in found and node not in signals]
    if missed:
        built = _build(root, converted, [signal_map.nodes[node] for node in missed])
    if needless := {part for name in _one_phase_signals(built) for part in name.split("_")} & set(missed):
        missed = [node for node in missed if node not in needless]
        built = _build(root, converted, [signal_map.nodes[node] for node in missed])
    kept = signal_map.controlled(built, list(junctions))
    restored = (signal_map.describe(node) for node in junctions if node in missed and node in kept)
    converted.assume("Signals on only some arms are taken to control the whole junction at", restored)
    _name_lost_signals(signal_map, junctions, kept, built, converted)
    signals = len(built.findall("tlLogic"))
    converted.read.append(
        f"{source.name}: {len(ways):,} roads and {len(signal_map.signals):,} signal nodes, joined into "
        f"{len(built.findall('edge[@from]')):,} edges and {plural(signals, 'signal')}."
    )
    converted.description = f"From {source.name}, © OpenStreetMap contributors (ODbL)."
    converted.guess("timing")
    converted.assumed += [
        "The map has no signal plans, so native is netconvert's 90 s cycle, with 2 s of all-red.",
        "Where the map gives no lanes, turn lanes or speeds, they are netconvert's. Traffic keeps right.",
    ]
    converted.notes.append("Footways, cycleways, rails, and roads that are not joined to the largest part.")
    converted.settings["protocol"] = "street"


def _build(root: Element, converted: Converted, signalled: Sequence[Element] = ()) -> Element:
    """The network, with a signal at each of the ``signalled`` nodes too."""
    tag = Element("tag", k="highway", v="traffic_signals")
    for node in signalled:
        node.append(tag)
    converted.files[NETWORK] = build_network({"osm-files": ElementTree.tostring(root, "utf-8")}, _OPTIONS)
    for node in signalled:
        node.remove(tag)
    return ElementTree.fromstring(converted.files[NETWORK])


def _one_phase_signals(net: Element) -> Iterator[str]:
    for logic in net.findall("tlLogic"):
        states = {phase.attrib["state"] for phase in logic.findall("phase")}
        if sum("y" not in state and "g" in state.lower() for state in states) < 2:
            yield logic.attrib["id"]


def _name_lost_signals(
    signal_map: SignalMap,
    junctions: dict[str, list[str]],
    kept: set[str],
    built: Element,
    converted: Converted,
) -> None:
    placed = {signal for own in junctions.values() for signal in own}
    placed |= signal_map.controlled(built, signal_map.signals)
    alone = [signal_map.describe(signal) for signal in signal_map.signals if signal not in placed]
    lost = [signal_map.describe(node) for node in junctions if node not in kept]
    if built.find("tlLogic") is None:
        raise InputError(
            f"none of its signals is within {REACH} m of a junction at which vehicles cross, on the largest connected "
            f"part of the roads: {some(lost + alone)}."
        )
    converted.note("Signals that control no junction, such as those of crossings", alone)
    converted.note("Signals where no two streams of vehicles meet, or off the largest part of the roads", lost)
    converted.note("Signals with one phase run by themselves, and no agent controls them", _one_phase_signals(built))
