"""Agents whose actions need more from an environment than their numbers."""

import warnings
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
from helpers import metrics

import cmp_gym
from cmp_gym import InputError

SMALL = {"signals": 2, "horizon": 90}


@pytest.mark.parametrize("name", ["fixed-time", "scats-l", "sotl"])
def test_an_agent_of_every_second_warns_of_a_longer_interval(make, name):
    with pytest.warns(UserWarning, match="decision_interval=1"):
        cmp_gym.make_agent(name, make(engine="fast"))
    with warnings.catch_warnings(action="error"):
        cmp_gym.make_agent(name, make(engine="fast", decision_interval=1))


@pytest.mark.parametrize("name", ["native", "actuated"])
def test_pettingzoo_gives_gymnasiums_result_however_the_action_is_split(make, name):
    expected = metrics(make(**SMALL), name)
    with closing(cmp_gym.parallel_env("arterial", **SMALL)) as env:
        agent = cmp_gym.make_agent(name, env)
        for split in (iter, np.ndarray.tolist, lambda action: [int(action[s]) for s in range(2)]):
            env.reset(seed=0)
            while env.agents:
                *_, infos = env.step(dict(zip(env.agents, split(agent.act(env.state())), strict=True)))
            assert infos[env.possible_agents[0]]["metrics"] == expected
        env.reset(seed=0)
        with pytest.raises(InputError, match="every signal or none"):
            env.step(dict(zip(env.agents, [agent.act(env.state())[0], 1], strict=True)))


def test_a_conversion_keeps_the_meaning_or_is_an_error(make):
    env = make(**SMALL)
    expected, agent = metrics(env, "native"), cmp_gym.make_agent("native", env)
    assert agent.act(env.reset()[0]) in env.action_space
    for keep in (np.asarray, np.ndarray.copy):
        assert metrics(gym.wrappers.TransformAction(env, keep, None), agent.act) == expected
    for lose in (np.array, list):
        with pytest.raises(InputError, match="signals would freeze"):
            metrics(gym.wrappers.TransformAction(env, lose, None), agent.act)


@pytest.mark.filterwarnings("ignore:.*ERROR")
def test_the_same_holds_in_the_process_of_a_vector_environment(make):
    def vector(convert):
        wrappers = [lambda env: gym.wrappers.TransformAction(env, convert, None)]
        return closing(gym.make_vec("cmp_gym/Arterial-v0", 1, "async", wrappers=wrappers, **SMALL))

    single = make(**SMALL)
    with vector(np.asarray) as env:
        assert metrics(env, cmp_gym.make_agent("native", single).act)["delay_s"] == metrics(single, "native")["delay_s"]
    with vector(np.array) as env, pytest.raises(InputError, match="signals would freeze"):
        metrics(env, cmp_gym.make_agent("native", single).act)
