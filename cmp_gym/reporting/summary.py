"""What a result folder says, as sentences and tables."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cmp_gym._words import plural
from cmp_gym.experiments.analysis.capacity import STABLE_GROWTH
from cmp_gym.experiments.analysis.results import Folder
from cmp_gym.experiments.analysis.statistics import across_runs
from cmp_gym.reporting.formatting import number, seed_range
from cmp_gym.reporting.junctions import Junctions, worst_junction
from cmp_gym.reporting.metrics import (
    BESIDE_APPROACH,
    COMPLETED,
    HIGHER,
    WITH_CUT_OFF_TRIPS,
    asked_metrics,
    describe,
    ranking,
    ranking_metric,
    shown_metrics,
)
from cmp_gym.reporting.tables import Table, slug

MOST_COLUMNS, GOOD_GEH = 10, 5
_CUT_OFF = "Corridor time counts unfinished trips up to the horizon, so holding vehicles back gains nothing."


def findings(folder: Folder) -> Iterator[str]:
    for case in folder.cases:
        yield from _leader(folder, case)
        if case in folder.tuned:
            yield f"{case}: the recommended setting, at the knee of the Pareto set, is {folder.tuned[case].knee}."
        yield from worst_junction(Junctions(folder, case))
        yield from _match_with_counts(folder, case)


def _leader(folder: Folder, case: str) -> Iterator[str]:
    metric = ranking_metric(folder)
    means, shown = ranking(folder, case), describe(folder, metric, case)
    if means.empty:
        return
    values = {agent: shown.unit.of(table) for agent, table in folder.by_agent(case, metric).items()}
    best, *others = means.index
    mean = shown.unit.of(means[best])

    def amount(value: float, half_width: float = np.nan) -> str:
        return f"{number(value, half_width, abs(mean))} {shown.unit.name}".rstrip()

    text = f"{case}, engine {folder.manifest['plan']['engine']}: {best} has "
    text += f"{f'the {shown.best}' if others else 'a'} mean {shown.name}, {amount(mean)}"
    if others and np.array_equal(values[others[0]], values[best], equal_nan=True):
        text += f". It ties with {others[0]} on every seed"
    elif others:
        higher, lower = (best, others[0]) if shown.best == HIGHER else (others[0], best)
        lead = across_runs(values[higher], values[lower])
        unsure = ", which one seed cannot confirm" if np.isnan(lead.half_width) else ", which could be chance"
        text += f". It leads {others[0]} by {amount(lead.mean, lead.half_width)}" + ("" if lead.low > 0 else unsure)
    if metric == "approach_time_s":
        if left_out := round(across_runs(folder.by_agent(case, "never_entered")[best]).mean):
            text += f". That leaves out {plural(left_out, 'vehicle')} that never entered"
        text += f". Over whole trips, {ranking(folder, case, 'travel_time_s').index[0]} is the quickest"
    yield text + "."


def _match_with_counts(folder: Folder, case: str) -> Iterator[str]:
    """A movement that is empty both in the counts and in the simulation is left out, since its match proves nothing."""
    own = folder.movements[(folder.movements["case"] == case) & folder.movements["counted_veh_h"].notna()]
    own = own[(own["counted_veh_h"] > 0) | (own["volume_veh_h"] > 0)]
    if len(own):
        agent = "native" if (own["agent"] == "native").any() else own["agent"].iloc[0]
        good = own.loc[own["agent"] == agent, "geh"] < GOOD_GEH
        yield (
            f"{case}: under {agent}, {good.sum()} of {len(good)} counted movements with traffic "
            f"({good.mean():.0%}) have a GEH under {GOOD_GEH}."
        )


def overview(folder: Folder) -> Iterator[Table]:
    """With many cases, the first metric of them all side by side."""
    first = shown_metrics(folder)[0]
    for metric in [first, *BESIDE_APPROACH * (first == "approach_time_s")] * (len(folder.cases) > 2):
        own = folder.summary[folder.summary["metric"] == metric]
        shown = describe(folder, metric)
        own = own.assign(mean=shown.unit.of(own["mean"]), ci95=shown.unit.of(own["ci95"]))
        largest = own["mean"].abs().max()
        cells = {(row.case, row.agent): number(row.mean, row.ci95, largest) for row in own.itertuples()}
        header, *rows = [["case", *folder.names]] + [
            [case, *(cells.get((case, agent), "") for agent in folder.names)] for case in folder.cases
        ]
        if len(folder.names) > MOST_COLUMNS:
            header, *rows = map(list, zip(["agent", *header[1:]], *rows, strict=True))
        title = f"All cases: {shown.label}, engine {folder.manifest['plan']['engine']}"
        name = "overview" if metric == first else f"overview-{slug(metric)}"
        yield Table(name, title, header, rows, "Means with 95% intervals." + _pooling(folder))


def _pooling(folder: Folder) -> str:
    pools = [f"{name} ({len(labels)})" for name, labels in folder.pools.items() if len(labels) > 1]
    return f" Intervals include the spread over the runs of {', '.join(pools)}." if pools else ""


def against_published(folder: Folder) -> Iterator[Table]:
    if published := folder.manifest.get("published"):
        metric, cases = shown_metrics(folder)[0], [case for case in published["cases"] if case in folder.cases]
        ours = folder.summary[folder.summary["metric"] == metric].set_index(["agent", "case"])["mean"]
        shown = describe(folder, metric)

        def cell(agent: str, case: str) -> str:
            theirs = published["figures"][agent][published["cases"].index(case)]
            error = 100 * (ours.get((agent, case), np.nan) / theirs - 1)
            return f"{shown.unit.of(theirs):.1f}" + (
                "" if np.isnan(error) else f" ({number(error, np.nan, 10, True)}%)"
            )

        rows = [
            [agent, *(cell(agent, case) for case in cases)] for agent in published["figures"] if agent in folder.names
        ]
        note = f"From {published['source']}. These figures only check the reproduction, since the simulator differs."
        yield Table("published", f"Published {shown.label}, and how far ours is from it", ["agent", *cases], rows, note)


def case_tables(folder: Folder) -> Iterator[Table]:
    metrics, summary = shown_metrics(folder), folder.summary
    if summary.query("metric == 'overruled'")["mean"].any() and "overruled" not in metrics:
        metrics.append("overruled")
    names = Counter[str]()
    for case, own in summary.groupby("case", sort=False):
        agents = list(dict.fromkeys(own["agent"]))
        columns = _columns(folder, str(case), own, metrics)
        rows = [[agent, *(cells.get(agent, "") for cells in columns.values())] for agent in agents]
        facts = folder.manifest["cases"][case]
        warmup = f" after a warm-up of {seconds:g} s" if (seconds := facts["settings"].get("warmup")) else ""
        seeds = seed_range(folder.manifest["seeds"])
        title = f"{case}: {facts['horizon_s']:g} s{warmup}, engine {own['engine'].iloc[0]}, {seeds}"
        name = slug(str(case))
        names[name] += 1
        name += f"-{names[name]}" * (names[name] > 1)
        yield Table(f"means-{name}", title, ["agent", *columns], rows, _note(folder, metrics))


def _columns(folder: Folder, case: str, summary: pd.DataFrame, metrics: list[str]) -> dict[str, dict[str, str]]:
    """By heading, each agent's cell."""
    columns, baseline = {}, summary["agent"].iloc[0]
    for metric in metrics:
        shown = describe(folder, metric, case)
        own = summary[summary["metric"] == metric].set_index("agent")
        own = shown.unit.of(own[["mean", "ci95", "difference", "difference_ci95"]])
        largest = own["mean"].abs().max()
        if metric != "max_wait_s" or metric in asked_metrics(folder):
            columns[shown.label] = {row.Index: number(row.mean, row.ci95, largest) for row in own.itertuples()}
        if metric == metrics[0]:
            columns[f"against {baseline}"] = {
                row.Index: number(row.difference, row.difference_ci95, largest, signed=True)
                for row in own.drop(baseline, errors="ignore").itertuples()
            }
        if metric == "max_wait_s":
            longest = {agent: table.max(axis=None) for agent, table in folder.by_agent(case, metric).items()}
            columns["longest wait, s"] = {agent: f"{wait:.0f}" for agent, wait in longest.items()}
    return columns


