"""The Gymnasium, vector and PettingZoo interfaces."""

import copy
import pickle
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.wrappers import FlattenObservation, NormalizeObservation, RecordEpisodeStatistics
from helpers import at_random, last_info, metrics, movement, steps
from pettingzoo.test import parallel_api_test, parallel_seed_test

import cmp_gym
from cmp_gym import InputError

IDS = [name for name in gym.registry if name.startswith("cmp_gym/") and "Network" not in name]
ENGINES = ["sumo", "fast"]
SMALL = {"signals": 2, "horizon": 120}


@pytest.mark.parametrize(("name", "engine"), [*((name, "sumo") for name in IDS), ("cmp_gym/Grid-v0", "fast")])
def test_every_id_passes_the_checker(name, engine):
    with gym.make(name, engine=engine, horizon=60) as env, warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True, skip_close_check=True)
        assert all(obs in env.observation_space for obs, _ in steps(env))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("engine", "display"), [("sumo", ""), ("fast", ""), ("fast", ":9")])
def test_the_checker_passes_with_no_options(make, monkeypatch, engine, display):
    monkeypatch.setenv("DISPLAY", display)
    check_env(make(engine=engine, **SMALL))
    with pytest.raises(InputError, match="sumo-gui"):
        make(engine=engine, render_mode="human")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("engine", ENGINES)
def test_gymnasiums_wrappers(engine):
    plain = gym.make("cmp_gym/Arterial-v0", engine=engine, render_mode="rgb_array_list", **SMALL)
    with RecordEpisodeStatistics(NormalizeObservation(FlattenObservation(plain))) as env:
        infos = [info for _, info in steps(env, lambda obs: [0, 0])]
        assert len(env.render()) == 21 and infos[-1]["episode"]["l"] == 20
    assert infos[-1]["episode"]["r"] == pytest.approx(sum(info["rewards"].sum() for info in infos))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_is_an_environment_of_its_own(make, engine, clone):
    env = make(engine=engine, render_mode="rgb_array", **SMALL)
    env.reset(seed=1), env.step([0, 2]), env.render()
    with clone(env) as twin:
        if engine == "sumo":
            with pytest.raises(ResetNeeded):
                twin.step([0, 2])
            twin.reset(seed=1), twin.step([0, 2])
        theirs = [twin.step([2, 0]) for _ in range(19)]
    assert data_equivalence(theirs, [env.step([2, 0]) for _ in range(19)], True)


def test_importing_is_light(start):
    code = "import sys, cmp_gym; print({'torch', 'matplotlib', 'libsumo'} & set(sys.modules))"
    assert start("-c", code).communicate()[0].strip() == "set()"


@pytest.mark.parametrize(("scenario", "engine"), [("arterial", "fast"), ("cologne3", "sumo")])
def test_pettingzoo(scenario, engine):
    env = cmp_gym.parallel_env(scenario, engine=engine, horizon=96)
    parallel_api_test(env, num_cycles=20)
    parallel_seed_test(lambda: cmp_gym.parallel_env(scenario, engine=engine, horizon=96), num_cycles=10)
    obs, _ = env.reset(seed=0)
    assert all(obs[agent] in env.observation_space(agent) for agent in env.agents)
    env.close()


@pytest.mark.parametrize("engine", ENGINES)
def test_interleaved_environments_give_what_each_gives_alone(make, engine):
    a, b = make(engine=engine, **SMALL), make(engine=engine, **SMALL, demand="high")
    together = list(zip(steps(a, seed=1), steps(b, seed=2), strict=True))
    assert data_equivalence(together, list(zip(list(steps(a, seed=1)), list(steps(b, seed=2)), strict=True)), True)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("mode", ["sync", "async", "vector_entry_point"])
def test_vectors_give_what_single_environments_give(make, engine, mode):
    vector = gym.make_vec("cmp_gym/Arterial-v0", 2, vectorization_mode=mode, engine=engine, **SMALL)
    together = metrics(vector, seed=5)["travel_time_s"]
    vector.close()
    single = make(engine=engine, **SMALL)
    assert together.tolist() == [metrics(single, seed=seed)["travel_time_s"] for seed in (5, 6)]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_restarts_as_gymnasiums_own_vector_does(mode):
    shared = {"id": "cmp_gym/Arterial-v0", "num_envs": 3, "engine": "fast", "signals": 2, "horizon": 30}
    ours = gym.make_vec(**shared, autoreset_mode=mode)
    theirs = gym.make_vec(**shared, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})
    ours.reset(seed=3), theirs.reset(seed=3), ours.action_space.seed(0)
    for _ in range(14):
        action = ours.action_space.sample()
        (obs, *rest, info), (their_obs, *their_rest, their_info) = ours.step(action), theirs.step(action)
        assert data_equivalence(obs, dict(their_obs), True) and info.keys() == their_info.keys()
        np.testing.assert_allclose(np.array(rest), np.array(their_rest), rtol=1e-6)


def test_same_seed_same_traffic_for_any_agent_engine_and_horizon(make):
    def departures(engine, agent, horizon):
        env = make(engine=engine, signals=2, horizon=horizon, record="accumulation")
        metrics(env, agent, seed=4)
        trips = env._simulation.engine.trips(0)
        return sorted((t, m) for t, m in zip(trips.depart, trips.first_movement, strict=True) if t < 150)

    assert departures("sumo", "q-mp", 150) == departures("fast", "random", 300) != []


