"""protocol=street, judged by what the signals show."""

from itertools import groupby

import numpy as np
import pytest
from helpers import assert_safe, metrics, od_table, steps
from networks import build, crossroads, program

from cmp_gym import InputError, make_agent
from cmp_gym.scenarios.load import load_scenario

STREET = {"protocol": "street", "record": "trajectories"}


def unruly(env, seed):
    """Each signal asks for a random phase, and keeps asking for it for a random time."""
    rng, asked = np.random.default_rng(seed), np.zeros(env.network.n_signals, int)
    restless = rng.choice([1, 0.2, 0.01], len(asked))

    def act(obs):
        asked[:] = np.where(rng.random(len(asked)) < restless, rng.integers(env.network.phase_count), asked)
        return asked.copy()

    return act


def spells(values, wanted):
    """The lengths of the runs of ``wanted``, but for the first run and the last."""
    return [length for value, length in [(v, len(list(run))) for v, run in groupby(values)][1:-1] if value == wanted]


@pytest.mark.parametrize(
    ("engine", "scenario", "seed"),
    [("sumo", "arterial", 0), ("sumo", "cologne3", 1), *(("fast", s, k) for s in ("grid", "cologne3") for k in (2, 3))],
)
def test_no_sequence_of_actions_breaks_a_rule(make, engine, scenario, seed):
    env = make(scenario, engine=engine, horizon=600, **STREET, **{"signals": 4} if scenario == "arterial" else {})
    network, seen = env.network, list(steps(env, unruly(env, seed), seed))
    shown = seen[-1][1]["signals"].drop(columns="time", errors="ignore").to_numpy()
    for s in range(network.n_signals):
        states = ["".join("ryG"[aspect] for aspect in row) for row in shown[:, network.signal == s]]
        assert_safe(states, 3, all_red=1)
    assert min(length for own in shown.T for length in spells(own, 2)) >= 7

    queued, phases = (np.array([obs[name] for obs, _ in seen]) for name in ("queue", "phase"))
    red = shown[1::2] == 0  # at each decision
    assert max(length for own in (red & (queued > 0)).T for length in spells(own, True)) * 2 <= 120

    best, switches = network.service == network.service.max(axis=1, keepdims=True), np.argwhere(np.diff(phases, axis=0))
    for t, s in switches:
        old, new = phases[t : t + 2, s].astype(int)
        over = (old + np.arange(1, (new - old) % network.phase_count[s])) % network.phase_count[s]
        passed_over = (network.signal == s) & best[:, over].any(axis=1) & ~best[:, old] & ~best[:, new]
        assert not queued[t, passed_over].any()
    assert len(switches) > 10 * network.n_signals


@pytest.mark.parametrize("engine", ["sumo", "fast"])
def test_empty_phases_are_skipped_and_an_allowed_request_is_granted(make, tmp_path, engine):
    table = od_table(tmp_path, "W,E,500\nN1,S1,300")
    env = make(engine=engine, protocol="street", signals=1, od_table=table, horizon=400)
    agent, (obs, info), phases = make_agent("q-mp", env), env.reset(seed=0), set()
    while "metrics" not in info:
        (asked,) = action = agent.act(obs)
        assert env.network.allowed(obs)[0, asked]
        obs, *_, info = env.step(action)
        assert obs["phase"][0] == asked
        phases.add(asked)
    assert phases == {0, 2}


def test_clearances_by_the_ite_formulas_unless_the_files_give_them(tmp_path):
    # At 80 km/h, 1 + 22.2 / 6.1 = 4.6 s of yellow; at 30 km/h, the least of 3 s. Slow cars need longer to clear.
    fast, slow = (load_scenario("arterial", {"protocol": "street", "speed_limit": v}).network.timing for v in (80, 30))
    assert (fast.yellow.max(), slow.yellow.max()) == (5, 3) and 1 <= fast.all_red.max() < slow.all_red.max()
    stages = [(30, "GGrr"), (5, "yyrr"), (3, "rrrr"), (30, "rrGG")]
    path = crossroads(tmp_path, '<trip id="t" depart="0" from="WC" to="CE"/>', program("C", "p", *stages))
    timing = load_scenario(path, {"protocol": "street"}).network.timing
    # At 50 km/h, 1 + 13.9 / 6.1 = 3.3 s; and (11 m + 6.1 m) / 13.9 = 1.2 s.
    assert (timing.pair_yellow[0].tolist(), timing.pair_all_red[0].tolist()) == ([[0, 5], [4, 0]], [[0, 3], [2, 0]])


def test_walkers_get_their_walk_and_the_time_to_cross(tmp_path):
    path = build(tmp_path, **{"default.lanenumber": 3, "sidewalks.guess": True, "crossings.guess": True})
    timing = load_scenario(path, {"protocol": "street", "min_green": 4}).network.timing
    whole = timing.pedestrian_clearance + timing.pair_clearance
    assert timing.min_greens.max() == 7 and 0 <= whole[0, 0].max() - 6 * 3.2 / 1.07 < 2


@pytest.mark.parametrize("guarded", [True, False])
def test_no_yellow_trap(make, tmp_path, guarded):
    """Both ways have green, and then only the one from the left, for its lagging turn."""
    north, east, west = "GGgrrr" * 2, "rrrGGg" * 2, "rrrrrrrrrGGG"
    logic = program("A0", "p", (30, east), (10, west), (30, north))
    path = build(tmp_path, additional=logic, **{"no-turnarounds": True, "tls.set": "A0"})
    env = make(path, horizon=60, no_yellow_trap=guarded, **STREET)
    shown = list(steps(env, lambda obs: [int(obs["time"][0] > 15)]))[-1][1]["signals"].drop(
        columns="time", errors="ignore"
    )
    turn, oncoming = (
        shown.to_numpy()[:, env.network.links.index(m)] for m in [("B0A0", "A0bottom0"), ("left0A0", "A0B0")]
    )
    assert (turn == 1).any() and set(oncoming[turn == 1]) == {1 if guarded else 2}


def test_a_maximum_red_that_no_cycle_fits_is_refused():
    with pytest.raises(InputError, match="max_red"):
        load_scenario("arterial", {"protocol": "street", "max_red": 30})


@pytest.mark.parametrize("agent", ["fixed-time", "greedy", "q-mp", "c-mp", "c-mp-plus", "scats-l", "ppo"])
def test_nobody_waits_three_minutes_on_the_arterial(make, agent):
    interval = 1 if agent in ("fixed-time", "scats-l") else 2
    result = metrics(make(engine="fast", protocol="street", demand=4500, decision_interval=interval), agent)
    assert result["max_wait_s"] <= 180 and result["delay_s"] < 160
