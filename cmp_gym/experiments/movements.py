"""A result folder's figures for each movement: one JSON line an episode, and their table."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmp_gym._saving import read_record, saving, write_whole
from cmp_gym.engines.movements import FIGURES
from cmp_gym.experiments.jobs import Case, Key
from cmp_gym.scenarios.naming import movement_names
from cmp_gym.scenarios.scenario import Scenario

RECORDS, ROADS, ROADS_VERSION = "movements.jsonl", "roads.json", 1
LEVELS = {"A": 10, "B": 20, "C": 35, "D": 55, "E": 80, "F": np.inf}  # s of delay, at most: the HCM's for signals
COLUMNS = ["case", "agent", "signal", "movement", "name", "from", "to", "episodes", "volume_veh_h", "delay_s", "los"]
COLUMNS += ["p95_queue_veh", "max_wait_s", "counted_veh_h", "geh"]


def level_of_service(delay: float) -> str:
    return next((level for level, most in LEVELS.items() if delay <= most), "")


def geh(simulated: Any, counted: Any) -> Any:
    """The usual measure of a simulated flow against a counted one, both in veh/h. Under 5 is good."""
    return np.sqrt(2 * (simulated - counted) ** 2 / np.maximum(simulated + counted, 1e-9))


def write_roads(folder: Path, cases: Iterable[Case]) -> None:
    """What the report must know of each case's road, since it never loads a scenario."""
    roads = {case.name: _road(case.scenario) for case in cases}
    write_whole(folder / ROADS, json.dumps({"format_version": ROADS_VERSION, "cases": roads}, separators=(",", ":")))


def _road(scenario: Scenario) -> dict[str, Any]:
    network = scenario.network
    counted = {links: count.flow for links, count in scenario.counts.items()}
    return {
        "signal": [network.signal_ids[s] for s in network.signal],
        "name": movement_names(scenario),
        "links": network.links,
        "counted": [counted.pop(links, None) for links in network.links],
        "turns": scenario.drawing.turns,
    }


def read_roads(folder: Path) -> dict[str, dict[str, Any]]:
    return dict(read_record(folder / ROADS, ROADS_VERSION)["cases"]) if (folder / ROADS).exists() else {}


def append_records(folder: Path, figures: Mapping[Key, Mapping[str, np.ndarray]]) -> None:
    """Each line starts with a break, so that one which a kill cut short spoils no other."""
    records = (
        {"key": key, **{n: own[n].astype(float).round(2).tolist() for n in FIGURES}} for key, own in figures.items()
    )
    text = "".join("\n" + json.dumps(record, separators=(",", ":")) for record in records)
    if text:
        with saving(folder / RECORDS), (folder / RECORDS).open("a", encoding="utf-8") as file:
            file.write(text)


def _records(folder: Path) -> Iterator[tuple[Key, np.ndarray]]:
    if (folder / RECORDS).exists():
        with (folder / RECORDS).open(encoding="utf-8", errors="replace") as file:
            for line in file:
                try:
                    record = json.loads(line)
                    yield Key(*record["key"]), np.array([record[name] for name in FIGURES], np.float32)
                except (ValueError, KeyError, TypeError):
                    continue


def movement_table(
    folder: Path, rows: Mapping[Key, str], roads: Mapping[str, Mapping[str, Any]], horizons: Mapping[str, float]
) -> pd.DataFrame:
    """``rows`` has the episodes that count, in order, each with its agent's name in the tables."""
    latest, episodes, tables = dict(_records(folder)), defaultdict(list), []
    for key, name in rows.items():
        if key in latest and latest[key].shape[1] == len(roads.get(key.case, {}).get("name", ())):
            episodes[key.case, name].append(latest[key])
    for (case, agent), own in episodes.items():
        road, (served, vehicles, lost, queue, wait) = roads[case], np.array(own, float).swapaxes(0, 1)
        drives = np.where(np.array(list(road["turns"])) == "P", np.nan, 1)
        volume, counted = drives * served.mean(axis=0) * 3600 / horizons[case], np.array(road["counted"], float)
        delay = (lost.sum(axis=0) / np.where(vehicles.any(axis=0), vehicles.sum(axis=0), np.nan)).round(1)
        columns = [case, agent, road["signal"], range(len(volume)), road["name"], *zip(*road["links"], strict=True)]
        columns += [len(own), volume, delay, list(map(level_of_service, delay)), drives * queue.mean(axis=0)]
        columns += [drives * wait.max(axis=0), counted, geh(volume, counted)]
        tables.append(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))).round(1))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
