"""The findings, tables and figure of a study with a ``robustness`` block."""

from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cmp_gym.experiments.analysis.results import Folder
from cmp_gym.experiments.analysis.robustness import beside_rival, headline, log_ratio, worst_case
from cmp_gym.experiments.analysis.statistics import Estimate, estimate
from cmp_gym.experiments.spec.experiment import MAIN, ROBUSTNESS_ON_SUMO
from cmp_gym.experiments.spec.study import Robustness
from cmp_gym.reporting.formatting import number, seed_range
from cmp_gym.reporting.style import Picture, short, short_names
from cmp_gym.reporting.tables import Table

_LOOKS = ("#0072B2", "o"), ("#E69F00", "s"), ("#009E73", "D"), ("#CC79A7", "^"), ("#000000", "v")


class Standing(NamedTuple):
    """Of one agent with one set of sensors. The first three are logarithms of its delay over the rival's."""

    normal: Estimate
    bad: Estimate
    worst: Estimate
    worst_case: str
    recovery: Estimate  # s


class RobustnessReport:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._rival = folder, folder.agents[0]
        self._block = Robustness(**folder.manifest["plan"]["robustness"])
        self._rows, self._on_sumo = self._of_stage(MAIN), self._of_stage(ROBUSTNESS_ON_SUMO)
        self._headline = headline(self._rows, self._block, self._rival)
        self._groups = {
            (agent, sensors): own
            for agent in dict.fromkeys([*folder.agents, *self._rows["agent"]])
            for sensors in self._block.sensors
            if len(own := self._rows[(self._rows["agent"] == agent) & (self._rows["sensors"] == sensors)])
        }
        self._standings = {key: self._standing(own) for key, own in self._groups.items()}

    def _of_stage(self, stage: str) -> pd.DataFrame:
        episodes = self._folder.episodes
        return beside_rival(episodes[episodes["stage"] == stage], self._block, self._rival)

    def _standing(self, rows: pd.DataFrame) -> Standing:
        is_normal, worst = rows["day"] == next(iter(self._block.days)), worst_case(rows)
        recovery = estimate(rows["recovery_time_s"].astype(float).groupby(rows["seed"]).mean())
        where = f"{worst['scenario'].iloc[0]}, {worst['day'].iloc[0]}"
        return Standing(log_ratio(rows[is_normal]), log_ratio(rows[~is_normal]), log_ratio(worst), where, recovery)

    def findings(self) -> Iterator[str]:
        if not self._headline:
            return
        agent, sensors, _ = self._headline
        own = self._standings[agent, sensors]
        yield (
            f"With {sensors}, {agent} does best beside {self._rival}. Its delay differs by {_change(own.normal)}% on a "
            f"normal day, by {_change(own.bad)}% on the others, and by {_change(own.worst)}% at worst "
            f"({own.worst_case})."
        )
        if len(pairs := self._on_both_engines()):
            means = pairs.groupby("case")[["log_ratio", "log_ratio_fast"]].mean()
            agreed = (np.sign(means["log_ratio"]) == np.sign(means["log_ratio_fast"])).sum()
            yield f"SUMO agrees on which of the two has less delay in {agreed} of the {len(means)} cases that it ran."

    def _on_both_engines(self) -> pd.DataFrame:
        own = self._on_sumo[self._on_sumo["agent"] == (self._headline.agent if self._headline else None)]
        return own.merge(self._rows, on=["case", "seed", "agent"], suffixes=("", "_fast"))

    def tables(self) -> Iterator[Table]:
        title = f"Delay against {self._rival}, %"
        runs = f"engine {self._folder.manifest['plan']['engine']}, {seed_range(self._folder.manifest['seeds'])}"
        header = ["agent", "sensors", "normal day", "other days", "worst case", "where", "time to recover, s"]
        rows = []
        for key, standing in self._standings.items():
            changes = [""] * 4 if key[0] == self._rival else [*map(_change, standing[:3]), standing.worst_case]
            rows.append([*key, *changes, number(*standing.recovery[:2], 1000)])
        note = (
            "Geometric means over the scenarios and days, with 95% intervals over the seeds. Below 0, the agent has "
            "less delay. The time to recover runs from an incident's end until the network holds as few vehicles as "
            "before it, within 10%."
        )
        yield Table("robustness", f"{title}: {runs}", header, rows, note)
        for part in ("day", "scenario"):
            names = list(self._block.days) if part == "day" else list(self._rows["scenario"].unique())
            rows = [
                [*key, *(_change(log_ratio(own[own[part] == name]), False) for name in names)]
                for key, own in self._groups.items()
                if key[0] != self._rival
            ]
            yield Table(f"robustness-by-{part}", f"{title}, by {part}", ["agent", "sensors", *names], rows)
        if self._headline and len(pairs := self._on_both_engines()):
            yield self._confirmation(pairs, *self._headline[:2])

    def _confirmation(self, pairs: pd.DataFrame, agent: str, sensors: str) -> Table:
        rows = []
        for (scenario, day), own in pairs.groupby(["scenario", "day"], sort=False):
            delays = (f"{np.exp(own[column].mean()):.1f}" for column in ("log_delay_rival", "log_delay"))
            changes = (_change(estimate(own[column]), False) for column in ("log_ratio", "log_ratio_fast"))
            rows.append([str(scenario), str(day), *delays, *changes])
        header = ["scenario", "day", f"{self._rival}, s", f"{agent}, s", "difference, %", "on the fast engine, %"]
        title = f"Delay on SUMO with {sensors}, {seed_range(sorted(pairs['seed'].unique()))}"
        return Table("robustness-on-sumo", title, header, rows, f"Each normal day, and the worst day of {agent}.")

    def picture(self) -> Picture:
        agents = list(dict.fromkeys(agent for agent, _ in self._standings))
        sensors = dict(zip(self._block.sensors, cycle(_LOOKS)))
        figure = Figure((11, 1.3 + 0.19 * len(agents) * (len(sensors) + 1)))
        *ratios, recovery = figure.subplots(1, 4, sharey=True, width_ratios=[3, 3, 4, 2.5])
        for (agent, name), own in self._standings.items():
            y = agents.index(agent) + (list(sensors).index(name) + 1) / (len(sensors) + 1) - 0.5
            look = {"color": sensors[name][0], "fmt": sensors[name][1], "ms": 5, "lw": 1}
            label = short(name) if agent == self._rival else None
            recovery.errorbar(own.recovery.mean / 60, y, xerr=np.nan_to_num(own.recovery[1] / 60), label=label, **look)
            if agent != self._rival:
                for ax, value in zip(ratios[:2], (own.normal, own.bad), strict=True):
                    ax.errorbar(value.mean, y, xerr=np.nan_to_num(value.half_width), **look)
                ratios[2].errorbar(own.worst.mean, y, **look)
                where, clear_of_zero = short(own.worst_case, 32), max(own.worst.mean, 0)
                ratios[2].annotate(where, (clear_of_zero, y), (6, -2.5), textcoords="offset points", fontsize=7)
        ratios[1].sharex(ratios[0])
        for ax, title in zip(ratios, ("Normal day", "Other days", "Worst case"), strict=True):
            ax.axvline(0, color="0.3", lw=1)
            ax.set(title=title, xlabel=f"delay against\n{short(self._rival, 24)}")
        ratios[0].autoscale()
        low, high = ratios[2].get_xlim()
        ratios[2].set_xlim(low, high + 0.7 * (high - low))
        for ax in ratios[1:]:
            low, high = ax.get_xlim()
            changes = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*np.expm1([low, high]))
            changes = changes[(changes >= np.expm1(low)) & (changes <= np.expm1(high))]
            ax.set_xticks(np.log1p(changes), [f"{own:+.0%}".replace("-", "−").replace("+0%", "0") for own in changes])
        recovery.set(title="Time to recover", xlabel="minutes", xlim=(0, None), ylim=(len(agents) - 0.5, -0.5))
        ratios[0].set_yticks(range(len(agents)), short_names(agents, 24).values())
        for ax in figure.axes:
            ax.set_yticks(np.arange(len(agents) - 1) + 0.5, minor=True)
            ax.tick_params(axis="y", which="both", length=0)
            ax.grid(axis="y", which="minor", color="0.9")
        figure.legend(loc="outside lower center", ncols=min(len(sensors), 5))
        caption = (
            f"Left of the line, an agent has less delay than {self._rival}, which meets the same incidents. Geometric "
            "means over the scenarios, with 95% intervals over the seeds, on a logarithmic scale."
        )
        return Picture("robustness", caption, figure)


def _change(log: Estimate, with_interval: bool = True) -> str:
    """In per cent."""
    half_width = 100 * np.exp(log.mean) * log.half_width if with_interval else np.nan
    return number(100 * np.expm1(log.mean), half_width, 1000, signed=True)
