"""Finds the counted junctions and movements in a SUMO network."""

import math
import re
from collections.abc import Iterator

import numpy as np

from cmp_gym.importers.counts.choice import Counted
from cmp_gym.importers.counts.words import ANGLES, squeezed
from cmp_gym.importers.paths import Paths
from cmp_gym.scenarios.naming import BEARINGS, nearest_bounds

MOST_APART = 60  # degrees between a road and the direction that it is counted under
WITHIN = 120  # s, of a way across a signal with several junctions
_GENERIC = re.compile(
    "rd|road|st|street|ave?|avenue|blvd|boulevard|dr|drive|ln|lane|hwy|highway|pkwy|parkway|[nsew]|north|south"
    "|east|west"
)


def find_nodes(paths: Paths, name: str) -> set[str]:
    """The junctions of the signal or node with this id, or at which the streets in this name meet."""
    nodes = {node for _, node in paths.ends.values()}
    if name in paths.signals or name in nodes:
        return paths.signals.get(name) or {name}
    # netconvert names a joined junction after its parts.
    joined = [own for signal, own in paths.signals.items() if len(name) > 3 and name in signal.split("_")]
    streets = [_street(part) for part in re.split(r"(?i)&|@|/|\band\b|\bat\b", re.sub(r"^\d+\W+", "", name))]
    for own in paths.signals.values() if len(streets) > 1 and not joined else ():
        there = {_street(street) for edge, street in paths.streets.items() if own & set(paths.ends[edge])}
        joined += [own] * (len(there.intersection(filter(None, streets))) > 1)
    return joined[0] if len(joined) == 1 else set()


def _street(name: str) -> str:
    return "".join(word for word in map(squeezed, name.split()) if not _GENERIC.fullmatch(word))


def passages(paths: Paths, nodes: set[str], counted: Counted) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each movement that the network has, with its edges across the junction."""
    entries = [e for e, (start, end) in paths.ends.items() if end in nodes and start not in nodes and paths.turns[e]]
    exits = [e for e, (start, end) in paths.ends.items() if start in nodes and end not in nodes]
    volumes = counted.volumes
    bounds = {bound: BEARINGS[bound] for bound in dict.fromkeys(name[:2] for name in volumes)}
    for k, (bound, apart) in nearest_bounds(np.array([paths.heading(e) for e in entries]), bounds).items():
        routes = paths.routes(entries[k], exits, WITHIN + max(map(paths.seconds, exits)))
        ways = [way for way in routes if all(paths.ends[edge][1] in nodes for edge in way[:-1])]
        x, y = paths.heading(entries[k])
        aims = {name: math.degrees(math.atan2(y, x)) + ANGLES[name[2:]] for name in volumes if name[:2] == bound}
        headings = np.array([paths.heading(way[-1], at_start=True) for way in ways])
        for i, (name, off) in nearest_bounds(headings, aims).items():
            if max(apart, off) <= MOST_APART:
                yield name, ways[i]
