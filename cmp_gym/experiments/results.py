"""A result folder, read back."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cmp_gym._errors import InputError
from cmp_gym._saving import read_record
from cmp_gym.engines.metrics import METRICS
from cmp_gym.experiments import capacity, store
from cmp_gym.experiments.jobs import Key
from cmp_gym.experiments.settings import Capacity
from cmp_gym.experiments.stages import CAPACITY, CONFIRMING, MAIN, TUNING
from cmp_gym.experiments.statistics import estimate, paired
from cmp_gym.experiments.tuning import Tuned, tuned


class Folder:
    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise InputError(f"{path}: no such folder.")
        self.path = path
        self.manifest = read_record(path / store.MANIFEST, store.FORMAT_VERSION)
        self.cases, self.agents = list(self.manifest["cases"]), list(self.manifest["agents"])
        rows = pd.DataFrame(store.read_rows(path / store.EPISODES), columns=store.COLUMNS)
        self.episodes = rows.drop_duplicates(list(Key._fields))
        if self.episodes.empty:
            raise InputError(f"{path} holds no finished episode yet.")
        self.failures = pd.DataFrame(store.read_rows(path / store.FAILURES), columns=[*Key._fields, "error"])
        self._parts = dict(iter(self.episodes.groupby(["stage", "case"], sort=False)))

    def rows(self, stage: str, case: str) -> pd.DataFrame:
        return self._parts.get((stage, case), self.episodes.iloc[:0])

    def trace(self, name: str) -> pd.DataFrame | None:
        path = store.trace_path(self.path, name)
        return pd.read_csv(path, keep_default_na=False) if path.exists() else None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each case, agent and metric: the mean, and the paired difference from the first agent."""
        table = []
        for case in self.cases:
            found = {
                str(name): rows.set_index("seed") for name, rows in self.rows(MAIN, case).groupby("agent", sort=False)
            }
            order = [name for name in dict.fromkeys([*self.agents, *found]) if name in found]
            for agent in order:
                for metric in METRICS:
                    own, first = found[agent][metric], found[order[0]][metric]
                    mean, change = estimate(own), paired(own, first)
                    if mean.n:
                        engine = found[agent]["engine"].iloc[0]
                        table.append((case, agent, engine, metric, mean.n, *mean[:2], *change[:2]))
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
