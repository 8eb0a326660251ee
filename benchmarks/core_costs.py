"""What the fast engine costs beside its steps: growth with the network, memory, copying a state, and starting.

python benchmarks/core_costs.py [--reference PYTHON] [--large SCENARIO] [--only PART ...]

PYTHON is an interpreter that has an earlier release installed, and SCENARIO a large imported network. Every figure
comes from a new process.
"""

import argparse
import copy
import gc
import json
import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import gymnasium as gym
import numpy as np
import psutil
from common import episode, table
from other_networks import generate

NETWORK = "cmp_gym/Network-v0"
GRIDS = {(5, 5): 40, (10, 10): 10, (20, 10): 5, (40, 25): 1}  # with environments, so that each batch has 1,000 signals
START = """import sys, time; start = time.perf_counter()
import gymnasium as gym, cmp_gym
env = gym.make("cmp_gym/Network-v0", scenario=sys.argv[1], engine="fast")
env.reset(seed=0); env.step(env.action_space.sample())
print(time.perf_counter() - start)"""


def update_ns(batch: int, settings: dict) -> float:
    """The quickest of three runs on the same seeds, since the first has to load their trips."""
    env = gym.make_vec(NETWORK, batch, engine="fast", threads=1, **settings)
    seconds, info = min((episode(env) for _ in range(3)), key=lambda result: result[0])
    return 1e9 * seconds / (info["metrics"]["total_travel_time_h"].sum() * 3600)


def memory_mb(batch: int, settings: dict) -> float:
    """What the process gains for each environment of a batch, once the scenario is loaded."""
    episode(gym.make_vec(NETWORK, 2, engine="fast", threads=1, **settings))
    gc.collect()
    before = psutil.Process().memory_info().rss
    episode(env := gym.make_vec(NETWORK, batch, engine="fast", threads=1, **settings))
    gained = psutil.Process().memory_info().rss - before
    env.close()
    return gained / batch / 2**20


def copy_ms(whole: bool) -> float:
    """Halfway through an episode of cologne8: the whole environment, or the engine's state."""
    env = gym.make("cmp_gym/Cologne8-v0", engine="fast", protocol="resco").unwrapped
    env.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(180):
        env.step(rng.integers(env.network.phase_count))
    value = env if whole else env._simulation.engine
    return 1000 * min(timeit.repeat(lambda: copy.deepcopy(value), number=20, repeat=5)) / 20


def ask(python: str, function: str, *arguments: object) -> str:
    command = [python, "-W", "ignore", __file__, "--call", json.dumps([function, *arguments])]
    return f"{float(subprocess.check_output(command)):.3g}"


def growth(pythons: dict[str, str], _: str | None) -> None:
    """The demand grows with the side. The largest networks have about half the vehicles a signal of the smallest."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for (across, down), batch in GRIDS.items():
            options = {"grid": True, "grid.x-number": across, "grid.y-number": down, "grid.length": 200}
            options |= {"grid.attach-length": 150, "default.lanenumber": 2, "tls.guess": True}
            routed = {"scenario": str(generate(Path(folder) / f"{across}-{down}", options, 400 * (across + down)))}
            generated = {"scenario": "grid", "columns": across, "rows": down, "horizon": 1800}
            costs = [ask(sys.executable, "update_ns", batch, settings) for settings in (routed, generated)]
            rows.append([across * down, batch, *costs])
    table(["signals", "environments", "ns an update, trips routed at departure", "on a generated grid"], rows)


def memory(pythons: dict[str, str], _: str | None) -> None:
    cities = [{"scenario": city, "protocol": "resco"} for city in ("cologne8", "ingolstadt21")]
    cases = zip((512, 512, 64), [{"scenario": "arterial"}, *cities], strict=True)
    rows = [[own["scenario"], *(ask(p, "memory_mb", batch, own) for p in pythons.values())] for batch, own in cases]
    table(["MB an environment", *pythons], rows)


def copying(pythons: dict[str, str], _: str | None) -> None:
    parts = {"the state": False, "the whole environment": True}
    rows = [[name, *(ask(python, "copy_ms", whole) for python in pythons.values())] for name, whole in parts.items()]
    table(["ms to copy, on cologne8", *pythons], rows)


def starting(pythons: dict[str, str], large: str | None) -> None:
    rows = []
    for scenario in filter(None, ("arterial", "ingolstadt21", large)):
        rows.append([scenario])
        for python in pythons.values():
            with tempfile.TemporaryDirectory() as cache:
                env = os.environ | {"CMP_GYM_CACHE": cache, "NUMBA_CACHE_DIR": cache}
                command = [python, "-P", "-W", "ignore", "-c", START, scenario]
                first, *later = (float(subprocess.check_output(command, env=env)) for _ in range(3))
            rows[-1].append(f"{first:.1f}; {min(later):.1f}")
    table(["s to the first step: the first time; cached", *pythons], rows)


PARTS = {part.__name__: part for part in (growth, memory, copying, starting)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference")
    parser.add_argument("--large")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--call", type=json.loads, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.call:
        print({own.__name__: own for own in (update_ns, memory_mb, copy_ms)}[given.call[0]](*given.call[1:]))
        sys.exit()
    for name in given.only:
        PARTS[name](
            {"this release": sys.executable} | ({"the earlier": given.reference} if given.reference else {}),
            given.large,
        )
