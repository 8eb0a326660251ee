"""Short runs with one thing changed, from the shipped weights or from new ones, tested on unseen generated networks.

python benchmarks/generalist_ablation.py [--out FOLDER] [--samples N] [shipped] [new]
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import table

from cmp_gym.agents.episodes import play
from cmp_gym.agents.loading.registry import resolve
from cmp_gym.envs.simulation import Simulation
from cmp_gym.experiments.analysis.statistics import estimate
from cmp_gym.scenarios.scenario import Scenario
from cmp_gym.training import train
from cmp_gym.training.generated import generate_network

NETWORKS, SEEDS, RULES = range(60), [0, 1], ("greedy", "c-mp-plus")
FINISHED = sorted((Path(__file__).parents[1] / "agents/generalist").glob("seed-*"))
METRICS = ("delay_s", "p95_delay_s", "max_wait_s")


class Variant(NamedTuple):
    hyperparameters: dict[str, object]
    seed: int = 1_000_000


INPUTS = {  # the first is a group's control
    "as it is": Variant({}),
    "no messages": Variant({"messages": False}),
    "no timing inputs": Variant({"timing": False}),
    "no memory": Variant({"memory": False}),
}
RECIPE = {
    "another seed": Variant({}, seed=1_000_001),
    "Adam": Variant({"soap": False}),
    "costs not centred": Variant({"centred": False}),
    "no shared credit": Variant({"downstream": 0, "upstream": 0}),
    "a tenth of the entropy bonus": Variant({"ent_coef": 0.015}),
}
# The keys of ``train`` that a group shares, and its variants.
GROUPS = {
    "shipped": ({"start": "generalist", "scenario": "worlds", "validation_seeds": 96}, INPUTS),
    "new": ({"validation_seeds": 1, "hyperparameters": {"worlds": 200, "minibatches": 30}}, INPUTS | RECIPE),
}


def trained(group: str, samples: int, out: Path) -> dict[str, str]:
    """The folder of each variant's run."""
    shared, variants = GROUPS[group]
    runs = {}
    for name, (changes, seed) in variants.items():
        keys = shared | {"samples": samples, "evaluations": 1, "envs": 4, "seed": seed}
        keys["hyperparameters"] = shared.get("hyperparameters", {}) | changes
        runs[name] = str(train("generalist", out=out / group / name, **keys))
    return runs


def evaluate(agents: list[str], scenarios: Iterable[Scenario]) -> dict[str, np.ndarray]:
    """For each agent, [networks, 4] on the fast engine: the means of METRICS over the seeds, and the longest wait."""
    specs, found = {name: resolve(name) for name in agents}, {name: [] for name in agents}
    for scenario in scenarios:
        simulation = Simulation(scenario, "fast", len(SEEDS))
        for name, spec in specs.items():
            results = play(simulation, spec.build(scenario.network), SEEDS)
            by_seed = np.array([[result["metrics"][metric] for metric in METRICS] for result in results])
            found[name].append([*by_seed.mean(axis=0), by_seed[:, METRICS.index("max_wait_s")].max()])
    return {name: np.array(rows) for name, rows in found.items()}


def against_the_first(logs: dict[str, np.ndarray], decimals: int) -> list[list[object]]:
    """Rows from the logarithms of each run's ratios to a rival, [networks, measures] with delay first."""
    control, rows = next(iter(logs.values())), []
    for name, own in logs.items():
        change = estimate(own[:, 0] - control[:, 0])
        low, high = 100 * np.expm1([change.low, change.high])
        delay, *tails = (f"{ratio:.{decimals}f}" for ratio in np.exp(own.mean(axis=0)))
        against = "" if own is control else f"{low:+.1f} to {high:+.1f}"
        rows.append([name, delay, against, *tails, (own[:, 0] < 0).sum()])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS))
    parser.add_argument("--samples", type=int, default=2_000_000)
    parser.add_argument("--out", type=Path, default=Path("results/generalist-ablation"))
    args = parser.parse_args()
    groups = {"finished": {run.name: str(run) for run in FINISHED} | {"ppo": "ppo"}}
    groups |= {group: trained(group, args.samples, args.out) for group in args.groups}
    found = evaluate(
        [*RULES, *(run for runs in groups.values() for run in runs.values())], map(generate_network, NETWORKS)
    )
    rules = np.array([found[rule] for rule in RULES])
    best = rules[rules[..., 0].argmin(axis=0), range(len(NETWORKS))]
    for group, runs in groups.items():
        logs = {name: np.log(found[run] / best) for name, run in runs.items()}
        rows = against_the_first(logs, 2)
        header = ["delay", "against the first, %", "95th percentile", "mean of each seed's longest wait"]
        header += ["longest wait", f"networks won of {len(NETWORKS)}"]
        table([group, *header], rows)
    print("Figures are ratios to a network's better rule, as geometric means over the networks.")
    print("A network's longest wait is the maximum over all its seeds.")
