"""A result folder, read back."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmp_gym._errors import InputError
from cmp_gym._saving import read_record
from cmp_gym.engines.metrics import METRICS
from cmp_gym.envs.filming import Film
from cmp_gym.experiments import capacity, store
from cmp_gym.experiments.films import read_film
from cmp_gym.experiments.jobs import Key
from cmp_gym.experiments.movements import Records, movement_table, read_records, spreads
from cmp_gym.experiments.roads import read_roads
from cmp_gym.experiments.settings import Capacity
from cmp_gym.experiments.stages import CAPACITY, CONFIRMING, MAIN, TUNING
from cmp_gym.experiments.statistics import across_runs
from cmp_gym.experiments.tuning import Tuned, tuned


class Folder:
    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise InputError(f"{path}: no such folder.")
        self.path = path
        self.manifest = read_record(path / store.MANIFEST, store.FORMAT_VERSION)
        self.cases, self.agents = list(self.manifest["cases"]), list(self.manifest["agents"])
        self.pools: dict[str, list[str]] = self.manifest.get("pools", {})
        self._pool_of = {label: name for name, labels in self.pools.items() for label in labels}
        self.names = list(dict.fromkeys([*map(self.name_of, self.agents), *self.pools]))  # the tables' rows
        rows = pd.DataFrame(store.read_rows(path / store.EPISODES), columns=store.COLUMNS)
        self.episodes = rows.drop_duplicates(list(Key._fields))
        if self.episodes.empty:
            raise InputError(f"{path} holds no finished episode yet.")
        self.failures = pd.DataFrame(store.read_rows(path / store.FAILURES), columns=[*Key._fields, "error"])
        self._parts = dict(iter(self.episodes.groupby(["stage", "case"], sort=False)))

    def rows(self, stage: str, case: str) -> pd.DataFrame:
        return self._parts.get((stage, case), self.episodes.iloc[:0])

    def by_agent(self, case: str, metric: str) -> dict[str, pd.DataFrame]:
        """For each row of the tables, its values with a row for each seed and a column for each run."""
        wide = self.rows(MAIN, case).pivot(index="seed", columns="agent", values=metric).astype(float)
        members: dict[str, list[str]] = {name: [] for name in self.names}
        for label in self.rows(MAIN, case)["agent"].unique():
            members.setdefault(self.name_of(label), []).append(label)
        return {name: wide[labels] for name, labels in members.items() if labels}

    def name_of(self, label: str) -> str:
        return self._pool_of.get(label, label)

    def trace(self, name: str) -> pd.DataFrame | None:
        path = store.trace_path(self.path, name)
        return pd.read_csv(path, keep_default_na=False) if path.exists() else None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each case, agent and metric: the mean, and the paired difference from the first agent."""
        table = []
        for case in self.cases:
            rows = self.rows(MAIN, case)
            tables = {metric: self.by_agent(case, metric) for metric in METRICS}
            for agent in tables["vehicles"]:
                for metric, own in tables.items():
                    mean, change = across_runs(own[agent]), across_runs(own[agent], next(iter(own.values())))
                    if mean.n:
                        table.append((case, agent, rows["engine"].iloc[0], metric, mean.n, *mean[:2], *change[:2]))
        names = [
            "case",
            "agent",
            "engine",
            "metric",
            "seeds",
            "mean",
            "ci95",
            "difference",
            "difference_ci95",
        ]
        return pd.DataFrame(table, columns=names)

    @cached_property
    def roads(self) -> dict[str, dict[str, Any]]:
        return read_roads(self.path)

    @cached_property
    def _names(self) -> dict[Key, str]:
        main = self.episodes.loc[self.episodes["stage"] == MAIN, list(Key._fields)]
        return {Key(*key): self.name_of(key.agent) for key in main.itertuples(index=False)}

    @cached_property
    def _records(self) -> Records:
        """Episodes of 0.2.0 have none, and no films."""
        return read_records(self.path, self._names, self.roads)

    @cached_property
    def movements(self) -> pd.DataFrame:
        """A row for each case, agent and movement."""
        horizons = {name: case["horizon_s"] for name, case in self.manifest["cases"].items()}
        return movement_table(self._records, self.roads, horizons)

    @cached_property
    def spreads(self) -> dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]:
        return spreads(self._records)

    def films(self, case: str) -> dict[str, Film]:
        """Of the first seed, by the agents' names."""
        keys = (key for key in self._names if (key.case, key.seed) == (case, self.manifest["seeds"][0]))
        return {self._names[key]: film for key in keys if (film := read_film(self.path, key))}

    @cached_property
    def tuned(self) -> dict[str, Tuned]:
        found = {case: tuned(self.rows(TUNING, case), self.agents) for case in self.cases}
        return {case: best for case, best in found.items() if best}

    @cached_property
    def capacities(self) -> dict[tuple[str, str], capacity.Found]:
        """By road and agent."""
        found = {
            key: capacity.found(rows, Capacity(**self.manifest["plan"]["capacity"]))
            for key, rows in self._rungs(CAPACITY).items()
        }
        return {key: own for key, own in found.items() if own}

    @cached_property
    def confirmed(self) -> dict[tuple[str, str], dict[float, bool]]:
        """By road and agent, whether SUMO is stable at the ends of the capacity's interval."""
        return {key: capacity.stable_at(rows) for key, rows in self._rungs(CONFIRMING).items()}

    def _rungs(self, stage: str) -> dict[Any, pd.DataFrame]:
        rows = self.episodes[self.episodes["stage"] == stage]
        return dict(
            iter(rows.groupby([rows["case"].map(lambda case: case.rpartition(" at ")[0]), "agent"], sort=False))
        )
