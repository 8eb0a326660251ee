"""An OpenStreetMap extract, through netconvert."""

from pathlib import Path
from xml.etree import ElementTree

from cmp_gym._errors import InputError
from cmp_gym.importers.converted import NETWORK, Converted, build_network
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
    signals = len(root.findall("node/tag[@v='traffic_signals']"))
    if not ways or root.find("node") is None:
        raise InputError(
            "has no roads with their nodes. Export ways with the tag highway, and the nodes that they use."
        )
    if len(ways) > MOST_WAYS:
        raise InputError(f"has {len(ways):,} roads, and the limit is {MOST_WAYS:,}. Export a smaller area.")
    if not signals:
        raise InputError("has no node with highway=traffic_signals, so nothing to control.")
    # netconvert reads in one pass, and some exports list the ways first.
    root[:] = [part for tag in ("bounds", "node", "way", "relation") for part in root.findall(tag)]
    network = converted.files[NETWORK] = build_network({"osm-files": ElementTree.tostring(root, "utf-8")}, _OPTIONS)
    built = ElementTree.fromstring(network)
    converted.read.append(
        f"{source.name}: {len(ways):,} roads and {signals:,} signal nodes, joined into "
        f"{len(built.findall('edge[@from]')):,} edges and {len(built.findall('tlLogic')):,} signals."
    )
    converted.description = f"From {source.name}, © OpenStreetMap contributors (ODbL)."
    converted.guess("timing")
    converted.assumed += [
        "The map has no signal plans, so native is netconvert's 90 s cycle, with 2 s of all-red.",
        "Where the map gives no lanes, turn lanes or speeds, they are netconvert's. Traffic keeps right.",
    ]
    converted.notes.append("Footways, cycleways, rails, and roads that are not joined to the largest part.")
    converted.settings["protocol"] = "street"
