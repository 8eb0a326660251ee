"""The fast engine against our SUMO engine, through the public interface, with c-mp acting."""

import subprocess
import sys
import time
from itertools import product

import gymnasium as gym
import numpy as np
from common import table

import cmp_gym
from cmp_gym.engines.fast import engine

NETWORK, TURNS = "cmp_gym/Network-v0", 20
BATCHES = {
    "cologne1": 256,
    "cologne3": 256,
    "cologne8": 256,
    "ingolstadt1": 256,
    "ingolstadt7": 128,
    "ingolstadt21": 64,
}
START = """import time; start = time.perf_counter()
import gymnasium as gym, cmp_gym
env = gym.make("{}", scenario="{}", engine="fast"); env.reset(); env.step(env.action_space.sample())
print(time.perf_counter() - start)"""


def race(envs: list) -> list[tuple[float, float]]:
    """Episodes a second and vehicle-updates a second, with the reset and the metrics.

    They take short turns, so that a slow spell of the machine falls on all alike.
    """
    players = [cmp_gym.make_agent("c-mp", env) for env in envs]
    seconds, obs, infos = np.zeros(len(envs)), {}, {}
    for env in envs:  # starts SUMO, and loads the compiled code
        env.reset(seed=0)
        env.step(env.action_space.sample())
    for turn, k in product(range(TURNS), range(len(envs))):
        start = time.perf_counter()
        if turn == 0:
            obs[k], infos[k] = envs[k].reset(seed=0)
        while np.max(infos[k]["time"]) < 3600 * (turn + 1) / TURNS:
            obs[k], _, _, _, infos[k] = envs[k].step(players[k].act(obs[k]))
        seconds[k] += time.perf_counter() - start
    for env in envs:
        env.close()
    hours = [np.atleast_1d(info["metrics"]["total_travel_time_h"]) for info in infos.values()]
    return [(len(own) / took, own.sum() * 3600 / took) for own, took in zip(hours, seconds, strict=True)]


def measure(name: str, batch: int, **settings) -> list[float]:
    made = {"scenario": name, **settings}
    singles = [gym.make(NETWORK, engine=kind, **made) for kind in ("sumo", "fast")]
    batches = [gym.make_vec(NETWORK, batch, engine="fast", threads=threads, **made) for threads in (1, 2)]
    (sumo, _), (alone, _), (one, updates), (two, _) = race(singles + batches)
    return [batch, 1 / sumo, alone / sumo, one / sumo, updates / 1e6, two / one]


def on_lanes(batch: int, **settings) -> list[float]:
    """The arterial without its own kernels, to show what those are worth."""
    plain, engine.plain = engine.plain, lambda _: False
    try:
        return measure("arterial", batch, **settings)
    finally:
        engine.plain = plain


if __name__ == "__main__":
    rows = {name: measure(name, batch, protocol="resco") for name, batch in BATCHES.items()}
    rows["median of the six"] = np.median(list(rows.values()), axis=0)
    rows["arterial"], rows["arterial, on the lane model"] = measure("arterial", 256), on_lanes(32)
    header = ["an hour", "batch", "SUMO, s", "one environment, times SUMO", "a batch on one core, times SUMO"]
    formats = (".0f", ".1f", ".0f", ".0f", ".1f", ".2f")
    cells = [[name, *map(format, row, formats)] for name, row in rows.items()]
    table([*header, "M vehicle-updates/s", "two cores against one"], cells)
    for name in ("arterial", "ingolstadt21"):
        starts = [float(subprocess.check_output([sys.executable, "-c", START.format(NETWORK, name)])) for _ in range(3)]
        print(f"From a new process to the first step on {name}, with everything cached: {min(starts):.1f} s")