def test_a_demand_profile_scales_the_arrivals(make):
    env = make(engine="fast", demand=3600, demand_profile={600: 0, 1200: 2}, horizon=1800)
    per_period = np.bincount(env._scenario.road.demand.draw(0).depart // 600)
    assert per_period == pytest.approx([600, 0, 1200], rel=0.12)


def test_the_arterial_has_the_papers_demand(make):
    network = make(engine="fast", demand="high").network
    entering = {start: 0 for start, _ in network.links if not start.startswith("J")}
    for (start, _), flow in zip(network.links, network.flow, strict=True):
        if start in entering:
            entering[start] += flow
    assert sum(entering.values()) == pytest.approx(7656) and entering["W-J1"] == pytest.approx(5 * entering["N3-J3"])


def test_rewards(make):
    def rewards(reward):
        obs, info = list(steps(make(engine="fast", signals=2, horizon=90, reward=reward), "q-mp"))[-1]
        return obs, info["rewards"]

    obs, delay = rewards("delay")
    east = slice(m := movement(make(engine="fast", signals=2).network, "J1 J2 N2"), m + 3)
    assert delay[0] == pytest.approx(-obs["delay"][:12].sum()) and delay[0] < 0
    assert rewards("queue")[1][1] == -obs["queue"][12:].sum()
    assert rewards("pressure")[1][0] == pytest.approx(-abs(obs["count"][:12].sum() - obs["count"][east].sum()))
    up, down = obs["count"] * (1 + obs["sms"]), obs["count"] * (1 - 0.6 * obs["sms"])
    assert rewards("c-mp-pressure")[1][0] == pytest.approx(-abs(up[:12].sum() - down[east].sum()))
    assert rewards(lambda obs, network: obs["phase"] + 1)[1].tolist() == (obs["phase"] + 1).tolist()


@pytest.mark.parametrize("engine", ENGINES)
def test_records_and_pictures(make, engine):
    env = make(engine=engine, **SMALL, record="trajectories,accumulation", render_mode="rgb_array")
    info, picture = last_info(env), env.render()
    assert info["metrics"] == metrics(make(engine=engine, **SMALL))
    present = info["accumulation"]["network"]
    assert present.iloc[-1] == info["metrics"]["vehicles"] - info["metrics"]["finished"]
    assert present.sum() == pytest.approx(3600 * info["metrics"]["total_travel_time_h"])
    assert (info["accumulation"]["minor_entries"] <= present).all()
    assert info["trajectories"].query("direction == 'eastbound'").groupby("vehicle")["x"].diff().min() >= 0
    assert picture.dtype == np.uint8 and (picture == (0, 114, 178)).all(axis=-1).any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizen": 5}, "Did you mean 'horizon'"),
        ({"horizon": -5}, "horizon = -5"),
        ({"demand": "huge"}, "demand = 'huge'"),
        ({"yellow": float("nan")}, "yellow"),
        ({"decision_interval": 2.5}, "multiple of the 1 s"),
        ({"reward": "dealy"}, "Did you mean 'delay'"),
        ({"features": ["speed"]}, "Unknown feature"),
        ({"engine": "quick"}, "Unknown engine"),
        ({"demand": 1e9}, "limit is 5,000,000"),
        ({"max_red": 2}, "shorter than one clearance"),
    ],
)
def test_a_wrong_setting_is_named(make, settings, message):
    with pytest.raises(InputError, match=message):
        make(**settings)


def test_a_wrong_action_is_named_and_costs_nothing(make):
    env = make(engine="fast", **SMALL)
    with pytest.raises(ResetNeeded):
        env.step([0, 0])
    env.reset(seed=0)
    for action, message in [
        ([0, 4], "'J2' has phases 0 to 3"),
        ([-1, 0], "asks for -1"),
        ([0], "shape"),
        ([0, 0.5], "whole"),
    ]:
        with pytest.raises(InputError, match=message):
            env.step(action)
    assert env.step([0, 0])[4]["time"] == 6


@pytest.mark.parametrize("engine", ENGINES)
def test_imperfect_sensing_changes_observations_and_no_metric(make, engine):
    def run(**sensing):
        env = make(engine=engine, signals=2, horizon=300, demand="high", **sensing)
        seen, infos = zip(*steps(env, at_random(env)), strict=True)
        return {name: np.array([obs[name] for obs in seen]) for name in seen[0]}, infos[-1]["metrics"]

    exact, result = run()
    assert data_equivalence((exact, result), run(connected_share=1, speed_noise=0, latency=0), True)
    (half, a), (noisy, b), (late, c) = run(connected_share=0.5), run(speed_noise=2), run(latency=6)
    assert a == b == c == result
    assert (half["count"] <= exact["count"]).all() and 0.4 < half["count"].sum() / exact["count"].sum() < 0.6
    assert (noisy["count"] == exact["count"]).all() and (noisy["sms"] != exact["sms"]).any()
    assert (late["count"][1:] == exact["count"][:-1]).all() and (late["phase"] == exact["phase"]).all()
    assert run(latency=2)[0]["outflow"][:-1].sum() < exact["outflow"].sum()


def test_the_action_masks_outlast_a_change_to_the_returned_observation(make):
    env = make(engine="fast", signals=1, demand=900, protocol="street").unwrapped
    obs, _ = env.reset(seed=0)
    obs["allowed"] = 0 * obs["allowed"]
    assert env.action_masks().all()
