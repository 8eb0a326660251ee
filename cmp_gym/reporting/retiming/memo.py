"""The memo that answers "retime, or buy adaptive control?". It never simulates."""

import base64
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from cmp_gym._saving import versions, write_whole
from cmp_gym._words import plural
from cmp_gym.engines.own_program import NATIVE
from cmp_gym.experiments.analysis.results import Folder
from cmp_gym.experiments.spec.experiment import RETIMED
from cmp_gym.importers.converted import ACCOUNT
from cmp_gym.reporting.formatting import GUESSES, seed_range
from cmp_gym.reporting.report import PAGES
from cmp_gym.reporting.retiming import alternatives as tables
from cmp_gym.reporting.retiming.alternatives import Alternative, Costs
from cmp_gym.reporting.retiming.diagrams import delay_by_cycle, time_space
from cmp_gym.reporting.retiming.intersections import intersections
from cmp_gym.reporting.retiming.timing_sheets import CONTROLS, cycle_and_offset, is_too_short
from cmp_gym.reporting.style import RC, Picture
from cmp_gym.reporting.summary import GOOD_GEH
from cmp_gym.reporting.tables import Table
from cmp_gym.retiming.confirmation import Verdict, is_gain
from cmp_gym.retiming.constraints import Constraints
from cmp_gym.retiming.export import import_file
from cmp_gym.retiming.proposal import Proposal
from cmp_gym.retiming.retime import CYCLES
from cmp_gym.scenarios.imported.controller_timing import control_of
from cmp_gym.scenarios.imported.controllers import ControllerSettings
from cmp_gym.scenarios.naming import signal_names

MEMO = "memo.html"
LONGER_WAIT, MORE_STOPS = 1.25, 1.1  # times the existing figure, from which the memo warns
ADAPTIVE_TITLES = "Adaptive, own detectors", "Adaptive, more detectors"


class Evidence(NamedTuple):
    proposal: Proposal  # with the search's plan, also if SUMO rejected it
    verdict: Verdict
    constraints: Constraints
    costs: Costs
    compared: Folder  # of the existing timing and the plan
    adaptive: Folder  # with a case for each layout of detectors
    hours: str  # when the plan runs, if it is one of several
    command: str


def write_memo(folder: Path, evidence: Evidence) -> list[str]:
    """Returns the sentences of its answer."""
    proposal, scenario, compared = evidence.proposal, evidence.proposal.scenario, evidence.compared
    retimed = "Retimed" + " (not recommended)" * (evidence.verdict.is_better is False)
    agent = evidence.adaptive.names[0]
    sources = [("Existing", compared, compared.cases[0], NATIVE), (retimed, compared, compared.cases[0], RETIMED)]
    sources += [
        (title, evidence.adaptive, case, agent)
        for title, case in zip(ADAPTIVE_TITLES, evidence.adaptive.cases, strict=True)
    ]
    found = [own for source in sources if (own := tables.alternative(*source, scenario))]
    answer = list(_answer(evidence, found))
    with matplotlib.rc_context(RC):
        diagrams = [
            _encoded(time_space(proposal, own, title))
            for title, own in (("Existing", proposal.existing), (retimed, proposal.proposed))
        ]
        by_cycle = _encoded(delay_by_cycle(_cycle_points(folder), scenario.network.signal_ids))
    page = PAGES.get_template("memo.html.j2").render(
        title=scenario.name,
        evidence=evidence,
        answer=answer,
        cautions=list(_cautions(evidence, found)),
        comparison=[
            tables.network_table(found),
            *tables.main_street_tables(found, scenario),
            tables.yearly_table(found, scenario, evidence.costs),
        ],
        changes=[_changes(proposal)],
        diagrams=list(filter(None, diagrams)),
        by_cycle=by_cycle,
        intersections=list(intersections(found, scenario)),
        volumes=list(_volumes(found[0])),
        audit=_audit(proposal),
        assumptions=list(_assumptions(evidence, agent, found[0].episodes.index.tolist())),
        versions=versions(),
    )
    write_whole(folder / MEMO, page)
    return answer


def _encoded(figure: Figure | None) -> str:
    return base64.b64encode(Picture("", "", figure).encoded("png")).decode() if figure else ""


def _cycle_points(folder: Path) -> pd.DataFrame:
    """A plan of release 0.3.0 has none."""
    try:
        return pd.read_csv(folder / CYCLES, dtype={"zone": str, "delay_veh_h": float})[
            ["zone", "plan", "cycle_s", "delay_veh_h"]
        ]
    except (OSError, ValueError, KeyError):
        return pd.DataFrame({"zone": [], "delay_veh_h": []})