def _note(folder: Folder, metrics: list[str]) -> str:
    if len(folder.manifest["seeds"]) > 1:
        note = "Means with 95% intervals. The difference is paired by seed."
        note += " The longest wait is of any vehicle in any seed." * ("max_wait_s" in metrics)
    else:
        note = "One seed gives no interval over traffic." if folder.pools else "One seed gives no interval."
    if not set(metrics).isdisjoint(COMPLETED):
        note += " Trips along the corridor run from end to end, and count only if completed."
    if not set(metrics).isdisjoint(WITH_CUT_OFF_TRIPS):
        note += " Times along the corridor include trips that the horizon cut off."
    return note + _pooling(folder)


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
        yield Table("pareto", title, header, rows, "No other setting of the grid is quicker in both. " + _CUT_OFF)
    if folder.capacities:
        search = plan["capacity"]

        def demand_cell(demand: float) -> str:
            outside = f"{search['high']:g} or more" if demand > 0 else f"under {search['low']:g}"
            return "" if np.isnan(demand) else f"{demand:g}" if np.isfinite(demand) else outside

        rows = [[*key, *map(demand_cell, found)] for key, found in folder.capacities.items()]
        header = ["road", "agent", "capacity, veh/h", "surely stable at", "surely unstable at"]
        if folder.confirmed:
            header.append("on SUMO")
            for row in rows:
                own = folder.confirmed.get((row[0], row[1]), {})
                row.append(", ".join(f"{'un' * (not stable)}stable at {demand:g}" for demand, stable in own.items()))
        # An imported network's runs end with its demand.
        ends = [case["horizon_s"] for case in folder.manifest["cases"].values() if "begin" in case["settings"]]
        seeds = plural(search["seeds"], "seed")
        title = f"Capacity: {min([search['horizon'], *ends]):g} s, engine {search['engine']}, {seeds}"
        note = (
            f"Stable: the number of vehicles in the network grows by under {STABLE_GROWTH:.0%} of the demand. "
            "Surely stable or unstable: the whole 95% interval of the growth is on that side."
        )
        yield Table("capacity", title, header, rows, note)
