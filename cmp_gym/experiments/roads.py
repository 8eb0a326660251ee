"""What a report must know of each case's road, since it never loads a scenario."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cmp_gym._saving import read_record, write_whole
from cmp_gym.experiments.films import MOST_CASES
from cmp_gym.experiments.jobs import Case
from cmp_gym.scenarios.naming import movement_names
from cmp_gym.scenarios.scenario import Scenario

ROADS, VERSION = "roads.json", 1
AROUND, MOST_LANES = 600, 40_000  # m beyond the outermost stop lines; of a larger town, the longest lanes are drawn


def write_roads(folder: Path, cases: Sequence[Case]) -> None:
    roads = {case.name: _movements(case.scenario) for case in cases}
    for case in cases[:MOST_CASES]:
        roads[case.name]["drawing"] = _drawing(case.scenario)
    write_whole(folder / ROADS, json.dumps({"format_version": VERSION, "cases": roads}, separators=(",", ":")))


def read_roads(folder: Path) -> dict[str, dict[str, Any]]:
    return dict(read_record(folder / ROADS, VERSION)["cases"]) if (folder / ROADS).exists() else {}


def _movements(scenario: Scenario) -> dict[str, Any]:
    network = scenario.network
    counted = {links: count.flow for links, count in scenario.counts.items()}
    return {
        "signal": [network.signal_ids[s] for s in network.signal],
        "name": movement_names(scenario),
        "links": network.links,
        "counted": [counted.pop(links, None) for links in network.links],
        "turns": scenario.drawing.turns,
    }


def _drawing(scenario: Scenario) -> dict[str, Any]:
    """Points are x and y in turn, in metres."""
    drawing, corridors = scenario.drawing, scenario.network.corridors
    low, high = drawing.stop_lines.min(axis=0) - AROUND, drawing.stop_lines.max(axis=0) + AROUND
    lanes = [lane for lane in drawing.lanes if len(lane) and (lane.max(0) > low).all() and (lane.min(0) < high).all()]
    if len(lanes) > MOST_LANES:
        lanes = sorted(lanes, key=lambda lane: -np.ptp(lane, axis=0).sum())[:MOST_LANES]
    chains = (chain for own in corridors[:1] for chain in (own.eastbound, own.westbound) if chain)
    return {
        "lanes": list(map(_flat, lanes)),
        "stop_lines": _flat(drawing.stop_lines),
        "headings": _flat(drawing.headings, 2),
        "ways": [{"points": _flat(way), "movements": chain} for way, chain in zip(drawing.ways, chains, strict=True)],
    }


def _flat(points: np.ndarray, digits: int = 1) -> list[float]:
    return list(points.astype(float).round(digits).ravel().tolist())
