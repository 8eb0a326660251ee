"""Warnings about what the means do not show, such as failed episodes, gridlock and starved movements."""

from collections.abc import Iterator

import pandas as pd

from cmp_gym._words import plural
from cmp_gym.experiments.analysis.results import Folder
from cmp_gym.experiments.spec.experiment import MAIN
from cmp_gym.reporting.formatting import GUESSES
from cmp_gym.reporting.junctions import Junctions

STARVED = 300  # s that one vehicle is stopped without moving
USUAL_SHARE, USUAL_COUNT = 0.01, 5  # of the vehicles; this many may be waiting to enter at any moment
MOST_NAMED = 4  # agents in a sentence
_EVENTS = {
    "gridlock": "ended in gridlock",
    "collisions": "had collisions",
    "teleports": "had teleports",
    "removed": "had vehicles removed, which count as unfinished",
}


def cautions(folder: Folder, by_case: bool = True) -> Iterator[str]:
    if len(folder.failures):
        first = folder.failures.iloc[0]
        yield (
            f"The results leave out {plural(len(folder.failures), 'episode')} that failed; see failures.csv. "
            f"The first: {first['agent']}, seed {first['seed']}: {first['error']}"
        )
    if earlier := folder.manifest.get("earlier_releases"):
        yield (
            f"Some episodes were run by cmp-gym {', '.join(earlier)}, and releases can differ in their results. "
            "For episodes of one release, choose another folder."
        )
    for case, guessed in folder.manifest.get("guessed", {}).items():
        yield from (f"{case}: {GUESSES[what]}" for what in guessed)
    yield from folder.manifest.get("unmodelled", ())
    yield from _case_by_case(folder) if by_case else _over_all_cases(folder)


def _over_all_cases(folder: Folder) -> Iterator[str]:
    rows = folder.episodes[folder.episodes["stage"] == MAIN]
    for metric, what in _EVENTS.items():
        counts = (rows[metric] > 0).groupby(rows["agent"], sort=False).agg(["sum", "size"])
        if parts := [f"{count} of {total} under {agent}" for agent, count, total in counts.itertuples() if count]:
            yield f"Some episodes {what}: {', '.join(parts)}. episodes.csv names them."


def _case_by_case(folder: Folder) -> Iterator[str]:
    for case in folder.cases:
        rows = folder.rows(MAIN, case)
        rows = rows.assign(name=rows["agent"].map(folder.name_of))
        for agent in dict.fromkeys([*folder.names, *rows["name"]]):
            own = rows[rows["name"] == agent]
            if len(own) < (planned := len(folder.manifest["seeds"]) * len(folder.pools.get(agent, [agent]))):
                yield f"{case}: {agent} has {len(own)} of {planned} episodes."
            for metric, what in _EVENTS.items():
                if count := int((own[metric] > 0).sum()):
                    yield f"{case}: {count} of {len(own)} episodes of {agent} {what}."
        yield from _partly_measured(folder, case)
        junctions = Junctions(folder, case)
        yield from _starved(junctions, rows)
        yield from _beyond_storage(junctions)
        yield from _never_entered(case, rows)


def _partly_measured(folder: Folder, case: str) -> Iterator[str]:
    measured = [own.lane_groups is not None for name in folder.names for own in folder.records.get((case, name), ())]
    if any(measured) and not all(measured):
        yield (
            f"{case}: only {sum(measured)} of {len(measured)} episodes have control delay, v/c, back of queue and "
            "completed corridor times, since an earlier release stored the others. --redo runs an agent again."
        )


def _starved(junctions: Junctions, rows: pd.DataFrame) -> Iterator[str]:
    waits, parts = rows.groupby("name")["max_wait_s"].max().astype(float), []
    for agent, wait in waits[waits > STARVED].sort_values(ascending=False, kind="stable").items():
        own, where = junctions.movements.get(str(agent)), ""
        if own is not None and own["max_wait_s"].max() >= wait - 1:  # or else it was not at a signal
            worst, more = own.loc[own["max_wait_s"].idxmax()], int((own["max_wait_s"] > STARVED).sum()) - 1
            where = f" ({worst['name']} at {junctions.place(worst['signal'])}{_more_movements(more)})"
        parts.append(f"{wait:,.0f} s under {agent}{where}")
    if parts:
        yield (
            f"{junctions.case}: some vehicles are stopped for over {STARVED // 60} minutes. "
            f"The longest wait is {_listed(parts)}."
        )


def _beyond_storage(junctions: Junctions) -> Iterator[str]:
    over = {agent: junctions.beyond_storage(agent) for agent in junctions.agents}
    unit, parts = junctions.length.name, []
    for agent, own in sorted(over.items(), key=lambda item: -len(item[1])):
        if len(own):
            worst = own.iloc[0]
            queue, storage = (junctions.distance(worst[column]) for column in ("p95_back_of_queue_m", "storage_m"))
            parts.append(
                f"under {agent}, {worst['name']} at {junctions.place(worst['signal'])} "
                f"({queue} {unit} in {storage} {unit}){_more_movements(len(own) - 1)}"
            )
    if parts:
        yield f"{junctions.case}: some 95th-percentile queues reach beyond their storage: {_listed(parts)}."


def _more_movements(count: int) -> str:
    return f", and {plural(count, 'more movement')}" * (count > 0)


def _never_entered(case: str, rows: pd.DataFrame) -> Iterator[str]:
    means = rows.astype({"never_entered": float}).groupby("name")[["never_entered", "vehicles"]].mean()
    many = means[means["never_entered"] > (USUAL_SHARE * means["vehicles"]).clip(lower=USUAL_COUNT)]
    parts = [
        f"{outside:,.0f} ({outside / vehicles:.0%}) under {agent}"
        for agent, outside, vehicles in many.sort_values("never_entered", ascending=False, kind="stable").itertuples()
    ]
    if parts:
        yield f"{case}: some vehicles never entered, and count as waiting: {_listed(parts)}."


def _listed(parts: list[str]) -> str:
    more = len(parts) - MOST_NAMED
    return "; ".join(parts[:MOST_NAMED]) + f"; and less under {plural(more, 'more agent')}" * (more > 0)
