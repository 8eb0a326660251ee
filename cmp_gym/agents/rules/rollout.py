"""Rollout (Bertsekas 2020): try each choice in a model, with a base agent from there on, and take the best."""

from copy import deepcopy
from typing import Any

import numpy as np

from cmp_gym._errors import InputError
from cmp_gym.agents.base import Agent, boolean, parameter
from cmp_gym.agents.episodes import plans, reset_agent
from cmp_gym.agents.loading.registry import AgentSource, resolve
from cmp_gym.agents.plans.own_program import InsideSumo
from cmp_gym.envs.further_readings import wanted_by
from cmp_gym.envs.simulation import SEED_LIMIT
from cmp_gym.traffic.features import Observation
from cmp_gym.traffic.network import Network

CHOICES = 3  # other phases that a signal tries: those with most vehicles
SECONDS = 40  # that a trial lasts
SECONDS_IN_PHASE_ORDER = 80  # a green that has ended comes back only after a cycle, and a trial must see that cost
FIRST_FUTURE = SEED_LIMIT - 1000  # a seed


class Rollout(Agent):
    """A signal counts its own delay and its neighbours'. Signals that share no neighbour try choices in one copy.

    A choice replaces the base agent's only if it gains more than ``caution`` standard errors over the ``futures``.
    """

    planning = True

    def __init__(
        self,
        network: Network,
        base: AgentSource = "generalist",
        seconds: float | None = None,
        futures: int = 8,
        caution: float = 1.5,
        oracle: bool = False,
    ) -> None:
        super().__init__(network)
        self._knows_future, self._caution = boolean("oracle", oracle), float(parameter("caution", caution))
        if seconds is None:
            seconds = SECONDS_IN_PHASE_ORDER if network.timing.phase_order else SECONDS
        self._steps = max(round(float(parameter("seconds", seconds, 1, 600)) / network.timing.decision_interval), 1)
        self._futures = 1 if self._knows_future else int(parameter("futures", futures, 1, 100))
        spec = resolve(base)
        self._base = spec.build(network)
        if isinstance(self._base, InsideSumo) or plans(self._base):
            raise InputError(f"{spec.label} cannot be the base: that must choose each phase, without a model.")
        vars(self).update(dict.fromkeys(wanted_by(self._base), True))
        self._takes_batch = spec.batched or getattr(self._base, "vectorized", False)
        self._near = np.eye(network.n_signals, dtype=np.float32)
        self._near[*network.neighbours.T] = self._near[*network.neighbours.T[::-1]] = 1
        self._group = _groups(self._near @ self._near > 0)
        self._choices = min(CHOICES, network.service.shape[1] - 1)
        self._trials = 1 + (self._group.max() + 1) * self._choices  # the first is the base agent's own choice
        self.reset()

    def reset(self, seed: Any = None) -> None:
        self._seed, self._players = seed, list[Any]()

    def act(self, obs: Observation) -> np.ndarray:
        shape, copies = obs["phase"].shape, self._trials * self._futures
        obs = {key: values.reshape(-1, values.shape[-1]) for key, values in obs.items()}
        if not self._players or not obs["time"].any():
            self._players = [deepcopy(self._base) for _ in range(1 if self._takes_batch else len(obs["time"]) * copies)]
            for player in self._players:
                reset_agent(player, self._seed if np.ndim(self._seed) == 0 else None)
        # Every copy's player gets the real observations, so that one with a memory begins each trial with it.
        own = self._ask(self._players, {key: values.repeat(copies, axis=0) for key, values in obs.items()})[::copies]
        others = self._other_choices(obs, own)  # [B, S, C]
        if (others == own[..., None]).all():
            return own.reshape(shape)
        signals, trial = (
            np.arange(own.shape[1])[:, None],
            1 + self._group[:, None] * self._choices + range(self._choices),
        )
        first = own[:, None].repeat(self._trials, axis=1)
        first[:, trial, signals] = others
        rewards = self._simulate(first) @ self._near  # [B, trials, futures, S]
        gains = (rewards - rewards[:, :1]).swapaxes(2, 3)[:, trial, signals]  # [B, S, C, futures]
        gain = gains.mean(axis=-1) - self._caution * gains.std(axis=-1) / max(self._futures - 1, 1) ** 0.5
        best = np.take_along_axis(others, gain.argmax(axis=-1)[..., None], axis=-1)[..., 0]
        return np.where(gain.max(axis=-1) > 0, best, own).reshape(shape)

    def _other_choices(self, obs: Observation, own: np.ndarray) -> np.ndarray:
        """Allowed phases that are green now or have vehicles. The base agent's choice fills the rest."""
        phases, vehicles = np.arange(self.network.service.shape[1]), self.network.phase_sum(obs["count"])
        merit = np.where(phases == obs["phase"][..., None], np.inf, vehicles)
        merit = np.where(self.network.allowed(obs) & (phases != own[..., None]), merit, 0)
        best = np.argsort(-merit, axis=-1, kind="stable")[..., : self._choices]
        return np.where(np.take_along_axis(merit, best, axis=-1) > 0, best, own[..., None])

    def _simulate(self, first: np.ndarray) -> np.ndarray:
        """The rewards of each signal, after the actions ``first`` [B, trials, S] in each future."""
        seeds = [FIRST_FUTURE + k for k in range(self._futures)] * self._trials
        env, players = self.traffic_model.fork(len(seeds), seed=seeds), deepcopy(self._players)
        actions, total = first.repeat(self._futures, axis=1).reshape(env.num_envs, -1), np.float32(0)
        for step in range(self._steps):
            if step:
                actions = self._ask(players, env._last)
            *_, ended, info = env.step(actions)
            total = total + info["rewards"]
            if ended.any():
                break
        env.close()
        return np.reshape(total, (len(first), self._trials, self._futures, -1))

    def _ask(self, players: list[Any], obs: Observation) -> np.ndarray:
        if self._takes_batch:
            return np.asarray(players[0].act(obs))
        return np.array([own.act({key: rows[k] for key, rows in obs.items()}) for k, own in enumerate(players)])


def _groups(conflicts: np.ndarray) -> np.ndarray:
    """[S] a number for each signal that none in conflict with it has."""
    groups = np.full(len(conflicts), -1)
    for s in np.argsort(-conflicts.sum(axis=1), kind="stable"):
        groups[s] = min(set(range(len(groups))) - set(groups[conflicts[s]].tolist()))
    return groups
