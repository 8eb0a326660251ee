"""What a result folder says, as sentences and tables."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cmp_gym.experiments.capacity import STABLE_GROWTH
from cmp_gym.experiments.results import Folder
from cmp_gym.experiments.statistics import across_runs
from cmp_gym.reporting.labels import DEFAULT_METRICS, LABELS, number, span
from cmp_gym.reporting.tables import Table, slug

MOST_COLUMNS, GOOD_GEH = 10, 5
_BESIDE_APPROACH = ["travel_time_s", "never_entered"]  # since the approach time leaves some vehicles out


def shown_metrics(folder: Folder) -> list[str]:
    present, asked = set(folder.summary["metric"]), list(folder.manifest["metrics"])
    if not asked and any(case["settings"].get("protocol") == "cityflow" for case in folder.manifest["cases"].values()):
        asked = ["travel_time_s", "approach_time_s", "never_entered", "delay_s", "max_wait_s"]
    asked += _BESIDE_APPROACH * ("approach_time_s" in asked)
    return [metric for metric in dict.fromkeys(asked or DEFAULT_METRICS) if metric in present] or ["vehicles"]


def findings(folder: Folder) -> Iterator[str]:
    metric = shown_metrics(folder)[0]
    name, _, unit = LABELS[metric].partition(", ")
    for case in folder.cases:
        values = folder.by_agent(case, metric)
        means = pd.Series({agent: across_runs(table).mean for agent, table in values.items()}, dtype=float).dropna()
        if means.empty:
            continue
        best, *others = means.sort_values(kind="stable").index
        lowest, engine = means[best], folder.manifest["plan"]["engine"]
        text = f"{case}, engine {engine}: {best} has {'the lowest' if others else 'a'} mean {name}"
        text += f", {number(lowest, np.nan, abs(lowest))} {unit}".rstrip()
        if others and np.array_equal(values[others[0]], values[best], equal_nan=True):
            text += f". It ties with {others[0]} on every seed"
        elif others:
            lead = across_runs(values[others[0]], values[best])
            unsure = ", which one seed cannot confirm" if np.isnan(lead.half_width) else ", which could be chance"
            text += f". It leads {others[0]} by {number(lead.mean, lead.half_width, abs(lowest))} {unit}".rstrip()
            text += "" if lead.low > 0 else unsure
        if metric == "approach_time_s":
            trips, left_out = (folder.by_agent(case, other) for other in _BESIDE_APPROACH)
            quickest = min(trips, key=lambda agent: across_runs(trips[agent]).mean)
            text += f". That leaves out {across_runs(left_out[best]).mean:,.0f} vehicles that never got in"
            text += f"; over whole trips, {quickest} is the quickest"
        yield text + "."
        if case in folder.tuned:
            yield f"{case}: the recommended setting, at the knee of the Pareto set, is {folder.tuned[case].knee}."
        yield from _against_counts(folder, case)


def _against_counts(folder: Folder, case: str) -> Iterator[str]:
    counted = folder.movements[(folder.movements["case"] == case) & folder.movements["geh"].notna()]
    if len(counted):
        agent = "native" if (counted["agent"] == "native").any() else counted["agent"].iloc[0]
        good = counted.loc[counted["agent"] == agent, "geh"] < GOOD_GEH
        yield f"{case}: under {agent}, {good.sum()} of {len(good)} counted movements have a GEH under {GOOD_GEH}."


def overview(folder: Folder) -> Iterator[Table]:
    """With many cases, the first metric of them all side by side."""
    first = shown_metrics(folder)[0]
    for metric in [first, *_BESIDE_APPROACH * (first == "approach_time_s")] * (len(folder.cases) > 2):
        own = folder.summary[folder.summary["metric"] == metric]
        largest = own["mean"].abs().max()
        cells = {(row.case, row.agent): number(row.mean, row.ci95, largest) for row in own.itertuples()}
        header, *rows = [["case", *folder.names]] + [
            [case, *(cells.get((case, agent), "") for agent in folder.names)] for case in folder.cases
        ]
        if len(folder.names) > MOST_COLUMNS:
            header, *rows = map(list, zip(["agent", *header[1:]], *rows, strict=True))
        title = f"All cases: {LABELS[metric]}, engine {folder.manifest['plan']['engine']}"
        name = "overview" if metric == first else f"overview-{slug(metric)}"
        yield Table(name, title, header, rows, "Means with 95% intervals." + _pooling(folder))


def _pooling(folder: Folder) -> str:
    pools = [f"{name} ({len(labels)})" for name, labels in folder.pools.items() if len(labels) > 1]
    return f" Intervals include the spread over the runs of {', '.join(pools)}." if pools else ""


def against_published(folder: Folder) -> Iterator[Table]:
    if published := folder.manifest.get("published"):
        metric, cases = shown_metrics(folder)[0], [case for case in published["cases"] if case in folder.cases]
        ours = folder.summary[folder.summary["metric"] == metric].set_index(["agent", "case"])["mean"]

        def cell(agent: str, case: str) -> str:
            theirs = published["figures"][agent][published["cases"].index(case)]
            error = 100 * (ours.get((agent, case), np.nan) / theirs - 1)
            return f"{theirs:.1f}" + ("" if np.isnan(error) else f" ({number(error, np.nan, 10, True)}%)")

        rows = [
            [agent, *(cell(agent, case) for case in cases)] for agent in published["figures"] if agent in folder.names
        ]
        note = f"From {published['source']}. It checks our reproduction, and is no rival: the simulator differs."
        yield Table(
            "published", f"Published {LABELS[metric]}, and how far ours is from it", ["agent", *cases], rows, note
        )


def case_tables(folder: Folder) -> Iterator[Table]:
    metrics, summary = shown_metrics(folder), folder.summary
    if summary.query("metric == 'overruled'")["mean"].any() and "overruled" not in metrics:
        metrics.append("overruled")
    names = Counter[str]()
    for case, own in summary.groupby("case", sort=False):
        cells = own.set_index(["agent", "metric"]).to_dict("index")
        largest = own["mean"].abs().groupby(own["metric"]).max()
        agents, rows = list(dict.fromkeys(own["agent"])), []
        for agent in agents:
            row = [
                number(value["mean"], value["ci95"], largest[metric]) if (value := cells.get((agent, metric))) else ""
                for metric in metrics
            ]
            first = cells.get((agent, metrics[0])) if agent != agents[0] else None
            change = number(first["difference"], first["difference_ci95"], largest[metrics[0]], True) if first else ""
            rows.append([agent, row[0], change, *row[1:]])
        header = [
            "agent",
            LABELS[metrics[0]],
            f"against {agents[0]}",
            *(LABELS[metric] for metric in metrics[1:]),
        ]
        seeds = folder.manifest["seeds"]
        title = (
            f"{case}: {folder.manifest['cases'][case]['horizon_s']:g} s, engine {own['engine'].iloc[0]}, {span(seeds)}"
        )
        note = (
            "Means with 95% intervals. The difference is paired by seed."
            if len(seeds) > 1
            else "One seed gives no interval over traffic."
            if folder.pools
            else "One seed gives no interval."
        ) + _pooling(folder)
        name = slug(str(case))
        names[name] += 1
        yield Table(f"means-{name}" + (f"-{names[name]}" if names[name] > 1 else ""), title, header, rows, note)


def study_tables(folder: Folder) -> Iterator[Table]:
    plan = folder.manifest["plan"]
    if folder.tuned:
        rows = [
            [case, label, *(f"{value:.1f}" for value in best.means.loc[label]), "knee" * (label == best.knee)]
            for case, best in folder.tuned.items()
            for label in best.pareto
        ]
        header = ["case", "setting", "travel time, s", "corridor time, s", ""]
        title = f"Pareto set: engine {plan['tuning']['engine']}, {plan['tuning']['seeds']} tuning seeds"
        yield Table("pareto", title, header, rows, "No other setting of the grid is quicker in both.")
    if folder.capacities:
        ladder = plan["capacity"]

        def rung(demand: float) -> str:
            outside = f"{ladder['high']:g} or more" if demand > 0 else f"under {ladder['low']:g}"
            return "" if np.isnan(demand) else f"{demand:g}" if np.isfinite(demand) else outside

        rows = [[*key, *map(rung, found)] for key, found in folder.capacities.items()]
        header = ["road", "agent", "capacity, veh/h", "surely stable at", "surely unstable at"]
        if folder.confirmed:
            header.append("on SUMO")
            for row in rows:
                own = folder.confirmed.get((row[0], row[1]), {})
                row.append(", ".join(f"{'un' * (not stable)}stable at {demand:g}" for demand, stable in own.items()))
        # An imported network's runs end with its demand.
        ends = [case["horizon_s"] for case in folder.manifest["cases"].values() if "begin" in case["settings"]]
        title = f"Capacity: {min([ladder['horizon'], *ends]):g} s, engine {ladder['engine']}, {ladder['seeds']} seeds"
        note = (
            f"Stable: the accumulation grows by under {STABLE_GROWTH:.0%} of the demand. "
            "Surely: its whole 95% interval says so."
        )
        yield Table("capacity", title, header, rows, note)
