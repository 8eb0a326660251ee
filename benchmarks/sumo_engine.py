"""Steps a second on the arterial, for one sequence of signals: our SUMO engine, sumo-rl and bare SUMO."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import gymnasium as gym
import numpy as np
from common import sumo_rl_arterial, table, write_arterial

import cmp_gym

ARTERIAL, HORIZON, TURN, ROUNDS = "cmp_gym/Arterial-v0", 900, 10, 5
KINDS = {
    "ours": "cmp-gym on SUMO, everything observed",
    "bare": "bare SUMO, nothing observed",
    "observing": "sumo-rl on libsumo; count, queue, SMS",
    "stripped": "the same, with its infos off and its cheapest reward",
    "default": "sumo-rl as it comes (TraCI)",
}
Step = Callable[[np.ndarray], object]


def ours() -> Step:
    env = gym.make(ARTERIAL, horizon=HORIZON + 6)
    env.reset(seed=0)
    return env.step


def bare(folder: Path) -> Step:
    import libsumo

    files = ["-n", str(folder / "net.xml"), "-r", str(folder / "routes.xml")]
    libsumo.start(["sumo", *files, "--time-to-teleport=-1", "--no-step-log", "--no-warnings"])
    lights = libsumo.trafficlight
    shown = dict.fromkeys(sorted(lights.getIDList()), 0)
    greens = [phase.state for phase in lights.getAllProgramLogics(next(iter(shown)))[0].phases[::2]]
    for name in shown:
        lights.setRedYellowGreenState(name, greens[0])

    def step(action: np.ndarray) -> None:
        new = {name: phase for name, phase in zip(shown, action, strict=True) if phase != shown[name]}
        for name in new:
            lights.setRedYellowGreenState(name, greens[shown[name]].replace("G", "y"))
        libsumo.simulationStep(libsumo.simulation.getTime() + 3)
        for name, phase in new.items():
            lights.setRedYellowGreenState(name, greens[phase])
        libsumo.simulationStep(libsumo.simulation.getTime() + 3)
        shown.update(new)

    return step


def theirs(folder: Path, kind: str) -> Step:
    options = {} if kind == "default" else {"observation_class": cmp_gym.SumoRlObservation}
    if kind == "stripped":
        options |= {"add_system_info": False, "add_per_agent_info": False, "reward_fn": "queue"}
    env = sumo_rl_arterial(folder, HORIZON + 6, **options)
    env.reset()
    return lambda action: env.step(dict(zip(sorted(env.ts_ids), action.tolist(), strict=True)))


def contend(folder: Path, kind: str) -> None:
    """A turn for each line of input. sumo-rl picks TraCI or libsumo once a process, so each has its own."""
    step = ours() if kind == "ours" else bare(folder) if kind == "bare" else theirs(folder, kind)
    for turn in np.load(folder / "actions.npy").reshape(-1, TURN, 8):
        print("ready", flush=True)
        input()
        start = time.perf_counter()
        for action in turn:
            step(action)
        print("took", time.perf_counter() - start, flush=True)


def race(folder: Path, kinds: list[str]) -> dict[str, float]:
    """They take short turns, so that a slow spell of the machine falls on all alike."""

    def read(process: subprocess.Popen, word: str) -> str:
        return next(line for line in process.stdout if line.startswith(word))

    with ExitStack() as stack:
        processes, seconds = {}, dict.fromkeys(kinds, 0.0)
        for kind in kinds:
            env = os.environ | ({} if kind == "default" else {"LIBSUMO_AS_TRACI": "1"})
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": env}
            processes[kind] = stack.enter_context(subprocess.Popen([sys.executable, __file__, folder, kind], **pipes))
        for _ in range(HORIZON // 6 // TURN):
            for process in processes.values():
                read(process, "ready")
            for kind, process in processes.items():
                print(file=process.stdin, flush=True)
                seconds[kind] += float(read(process, "took").split()[1])
    return seconds


def main() -> None:
    with gym.make(ARTERIAL, horizon=HORIZON) as env:
        agent, (obs, _), actions = cmp_gym.make_agent("c-mp", env), env.reset(seed=0), []
        for _ in range(HORIZON // 6):
            actions.append(agent.act(obs))
            obs = env.step(actions[-1])[0]
    with tempfile.TemporaryDirectory() as name:
        write_arterial(Path(name), HORIZON)
        np.save(Path(name) / "actions.npy", actions)
        rounds = [race(Path(name), list(KINDS)[: None if k == 0 else -1]) for k in range(ROUNDS)]
    rows = []
    for kind, label in KINDS.items():
        seconds, relative = np.median([(r[kind], r[kind] / r["ours"]) for r in rounds if kind in r], axis=0)
        rows.append([label, f"{len(actions) / seconds:.0f}", f"{relative:.2f}"])
    table([f"the same signal sequence, {HORIZON} s", "steps/s", "time, relative"], rows)


if __name__ == "__main__":
    contend(Path(sys.argv[1]), sys.argv[2]) if sys.argv[1:] else main()
