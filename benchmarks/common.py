"""What the benchmarks share. Run them on an idle machine, and trust the ratios more than the times."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import cmp_gym
from cmp_gym.scenarios.generated.sumo_files import ROUTES, routes_file, sumo_input
from cmp_gym.scenarios.load import load_scenario
from cmp_gym.scenarios.sumo_tools import sumo_home


def table(header: list[str], rows: list[list[object]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(f"\n{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n", flush=True)


def episode(env, agent: str = "c-mp", seed: int | list[int] = 0) -> tuple[float, dict]:
    """Seconds for one episode through the public interface, with its reset, and its last info."""
    player, start = cmp_gym.make_agent(agent, env), time.perf_counter()
    obs, _ = env.reset(seed=seed)
    truncated = False
    while not np.all(truncated):
        obs, _, _, truncated, info = env.step(player.act(obs))
    return time.perf_counter() - start, info


def write_arterial(folder: Path, horizon: int) -> None:
    """The SUMO files that our engine runs for seed 0."""
    scenario = load_scenario("arterial", {"horizon": horizon})
    (folder / "net.xml").write_bytes(sumo_input(scenario, scenario.road).files["net.xml"])
    (folder / ROUTES).write_bytes(routes_file(scenario.road, 0))


def sumo_rl_arterial(folder: Path, horizon: int, **options):
    os.environ["SUMO_HOME"] = str(sumo_home())
    from sumo_rl import SumoEnvironment

    files = {"net_file": str(folder / "net.xml"), "route_file": str(folder / ROUTES)}
    times = {"num_seconds": horizon, "delta_time": 6, "yellow_time": 3, "min_green": 3}
    return SumoEnvironment(**files, **times, sumo_seed=0, sumo_warnings=False, **options)


def in_new_process(script: str, *arguments: object, libsumo: bool = False) -> list[float]:
    """The numbers on the last line that ``script`` prints. sumo-rl picks TraCI or libsumo once a process."""
    env = os.environ | ({"LIBSUMO_AS_TRACI": "1"} if libsumo else {})
    command = [sys.executable, script, *map(str, arguments)]
    output = subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word) for word in output.splitlines()[-1].split()]
