import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import metrics

import cmp_gym

SMALL = {"signals": 2, "demand": 2600, "horizon": 300}
HARD = {"sensing": "detectors", "latency": 8, "lane_readings": True, "protocol": "street", "controlled": ["J2"]}


def run(env, obs, count):
    """By the time alone, so that no agent's memory matters."""
    history = []
    for _ in range(count):
        obs, reward, *_ = env.step(np.broadcast_to(obs["time"] // 30 % 4, obs["phase"].shape))
        history.append(obs | {"reward": np.asarray(reward)})
    return history


def row(history, env):
    return [{key: values[env] for key, values in obs.items()} for obs in history]


@pytest.mark.parametrize("settings", [{}, HARD, {"lane_readings": True, "vehicle_readings": True}])
def test_a_state_and_a_fork_go_on_as_the_episode_does(make, settings):
    env = make(engine="fast", **SMALL, **settings)
    obs = run(env, env.reset(seed=0)[0], 20)[-1]
    state, fork = pickle.loads(pickle.dumps(env.get_state())), env.fork(3)
    expected = run(env, obs, 15)
    for _ in range(2):
        np.testing.assert_equal(run(env, env.set_state(state), 15), expected)
    np.testing.assert_equal(row(run(fork, fork.latest_observation(), 15), 2), expected)


@pytest.mark.parametrize("scenario", ["arterial", "cologne1"])
def test_a_seeded_fork_keeps_the_present_and_draws_the_future(make, scenario):
    env = make(scenario, engine="fast", horizon=900)
    obs = run(env, env.reset(seed=0)[0], 40)[-1]
    fork = env.fork(3, seed=[5, 6, 5])
    np.testing.assert_array_equal(fork.latest_observation()["count"][1], obs["count"])
    copy = pickle.loads(pickle.dumps(fork))
    futures, true = run(fork, fork.latest_observation(), 30), run(env, obs, 30)
    np.testing.assert_equal(row(futures, 0), row(futures, 2))
    np.testing.assert_equal(run(copy, copy.latest_observation(), 30), futures)
    counts = [np.array([own["count"] for own in history]) for history in (row(futures, 0), row(futures, 1), true)]
    assert len({own.tobytes() for own in counts}) == 3
    assert counts[0].sum() == pytest.approx(counts[2].sum(), rel=0.35)


def test_a_new_future_keeps_the_incidents_that_have_begun_and_has_no_others(make):
    incidents = [{"kind": "speed", "factor": 0.5, "start": 30}, {"kind": "surge", "factor": 5, "start": 150}]
    env = make(engine="fast", incidents=incidents, **SMALL)
    run(env, env.reset(seed=0)[0], 20)
    ends = []
    for fork in (env.fork(1), env.fork(1, seed=3)):
        run(fork, fork.latest_observation(), 29)
        ends.append(fork.step(np.zeros((1, 2), int)))
    assert ends[0][4]["metrics"]["vehicles"] > 2 * ends[1][4]["metrics"]["vehicles"]
    assert [own["kind"] for own in ends[1][4]["incidents"][0]] == ["speed"] and ends[1][0]["sms"].max() < 0.51


def test_a_batch_and_pettingzoo_plan_too_and_sumo_says_that_it_cannot(make):
    batch = gym.make_vec("cmp_gym/Arterial-v0", 2, engine="fast", **SMALL)
    obs = run(batch, batch.reset(seed=0)[0], 10)[-1]
    state, fork = batch.get_state(), batch.fork(2)
    expected = run(batch, obs, 5)
    np.testing.assert_equal(run(batch, batch.set_state(state), 5), expected)
    np.testing.assert_equal(row(run(fork, fork.latest_observation(), 5), 2), row(expected, 1))
    zoo = cmp_gym.parallel_env("arterial", engine="fast", **SMALL)
    zoo.reset(seed=0)
    saved, after = zoo.get_state(), zoo.step({"J1": 1, "J2": 2})[0]
    zoo.set_state(saved)
    np.testing.assert_equal(zoo.step({"J1": 1, "J2": 2})[0], after)
    for call, message in [
        (lambda: zoo.set_state(state), "another scenario, settings or batch size"),
        (lambda: zoo.fork(0), "whole number of copies"),
        (lambda: zoo.fork(2, seed=[1]), "a list of 2"),
        (make(engine="sumo", **SMALL).get_state, "needs engine 'fast'"),
    ]:
        with pytest.raises(cmp_gym.InputError, match=message):
            call()


class Forecaster(cmp_gym.Agent):
    """Notes what its model has now, and what it expects after the next step."""

    planning = True
    notes = []

    def act(self, obs):
        action = np.broadcast_to(obs["time"] // 30 % 4, obs["phase"].shape)
        fork = self.traffic_model.fork(1, seed=1)
        now, later = fork.latest_observation(), fork.step(action[None])[0]
        self.notes.append([obs["count"], now["count"][0], obs["outflow"], later["outflow"][0]])
        return action


@pytest.mark.parametrize("engine", ["fast", "sumo"])
def test_a_planners_model_has_the_sensed_vehicles_and_foresees_the_next_step(engine):
    Forecaster.notes.clear()
    assert cmp_gym.compare("arterial", [Forecaster], seeds=1, engine=engine, jobs=1, **SMALL).failures.empty
    count, modelled, outflow, forecast = np.array(Forecaster.notes).swapaxes(0, 1)
    assert np.abs(count - modelled).sum() < 0.05 * count.sum()
    assert np.abs(outflow[1:] - forecast[:-1]).sum() < 0.25 * outflow.sum()


def test_a_planners_model_does_not_know_a_citys_departures(make):
    env = make("cologne1", engine="fast", horizon=200)
    agent = cmp_gym.make_agent(Forecaster, env)
    agent.act(env.reset(seed=0)[0])
    modelled, true = (run(own, own.latest_observation(), 15)[-1] for own in (agent.traffic_model.fork(1), env.fork(1)))
    assert modelled["count"].sum() > 0 and not np.array_equal(modelled["position"], true["position"])


@pytest.mark.parametrize("settings", [{}, {"sensing": "detectors"}])
def test_rollout_improves_a_weak_rule_and_the_oracle_does_too(make, settings):
    agents = "q-mp", "rollout:base=q-mp,futures=2", "rollout:base=q-mp,oracle=true"
    base, rollout, oracle = (metrics(make(engine="fast", **SMALL, **settings), own)["delay_s"] for own in agents)
    assert rollout < 0.95 * base and oracle < 0.9 * base


def test_where_phases_keep_their_order_a_trial_lasts_twice_as_long(make):
    env = make(engine="fast", **SMALL, protocol="street")
    default, long, short = (
        metrics(env, f"rollout:base=greedy,oracle=true{own}")["delay_s"] for own in ("", ",seconds=80", ",seconds=40")
    )
    assert default == long != short and default < metrics(env, "greedy")["delay_s"]


def test_an_oracle_is_labelled_and_refused_on_sumo():
    agents, settings = {"mine": "rollout:oracle=true,base=c-mp"}, {"seeds": 1, "jobs": 1, **SMALL, "horizon": 30}
    assert set(cmp_gym.compare("arterial", agents, engine="fast", **settings).summary["agent"]) == {"mine (oracle)"}
    with pytest.raises(cmp_gym.InputError, match="only on the fast engine"):
        cmp_gym.compare("arterial", agents, engine="sumo", **settings)
