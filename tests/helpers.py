import time
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import yaml

import cmp_gym
from cmp_gym.scenarios.sumo_tools import run_tool
from cmp_gym.traffic.features import FEATURES

ROOT = Path(__file__).parent.parent
NETS = Path(find_spec("sumo_rl").origin).parent / "nets"


def steps(env, agent="c-mp", seed=0):
    """Each step's observation and info. ``agent`` is a name, or a function of the observation."""
    act = cmp_gym.make_agent(agent, env).act if isinstance(agent, str) else agent
    obs, _ = env.reset(seed=seed)
    truncated = False
    while not np.all(truncated):
        obs, _, _, truncated, info = env.step(act(obs))
        yield obs, info


def last_info(env, agent="c-mp", seed=0):
    return list(steps(env, agent, seed))[-1][1]


def metrics(env, agent="c-mp", seed=0):
    return last_info(env, agent, seed)["metrics"]


def at_random(env, seed=0):
    rng = np.random.default_rng(seed)
    return lambda obs: rng.integers(env.network.phase_count, size=obs["phase"].shape)


def observation(network, **given):
    """Zeros, but for the entries given as ``name={index: value}``."""
    obs = {name: np.zeros(network.n_movements, np.float32) for name in FEATURES}
    obs |= {name: np.zeros(network.n_signals, np.float32) for name in ("phase", "phase_age")}
    obs["time"] = np.zeros(1, np.float32)
    for name, entries in given.items():
        obs[name][list(entries)] = list(entries.values())
    return obs


def movement(network, route):
    """By the three nodes that it passes: "W J1 J2"."""
    a, b, c = route.split()
    return network.links.index((f"{a}-{b}", f"{b}-{c}"))


def od_table(folder, text):
    (folder / "od.csv").write_text(text)
    return folder / "od.csv"


def plain_sumo(folder, **options):
    """The trips of SUMO run by itself."""
    output = {"tripinfo-output": folder / "trips.xml", "precision": 3, "time-to-teleport": -1}
    everyone = {f"tripinfo-output.write-{kind}": True for kind in ("unfinished", "undeparted")}
    run_tool("sumo", options | output | everyone)
    return [trip.attrib for trip in ElementTree.parse(folder / "trips.xml").iter("tripinfo")]


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)


def assert_safe(states, yellow, all_red=0, crossings=()):
    """``states`` has one signal's state for each time step; the durations are in steps."""
    turned_red = []
    for link in set(range(len(states[0]))) - set(crossings):
        shown = "".join(state[link] for state in states)
        for t in range(1, len(shown)):
            if shown[t] in "rs" and shown[t - 1] not in "rs":
                assert shown[max(t - yellow, 0) : t] == "y" * yellow, shown[: t + 1][-20:]
                turned_red.append(t)
    assert turned_red
    for t in range(1, len(states)):
        if any(a in "rs" and b in "Gg" for a, b in zip(states[t - 1], states[t], strict=True)):
            assert "y" not in states[t] and not any(0 <= t - red < all_red for red in turned_red)


def shown_states(env, seed=0):
    """What SUMO shows under random actions, by signal, when the decision interval is one time step."""
    engine, states = env._simulation.engine, []
    for _, info in steps(env, at_random(env, seed)):
        states += [] if "metrics" in info else [engine._call("states")]
    return list(zip(*states, strict=True))


def write_yaml(path, **keys):
    path.write_text(yaml.safe_dump({"version": 1, **keys}, sort_keys=False))
    return path