def _answer(evidence: Evidence, found: Sequence[Alternative]) -> Iterator[str]:
    scenario, costs, verdict = evidence.proposal.scenario, evidence.costs, evidence.verdict
    money = {own.title: tables.yearly(own, scenario, costs).money for own in found}
    retimed = next((own for own in found if own.title.startswith("Retimed")), found[0])
    if verdict.is_better:
        saving = money[found[0].title] - money[retimed.title]
        yield f"Retime. {verdict.sentence()} That saves about {costs.money(saving)} a year in time and fuel."
    else:
        yield verdict.sentence()
    rival, name = (found[0], "the existing timing") if verdict.is_better is False else (retimed, "the retimed plan")
    gains = []
    for own in (own for own in found if own.title in ADAPTIVE_TITLES):
        changes, saving = tables.delay_change(own, rival), money[rival.title] - money[own.title]
        how = (
            "On the street's own detectors" if own.title == ADAPTIVE_TITLES[0] else "With advance detectors throughout"
        )
        sentence = f"{how}, adaptive control has {abs(changes.mean()):.1f}% {'less' if changes.mean() < 0 else 'more'}"
        is_chance = not (is_gain(changes) or is_gain(-changes))
        gains += [saving] if is_gain(changes) and saving > 0 else []
        yield f"{sentence} delay than {name}{', which could be chance' * is_chance}."
    if gains:
        yield (
            f"Adaptive control is worth buying only if it costs less than {costs.money(max(gains))} a year, with its "
            "detectors and upkeep. That counts this period alone."
        )
    else:
        yield "These runs make no case for buying adaptive control."


def _cautions(evidence: Evidence, found: Sequence[Alternative]) -> Iterator[str]:
    guesses = GUESSES | {"timing": "The existing timing is guessed, so the savings are not against the real one."}
    yield from (guesses[what] for what in getattr(evidence.proposal.scenario.settings, "guessed", ()))
    short = [name for name, sheet in evidence.proposal.existing.items() if any(map(is_too_short, sheet.phases))]
    if short:
        yield (
            f"The existing timing has splits under a minimum split or a pedestrian time, at {', '.join(short)}. "
            "The search keeps those limits, which costs vehicles some time."
        )
    if [own.title for own in found[1:2]] == ["Retimed"]:
        yield from _side_effects(found[0].episodes, found[1].episodes)
    for own in found:
        if gridlocks := int(own.episodes["gridlock"].sum()):
            yield f"{own.title}: {gridlocks} of {len(own.episodes)} runs ended in gridlock, which dominates its means."
    if failures := len(evidence.compared.failures) + len(evidence.adaptive.failures):
        yield f"The results leave out {plural(failures, 'run')} that failed; see failures.csv in the result folder."
    if evidence.constraints.stop_weight or evidence.constraints.main_street_weight != 1:
        yield "The verdict counts delay with your weights of stops and of the main street. The tables have no weights."


def _side_effects(existing: pd.DataFrame, retimed: pd.DataFrame) -> Iterator[str]:
    for metric, who in {"pedestrian_wait_s": "The pedestrians' mean wait", "max_wait_s": "The longest wait"}.items():
        before, after = existing[metric].mean(), retimed[metric].mean()
        if after > LONGER_WAIT * before:
            yield f"{who} grows from {before:.0f} to {after:.0f} s under the plan. A shorter --cycle may limit that."
    before, after = existing["stops_per_vehicle"].mean(), retimed["stops_per_vehicle"].mean()
    if after > MORE_STOPS * before:
        yield (
            f"Stops grow by {after / before - 1:.0%} under the plan. For more progression and some more delay, give "
            "--stop-weight, --main-street-weight or --zone."
        )


def _changes(proposal: Proposal) -> Table:
    def cells(sheet: ControllerSettings) -> list[str]:
        return [CONTROLS[control_of(sheet)], *cycle_and_offset(sheet)]

    rows = [
        [name, streets, *cells(proposal.existing[name]), *cells(proposal.proposed[name])]
        for name, streets in zip(proposal.existing, signal_names(proposal.scenario), strict=True)
    ]
    header = ["Signal", "Streets", "Existing", "Cycle, s", "Offset, s", "Retimed", "Cycle, s", "Offset, s"]
    return Table("", "Each controller", header, rows, "timing.html has every split, sequence and passage time.")


