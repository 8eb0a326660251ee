"""What a reader must know, and the means do not show."""

from collections.abc import Iterator

import pandas as pd

from cmp_gym.experiments.results import Folder
from cmp_gym.experiments.stages import MAIN
from cmp_gym.reporting.labels import GUESSES

STARVED = 300  # s of one standstill
LEFT_OUTSIDE, FEW = 0.01, 5  # the share and the number of vehicles that may be waiting to enter at any moment
MOST_NAMED = 4  # agents in a sentence
_INCIDENTS = {
    "gridlock": "ended in gridlock",
    "collisions": "had collisions",
    "teleports": "had teleports",
    "removed": "had vehicles removed, which count as unfinished",
}


def cautions(folder: Folder) -> Iterator[str]:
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
    for case, guessed in folder.manifest.get("guessed", {}).items():
        yield from (f"{case}: {GUESSES[what]}" for what in guessed)
    yield from folder.manifest.get("unmodelled", ())
    for case in folder.cases:
        rows = folder.rows(MAIN, case)
        rows = rows.assign(name=rows["agent"].map(folder.name_of))
        for agent in dict.fromkeys([*folder.names, *rows["name"]]):
            own = rows[rows["name"] == agent]
            if len(own) < (planned := len(folder.manifest["seeds"]) * len(folder.pools.get(agent, [agent]))):
                yield f"{case}: {agent} has {len(own)} of {planned} episodes."
            for metric, what in _INCIDENTS.items():
                if count := int((own[metric] > 0).sum()):
                    yield f"{case}: {count} of {len(own)} episodes of {agent} {what}."
        yield from _starved(folder, case, rows)
        yield from _left_outside(case, rows)


def _starved(folder: Folder, case: str, rows: pd.DataFrame) -> Iterator[str]:
    waits, parts = rows.groupby("name")["max_wait_s"].max().astype(float), []
    movements = folder.movements[(folder.movements["case"] == case) & (folder.movements["max_wait_s"] > STARVED)]
    for agent, wait in waits[waits > STARVED].sort_values(ascending=False, kind="stable").items():
        own, where = movements[movements["agent"] == agent], ""
        if len(own):
            worst = own.loc[own["max_wait_s"].idxmax()]
            others = f", and {len(own) - 1} more movement{'s' * (len(own) > 2)}" * (len(own) > 1)
            where = f" ({worst['name']} at {worst['signal']}{others})"
        parts.append(f"{wait:,.0f} s under {agent}{where}")
    if parts:
        yield f"{case}: some vehicles stand for over {STARVED // 60} minutes. The longest wait is {_listed(parts)}."


def _left_outside(case: str, rows: pd.DataFrame) -> Iterator[str]:
    means = rows.astype({"never_entered": float}).groupby("name")[["never_entered", "vehicles"]].mean()
    many = means[means["never_entered"] > (LEFT_OUTSIDE * means["vehicles"]).clip(lower=FEW)]
    parts = [
        f"{outside:,.0f} ({outside / vehicles:.0%}) under {agent}"
        for agent, outside, vehicles in many.sort_values("never_entered", ascending=False, kind="stable").itertuples()
    ]
    if parts:
        yield f"{case}: some vehicles never got in, and count as waiting: {_listed(parts)}."


def _listed(parts: list[str]) -> str:
    more = len(parts) - MOST_NAMED
    return "; ".join(parts[:MOST_NAMED]) + f"; and less under {more} more agent{'s' * (more > 1)}" * (more > 0)
