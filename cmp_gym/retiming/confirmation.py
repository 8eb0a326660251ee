"""The comparisons that judge a plan, on seeds that its search has not seen."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cmp_gym._words import plural
from cmp_gym.agents.loading.registry import plan_spec, sheet_spec
from cmp_gym.agents.plans.timing_plan import PlanFile
from cmp_gym.engines.movements import FIGURES, LANE_GROUP_FIGURES
from cmp_gym.engines.own_program import NATIVE
from cmp_gym.experiments.analysis.statistics import estimate
from cmp_gym.experiments.spec.experiment import RETIMED, Case
from cmp_gym.experiments.spec.request import NamedAgent, Request
from cmp_gym.experiments.spec.study import Study
from cmp_gym.experiments.storage.movements import read_records
from cmp_gym.retiming.constraints import Constraints
from cmp_gym.retiming.main_street import movement_weights
from cmp_gym.scenarios.values import validate

LAYOUTS = "own", "stop_line_and_advance"  # of the detectors that adaptive control gets
FAST_SEEDS = 3  # for the memo, where SUMO is skipped
_METRICS = ["delay_s", "travel_time_s", "stops_per_vehicle", "max_wait_s"]


class Verdict(NamedTuple):
    is_better: bool | None  # than the existing timing; None if SUMO has not run
    change: float = np.nan  # % of the existing timing's delay, with the user's weights
    wins: int = 0  # seeds on which the plan has less
    seeds: int = 0

    def sentence(self) -> str:
        if self.is_better is None:
            return (
                "SUMO has not confirmed this plan, so it is not a recommendation. Run retime again without --seeds 0."
            )
        figures = (
            f"{abs(self.change):.1f}% {'less' if self.change < 0 else 'more'} delay than the existing timing, and less "
            f"on {self.wins} of {plural(self.seeds, 'seed')}"
        )
        if self.is_better:
            return f"SUMO confirms the new plan. It has {figures}."
        return f"Keep the existing timing, since SUMO does not confirm the new plan as better. It has {figures}."


def confirmation(case: Case, plan: PlanFile, seeds: int) -> Request:
    """The plan beside the existing timing. A fixed plan in an agent's phases also meets Webster's."""
    if plan.signals is None:
        return _request(case, seeds, [NATIVE, NamedAgent(RETIMED, sheet_spec(RETIMED, plan.candidate))])
    return _request(case, seeds, ["fixed-time", NATIVE, NamedAgent(RETIMED, plan_spec(RETIMED, plan.signals))])


def adaptive_comparison(case: Case, agent: str, seeds: int) -> Request:
    """On the same traffic, with a case for each of ``LAYOUTS``."""
    settings = {key: value for key, value in case.settings.items() if key != "detector_layout"}
    on_detectors = Case("", case.source, settings | {"sensing": "detectors"})
    return _request(on_detectors, seeds, [agent], vary={"detector_layout": list(LAYOUTS)})._replace(
        name=case.scenario.name
    )


def _request(case: Case, seeds: int, agents: list[Any], **more: Any) -> Request:
    keys: dict[str, Any] = {"scenarios": [str(case.source)], "settings": case.settings, "metrics": _METRICS}
    keys |= {"seeds": seeds or FAST_SEEDS, "engine": "sumo" if seeds else "fast"}
    return Request(case.scenario.name, validate(Study, keys | more, "option"), agents=agents)


def is_gain(changes: np.ndarray) -> bool:
    """Whether differences that are paired by seed are all below 0, or have a 95% interval that is."""
    return len(changes) > 0 and bool((changes < 0).all() or estimate(changes).high < 0)


def judge(results: Path, case: Case, constraints: Constraints, seeds: int) -> Verdict:
    """From the result folder of ``confirmation``."""
    if not seeds:
        return Verdict(None)
    weights, costs = movement_weights(case.scenario, constraints.main_street_weight), np.full((2, seeds), np.nan)
    for key, record in read_records(results).items():
        if key.agent in (NATIVE, RETIMED) and key.seed < seeds and record.lane_groups is not None:
            delay, stops = (
                record.figures[FIGURES.index("delay_sum_s")],
                record.lane_groups[LANE_GROUP_FIGURES.index("stops")],
            )
            costs[int(key.agent == RETIMED), key.seed] = weights @ (delay + constraints.stop_weight * stops)
    before, after = costs[:, ~np.isnan(costs).any(axis=0)]
    if not len(before):
        return Verdict(None)
    change = 100 * (after.sum() / max(before.sum(), 1e-9) - 1)
    return Verdict(is_gain(after - before), change, int((after < before).sum()), len(before))


def settled(plan: PlanFile, verdict: Verdict) -> PlanFile:
    """A plan of timing sheets that SUMO rejects gives way to the existing timing, and stays on record."""
    if plan.controllers is None or verdict.is_better is None:
        return plan
    kept, rejected = (plan.candidate, {}) if verdict.is_better else ({}, plan.candidate)
    return plan.model_copy(update={"controllers": kept, "rejected": rejected})