def _volumes(existing: Alternative) -> Iterator[Table]:
    counted = existing.movements[existing.movements["counted_veh_h"] > 0]
    if len(counted):
        off = counted[counted["geh"] >= GOOD_GEH].sort_values("geh", ascending=False)
        rows = [
            [
                row.signal,
                row.name,
                f"{row.counted_veh_h:,.0f}",
                f"{row.volume_veh_h:,.0f}",
                f"{row.geh:.1f}",
                f"{row.v_c:.2f}",
            ]
            for row in off.itertuples()
        ]
        title = (
            f"Under the existing timing, {len(counted) - len(off):,} of {len(counted):,} counted movements "
            f"({1 - len(off) / len(counted):.0%}) have a GEH under {GOOD_GEH}."
        )
        note = "Those that do not. A movement falls short if it is over capacity, or if a queue upstream holds it back."
        yield Table("", title, ["Signal", "Movement", "Counted, veh/h", "Served, veh/h", "GEH", "v/c"], rows, note)


def _audit(proposal: Proposal) -> list[tuple[str, list[str]]]:
    """The sections of the import's account. A long list has a line for each item there, which are joined again."""
    path = import_file(proposal.scenario, ACCOUNT)
    sections: list[tuple[str, list[str]]] = []
    for line in filter(str.strip, path.read_text("utf-8", "replace").splitlines() if path else ()):
        if not line.startswith(" ") or not sections:
            sections.append((line, []))
        elif line.startswith("    ") and (items := sections[-1][1]):
            items[-1] += f"{' ' if items[-1].endswith(':') else '; '}{line.strip()}"
        else:
            sections[-1][1].append(line.strip())
    return sections + [("The simulation", list(proposal.scenario.notes))] * bool(proposal.scenario.notes)


def _assumptions(evidence: Evidence, agent: str, seeds: list[int]) -> Iterator[str]:
    scenario, constraints, proposal = evidence.proposal.scenario, evidence.constraints, evidence.proposal
    engine = "SUMO" if evidence.compared.manifest["plan"]["engine"] == "sumo" else "cmp-gym's fast engine"
    yield (
        f"Every alternative ran on {engine} with the same vehicles, on {seed_range(seeds)}, for "
        f"{scenario.horizon:,.0f} s after a warm-up of {scenario.warmup:,.0f} s. The search used other seeds, on the "
        "fast engine. No delay or queue has been checked against the street."
    )
    yield "The plan is recommended only if it has less delay on every seed, or a 95% interval that shows less."
    yield (
        f"The search minimizes all vehicles' delay. A stop counts as {constraints.stop_weight:g} s more, and the main "
        f"street's through traffic has a weight of {constraints.main_street_weight:g}. Pedestrians' waits do not count."
    )
    if proposal.fixed_plan is None:
        cycles = constraints.cycles()
        yield (
            f"Cycles go from {cycles[0]:g} to {cycles[-1]:g} s. Every split covers its minimum green, its walk and "
            "flashing don't walk, its clearance and the file's minimum split. The file's own times are not checked."
        )
        yield f"Locked: {', '.join(constraints.lock)}." if constraints.lock else "No signal is locked."
        if proposal.sumo.stated_controllers:
            yield "Synchro's own Lock Timings flag has no effect. utdf.csv has not been tested in Synchro itself."
        if proposal.existing.keys() - proposal.sumo.stated_controllers.keys():
            yield "A signal with no timing sheet gets the scenario's minimum greens and clearances."
        yield "Left-turn heads are taken as five-section ones. A flashing yellow arrow would allow further sequences."
    rules = "each controller's minimum greens, clearances, pedestrian times and phase order"
    rules = rules if scenario.settings.protocol == "street" else "the clearances"
    yield (
        f"Adaptive control is cmp-gym's agent {agent}, which stands in for a product that you could buy. It sees only "
        f"detectors, which never fail, and keeps {rules}. "
        "Its own detectors are the file's, or one at each stop line. More detectors adds a loop 5 s upstream."
    )
    yield (
        "Control delay and level of service (LOS) follow the Highway Capacity Manual's definitions, and are measured "
        "in the simulation. Queues are the median and the 95th percentile of each cycle's longest. v/c uses the greens "
        "that were shown and counts no turn on red, so a right turn can be served in full at a v/c over 1. Fuel is by "
        "the model of Ahmed, Liu and Gayah, the same for every vehicle."
    )
