"""Short training runs, each with one thing changed, and any finished runs, judged in towns that none has seen.

python benchmarks/generalist_ablation.py [--out FOLDER] [--samples N] [--runs FOLDER ...] [VARIANT ...]
"""

import argparse
from pathlib import Path

import numpy as np
from common import table

from cmp_gym.agents.episodes import play
from cmp_gym.agents.registry import resolve
from cmp_gym.envs.simulation import Simulation
from cmp_gym.training import train
from cmp_gym.training.worlds import make_world

WORLDS, SEEDS, RULES = range(60), [0, 1], ("greedy", "c-mp-plus")
SHIPPED = sorted(map(str, (Path(__file__).parents[1] / "agents/generalist").glob("seed-*")))
METRICS = ("delay_s", "p95_delay_s", "max_wait_s")
SHORT = {"worlds": 200, "minibatches": 30}
VARIANTS = {
    "as it is": {},
    "another seed": {},
    "Adam": {"soap": False},
    "no messages": {"messages": False},
    "no timing inputs": {"timing": False},
    "no memory": {"memory": False},
    "costs not centred": {"centred": False},
    "no shared credit": {"downstream": 0, "upstream": 0},
    "a tenth of the entropy bonus": {"ent_coef": 0.015},
}


def judged(agents: list[str]) -> dict[str, np.ndarray]:
    """For each agent, its metrics [worlds, METRICS] on the fast engine."""
    specs, found = {name: resolve(name) for name in agents}, {name: [] for name in agents}
    for world in map(make_world, WORLDS):
        simulation = Simulation(world, "fast", len(SEEDS))
        for name, spec in specs.items():
            results = play(simulation, spec.build(world.network), SEEDS)
            found[name].append([np.mean([result["metrics"][metric] for result in results]) for metric in METRICS])
    return {name: np.array(rows) for name, rows in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variants", nargs="*", default=list(VARIANTS))
    parser.add_argument("--runs", nargs="*", default=[*SHIPPED, "ppo"])
    parser.add_argument("--samples", type=int, default=2_000_000)
    parser.add_argument("--out", type=Path, default=Path("results/generalist-ablation"))
    args = parser.parse_args()
    agents = {name: name for name in args.runs}
    for name in args.variants if args.samples else ():
        keys = {"samples": args.samples, "evaluations": 1, "validation_seeds": 1, "envs": 4}
        keys["seed"] = 1_000_001 if name == "another seed" else 1_000_000
        agents[name] = str(train("generalist", out=args.out / name, hyperparameters=SHORT | VARIANTS[name], **keys))
    found = judged([*RULES, *agents.values()])
    rules = np.array([found[rule] for rule in RULES])
    best = rules[rules[..., 0].argmin(axis=0), range(len(WORLDS))]
    rows = []
    for name, agent in agents.items():
        logs = np.log(found[agent] / best)
        rows.append([name, *(f"{np.exp(mean):.3f}" for mean in logs.mean(axis=0)), (logs[:, 0] < 0).sum()])
    table(["over the best rule's", "delay", "95th percentile", "longest wait", f"towns won of {len(WORLDS)}"], rows)
