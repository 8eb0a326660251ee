"""Samples a second of the shipped PPO, and of the same PPO on sumo-rl as it comes."""

import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from common import sumo_rl_arterial, table, write_arterial
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper

from cmp_gym.training.algorithms import make_learner
from cmp_gym.training.settings import load_training


class Timed(VecEnvWrapper):
    seconds = 0.0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        start = time.perf_counter()
        result = self.venv.step_wait()
        self.seconds += time.perf_counter() - start
        return result


class SumoRlSignals(DummyVecEnv):
    """One slot for each signal of a sumo-rl environment."""

    def __init__(self, env) -> None:
        super().__init__([lambda: env])
        self.env, self.num_envs = env, len(env.ts_ids)

    def _get_target_envs(self, indices):
        return [self.env for _ in self._get_indices(indices)]

    def reset(self):
        return np.stack(list(self.env.reset().values()))

    def step_wait(self):
        obs, rewards, _, _ = self.env.step(dict(zip(self.env.ts_ids, self.actions.tolist(), strict=True)))
        infos = [{} for _ in obs]
        return np.stack(list(obs.values())), np.array(list(rewards.values())), np.zeros(len(obs), bool), infos


def measure(name: str, model, samples: int) -> list:
    model.env = Timed(model.env)
    start = time.perf_counter()
    model.learn(samples)
    seconds = time.perf_counter() - start
    return [name, round(model.num_timesteps / seconds), f"{model.env.seconds / seconds:.0%}"]


if __name__ == "__main__":
    torch.set_num_threads(1)
    config = load_training("ppo", {})
    rows = [measure("cmp-gym train ppo", make_learner(config).model, 500_000)]
    with tempfile.TemporaryDirectory() as folder:
        write_arterial(Path(folder), 3600)
        env = sumo_rl_arterial(Path(folder), 3600)
        hyperparameters = config.hyperparameters | {"batch_size": 256}
        rows.append(measure("PPO on sumo-rl", PPO("MlpPolicy", SumoRlSignals(env), **hyperparameters), 1024))
        env.close()
    table(["one core", "samples/s", "in the environment", "relative"], [[*r, round(r[1] / rows[1][1])] for r in rows])
