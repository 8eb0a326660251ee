"""Builds the Stable-Baselines3 model for a configuration, and takes its weights out."""

import inspect
import warnings
from typing import Any

import numpy as np
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm

from cmp_gym._errors import InputError, unknown
from cmp_gym.agents.encoding import N_INPUTS
from cmp_gym.agents.learned import Weights, layout_of
from cmp_gym.training.networks import PhasePolicy, PhaseQPolicy
from cmp_gym.training.settings import TrainSettings
from cmp_gym.training.vec_env import CentralVecEnv, SignalVecEnv

_OURS = {"self", "policy", "env", "learning_rate", "policy_kwargs", "seed", "device", "tensorboard_log"}


class _MaskedDQN(DQN):
    def _sample_action(self, learning_starts: int, action_noise: Any = None, n_envs: int = 1) -> tuple[Any, Any]:
        """Each signal explores by itself, among its own phases. Plain DQN tosses one coin for all."""
        obs = np.asarray(self._last_obs)
        phases = (obs[:, -1, N_INPUTS:-1] >= 0).sum(axis=1)
        explores = np.random.random(n_envs) < self.exploration_rate
        actions = np.where(explores, np.random.randint(phases), self.policy.predict(obs, deterministic=True)[0])
        return actions, actions


def make_model(config: TrainSettings) -> BaseAlgorithm:
    central = config.algorithm == "ppo-central"
    algorithm: Any = _MaskedDQN if config.algorithm == "dqn" else PPO
    known = inspect.signature(algorithm.__init__).parameters.keys() - _OURS
    for name in config.hyperparameters.keys() - known:
        raise unknown("hyperparameter", name, known)
    env = (CentralVecEnv if central else SignalVecEnv)(
        config.scenario,
        config.envs,
        config.engine,
        {name: values.draw for name, values in config.randomise.items()},
        config.shaping,
        **config.settings,
    )
    env.staggered = True
    try:
        with warnings.catch_warnings():
            # The rollout's size follows the number of signals, so the last minibatch is often short.
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            model: BaseAlgorithm = algorithm(
                {"ppo": PhasePolicy, "dqn": PhaseQPolicy, "ppo-central": "MlpPolicy"}[config.algorithm],
                env,
                learning_rate=lambda remaining: config.learning_rate * max(remaining, 0.05),
                policy_kwargs={"net_arch": [config.hidden] * 2} if central else {"hidden": config.hidden},
                seed=config.seed,
                device="cpu",
                **config.hyperparameters,
            )
    except (AssertionError, TypeError, ValueError) as error:
        env.close()
        raise InputError(f"Stable-Baselines3 refuses the hyperparameters: {error}") from None
    return model


def export(model: Any) -> Weights:
    """The arrays that ``LearnedAgent`` needs."""
    policy, extra = model.policy, {}
    if isinstance(policy, PhasePolicy | PhaseQPolicy):
        scorer: Any = policy.scorer if isinstance(policy, PhasePolicy) else policy.q_net.scorer
        layers = {name: layer for name, layer in scorer.named_children() if name != "value"}
    else:
        hidden = policy.mlp_extractor.policy_net
        layers = {"first": hidden[0], "second": hidden[2], "score": policy.action_net}
        extra = {"layout": layout_of(model.env.network)}
    return extra | {
        f"{name}.{part}": values.numpy().copy()
        for name, layer in layers.items()
        for part, values in layer.state_dict().items()
    }
