"""What a result folder says, as sentences and tables."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from cmp_gym.experiments.capacity import STABLE_GROWTH
from cmp_gym.experiments.results import Folder
from cmp_gym.experiments.stages import MAIN
from cmp_gym.experiments.statistics import paired
from cmp_gym.reporting.labels import DEFAULT_METRICS, LABELS, number, span
from cmp_gym.reporting.tables import Table, slug

_INCIDENTS = {
    "gridlock": "ended in gridlock",
    "collisions": "had collisions",
    "teleports": "had teleports",
    "removed": "had vehicles removed, which count as unfinished",
}


def shown_metrics(folder: Folder) -> list[str]:
    present = set(folder.summary["metric"])
    return [metric for metric in folder.manifest["metrics"] or DEFAULT_METRICS if metric in present] or ["vehicles"]


def findings(folder: Folder) -> Iterator[str]:
    metric = shown_metrics(folder)[0]
    name, _, unit = LABELS[metric].partition(", ")
    for case in folder.cases:
        by_seed = folder.rows(MAIN, case).pivot(index="seed", columns="agent", values=metric).dropna(axis=1, how="all")
        if by_seed.empty:
            continue
        best, *others = by_seed.mean().sort_values(kind="stable").index
        lowest, engine = by_seed[best].mean(), folder.manifest["plan"]["engine"]
        text = f"{case}, engine {engine}: {best} has {'the lowest' if others else 'a'} mean {name}"
        text += f", {number(lowest, np.nan, abs(lowest))} {unit}".rstrip()
        if others and by_seed[others[0]].equals(by_seed[best]):
            text += f". It ties with {others[0]} on every seed"
        elif others:
            lead = paired(by_seed[others[0]], by_seed[best])
            doubt = (
                "" if lead.low > 0 else ", which one seed cannot confirm" if lead.n < 2 else ", which could be chance"
            )
            text += (
                f". It leads {others[0]} by {number(lead.mean, lead.half_width, abs(lowest))} {unit}".rstrip() + doubt
            )
        yield text + "."
        if case in folder.tuned:
            yield f"{case}: the recommended setting, at the knee of the Pareto set, is {folder.tuned[case].knee}."


def cautions(folder: Folder) -> Iterator[str]:
    """What the means do not show."""
    if len(folder.failures):
        first = folder.failures.iloc[0]
        yield (
            f"{len(folder.failures)} episodes failed and are left out; failures.csv lists them. "
            f"The first: {first['agent']}, seed {first['seed']}: {first['error']}"
        )
    if earlier := folder.manifest.get("earlier_releases"):
        yield (
            f"Some episodes were run by cmp-gym {', '.join(earlier)}, and releases can differ in their results. "
            "For episodes of one release, choose another folder."
        )
    yield from folder.manifest.get("unmodelled", ())
    planned = len(folder.manifest["seeds"])
    for case in folder.cases:
        rows = folder.rows(MAIN, case)
        for agent in dict.fromkeys([*folder.agents, *rows["agent"]]):
            own = rows[rows["agent"] == agent]
            if len(own) < planned:
                yield f"{case}: {agent} has {len(own)} of {planned} episodes."
            for metric, what in _INCIDENTS.items():
                if count := int((own[metric] > 0).sum()):
                    yield f"{case}: {count} of {len(own)} episodes of {agent} {what}."


def overview(folder: Folder) -> Iterator[Table]:
    """With many cases, the first metric of them all side by side."""
    if len(folder.cases) > 2:
        metric = shown_metrics(folder)[0]
        own = folder.summary[folder.summary["metric"] == metric]
        largest = own["mean"].abs().max()
        cells = {(row.case, row.agent): number(row.mean, row.ci95, largest) for row in own.itertuples()}
        rows = [[case, *(cells.get((case, agent), "") for agent in folder.agents)] for case in folder.cases]
        title = f"All cases: {LABELS[metric]}, engine {folder.manifest['plan']['engine']}"
        yield Table("overview", title, ["case", *folder.agents], rows, "Means with 95% intervals.")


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
            else "One seed gives no interval."
        )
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
