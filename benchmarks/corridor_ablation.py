"""generalist-v2's training seeds, and short runs with one thing changed, on unseen generated corridors on detectors.

python benchmarks/corridor_ablation.py [--out FOLDER] [--samples N] [seeds] [recipe]
"""

import argparse
from pathlib import Path

import numpy as np
from common import table
from generalist_ablation import against_the_first, evaluate
from stable_baselines3.common.logger import configure

from cmp_gym.agents.learned.method import one_thread
from cmp_gym.agents.learned.policy_file import POLICY_FILE, policy_bytes
from cmp_gym.training.algorithms import make_learner
from cmp_gym.training.generated import generate_corridor
from cmp_gym.training.settings import load_training

CORRIDORS, RIVAL = range(40), "actuated-coordinated"
FINISHED = sorted((Path(__file__).parents[1] / "agents/generalist-v2").glob("seed-*"))
VARIANTS = {  # the first is the control
    "the recipe": {},
    "another seed": {},
    "without the further inputs": {"history": False},
    "without corridors and detectors": {"corridors": 0},
    "with the discount horizon of generalist": {"full_interval": 0},
}


def trained(name: str, samples: int, out: Path) -> str:
    """Its last weights, where ``train`` would keep the first ones if they validate better."""
    if not (file := out / name / POLICY_FILE).exists():
        keys = {"samples": samples, "seed": 1_000_000 + (name == "another seed")}
        config = load_training("generalist-v2", keys | {"hyperparameters": {"worlds": 100} | VARIANTS[name]})
        with one_thread():
            learner = make_learner(config)
            learner.learn(configure(None, []), lambda: None)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(policy_bytes(learner.weights()))
    return str(file.parent)


def compare(group: str, runs: dict[str, str]) -> None:
    found = evaluate([RIVAL, *runs.values()], (generate_corridor(seed, sensing="detectors") for seed in CORRIDORS))
    rows = against_the_first({name: np.log(found[run] / found[RIVAL])[:, :3] for name, run in runs.items()}, 3)
    table([group, "delay", "against the first, %", "95th percentile", "per-seed maximum wait", "corridors won"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=["seeds", "recipe"])
    parser.add_argument("--samples", type=int, default=2_000_000)
    parser.add_argument("--out", type=Path, default=Path("results/corridor-ablation"))
    args = parser.parse_args()
    if "seeds" in args.groups:
        rivals = {name: name for name in ("generalist", "c-mp-plus")}
        compare("seeds", {run.name: str(run) for run in FINISHED} | rivals)
    if "recipe" in args.groups:
        compare("recipe", {name: trained(name, args.samples, args.out) for name in VARIANTS})
    print(f"Figures are ratios to {RIVAL}, as geometric means over {len(CORRIDORS)} corridors.")
