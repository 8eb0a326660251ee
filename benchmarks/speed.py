"""Steps a second on the arterial: our two engines, sumo-rl and bare SUMO."""

import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
from common import in_new_process, sumo_rl_arterial, table, write_arterial

import cmp_gym

ARTERIAL, HORIZON, BATCH, REPEATS = "cmp_gym/Arterial-v0", 900, 256, 3
STEPS, TURN, ROUNDS = 600, 30, 9
START = f"""import time; start = time.perf_counter()
import gymnasium as gym, cmp_gym
env = gym.make("{ARTERIAL}", engine="fast"); env.reset(); env.step([0] * 8)
print(time.perf_counter() - start)"""


def ours(actions: np.ndarray, **settings) -> float:
    with gym.make(ARTERIAL, horizon=HORIZON + 6, **settings) as env:
        env.reset(seed=0)
        start = time.perf_counter()
        for action in actions:
            env.step(action)
        return time.perf_counter() - start


def bare(folder: Path, actions: np.ndarray) -> float:
    import libsumo

    files = ["-n", str(folder / "net.xml"), "-r", str(folder / "routes.xml")]
    libsumo.start(["sumo", *files, "--time-to-teleport=-1", "--no-step-log", "--no-warnings"])
    names = sorted(libsumo.trafficlight.getIDList())
    greens = [phase.state for phase in libsumo.trafficlight.getAllProgramLogics(names[0])[0].phases[::2]]
    start, shown = time.perf_counter(), actions[0] * 0
    for step, action in enumerate(actions):
        for name, old, new in zip(names, shown, action, strict=True):
            if old != new or not step:
                libsumo.trafficlight.setRedYellowGreenState(name, greens[old].replace("G", "y" if old != new else "G"))
        libsumo.simulationStep(6 * step + 3)
        for name, old, new in zip(names, shown, action, strict=True):
            if old != new:
                libsumo.trafficlight.setRedYellowGreenState(name, greens[new])
        libsumo.simulationStep(6 * step + 6)
        shown = action
    return time.perf_counter() - start


def theirs(folder: Path, actions: np.ndarray, kind: str) -> float:
    options = {} if kind == "default" else {"observation_class": cmp_gym.SumoRlObservation}
    if kind == "stripped":
        options |= {"add_system_info": False, "add_per_agent_info": False, "reward_fn": "queue"}
    env = sumo_rl_arterial(folder, HORIZON + 6, **options)
    env.reset()
    start = time.perf_counter()
    for action in actions:
        env.step(dict(zip(sorted(env.ts_ids), action.tolist(), strict=True)))
    seconds = time.perf_counter() - start
    env.close()
    return seconds


def same_signals() -> None:
    with gym.make(ARTERIAL, horizon=HORIZON) as env:
        agent, (obs, _), actions = cmp_gym.make_agent("c-mp", env), env.reset(seed=0), []
        for _ in range(HORIZON // 6):
            actions.append(agent.act(obs))
            obs = env.step(actions[-1])[0]
    with tempfile.TemporaryDirectory() as folder:
        write_arterial(Path(folder), HORIZON)
        np.save(Path(folder) / "actions.npy", actions)

        def other(kind: str) -> float:
            return in_new_process(__file__, folder, kind, libsumo=True)[0]

        runs = {
            "cmp-gym on SUMO, everything observed": lambda: ours(actions),
            "cmp-gym on SUMO; count, queue, SMS": lambda: ours(actions, features="count,queue,sms"),
            "bare SUMO, nothing observed": lambda: other("bare"),
            "sumo-rl on libsumo; count, queue, SMS": lambda: other("observing"),
            "the same, with its infos off and its cheapest reward": lambda: other("stripped"),
        }
        # In turns, so that a slow spell of the machine does not fall on one of them.
        rounds = [[run() for run in runs.values()] for _ in range(ROUNDS)]
        seconds = dict(zip(runs, np.median(rounds, axis=0), strict=True))
        seconds["sumo-rl as it comes (TraCI)"] = in_new_process(__file__, folder, "default")[0]
    first = next(iter(seconds.values()))
    rows = [[name, f"{len(actions) / value:.1f}", f"{value / first:.2f}"] for name, value in seconds.items()]
    table([f"the same signal sequence, {HORIZON} s", "steps/s", "time, relative"], rows)


def engines() -> None:
    """They take short turns, so that a slow spell of the machine falls on all alike."""
    envs = {
        "SUMO": (gym.make(ARTERIAL), 1),
        "fast, one environment": (gym.make(ARTERIAL, engine="fast"), 1),
        f"fast, {BATCH} environments, 1 core": (gym.make_vec(ARTERIAL, BATCH, engine="fast", threads=1), BATCH),
        f"fast, {BATCH} environments, 2 cores": (gym.make_vec(ARTERIAL, BATCH, engine="fast", threads=2), BATCH),
    }
    players = {name: cmp_gym.make_agent("c-mp", env) for name, (env, _) in envs.items()}
    seconds, obs, infos = dict.fromkeys(envs, 0.0), {}, {}
    for env, _ in envs.values():  # starts SUMO, and loads the compiled code
        env.reset(seed=0)
        env.step(env.action_space.sample())
    for seed, turn, name in product(range(REPEATS), range(STEPS // TURN), envs):
        env, start = envs[name][0], time.perf_counter()
        if turn == 0:
            obs[name], _ = env.reset(seed=seed)
        for _ in range(TURN):
            obs[name], _, _, _, infos[name] = env.step(players[name].act(obs[name]))
        seconds[name] += (time.perf_counter() - start) / REPEATS
    rates, rows = {name: STEPS * size / seconds[name] for name, (_, size) in envs.items()}, []
    for name, (env, _) in envs.items():
        env.close()
        updates = np.sum(infos[name]["metrics"]["total_travel_time_h"]) * 3600 / seconds[name]
        rows.append([name, f"{rates[name]:,.0f}", f"{rates[name] / rates['SUMO']:.0f}", f"{updates / 1e6:.2f}"])
    table(["an hour with c-mp acting", "steps/s", "times SUMO", "M vehicle-updates/s"], rows)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        where, what = Path(sys.argv[1]), sys.argv[2]
        sequence = np.load(where / "actions.npy")
        print(bare(where, sequence) if what == "bare" else theirs(where, sequence, what))
    else:
        same_signals()
        engines()
        starts = [float(subprocess.check_output([sys.executable, "-c", START])) for _ in range(REPEATS)]
        print(f"From a new process to the fast engine's first step, with the code cached: {min(starts):.1f} s")
