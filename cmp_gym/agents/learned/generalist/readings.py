"""The generalist's inputs at a decision: sensor readings and their moving averages, for any shape of junction."""

from typing import Any, NamedTuple

import numpy as np

from cmp_gym.agents.learned.generalist.graph import Graph
from cmp_gym.agents.learned.generalist.history import History
from cmp_gym.agents.learned.generalist.sites import Sites
from cmp_gym.traffic.features import Observation
from cmp_gym.traffic.network import Network

SPACING = 7  # m per queued vehicle
MEMORY_COLUMNS = slice(30, 37)  # among a movement's columns


class PolicyInputs(NamedTuple):
    """Arrays or tensors, with the columns last. Stored policies rely on their order and scale."""

    movements: Any  # [B, M, columns]
    presence: Any  # [B, M, 1] from 0 for a movement that nobody uses, to 1
    phases: Any  # [B, Q, columns]; the first is 1 for the current phase, and the last for one that may be asked for


def allowed_phases(obs: Observation, network: Network) -> np.ndarray:
    """[B, Q] what the order and a strict maximum red allow."""
    return np.broadcast_to(network.allowed(obs), (*obs["phase"].shape, network.service.shape[1]))[:, network.phase_mask]


class SensorReadings:
    def __init__(self, graph: Graph) -> None:
        self._graph, signals = graph, np.arange(len(graph.phases))
        self._signal, self._owner = np.repeat(signals, graph.movements), np.repeat(signals, graph.phases)
        self._first, self._scales = np.cumsum(graph.phases) - graph.phases, np.ascontiguousarray(graph.scales.T)
        slots = np.arange(graph.by_phase.shape[1])
        # [S, P] each phase's place among all. One that a signal lacks is the first, and never open.
        self.exists = slots < graph.phases[:, None]
        self.places = np.where(self.exists, self._first[:, None] + slots, 0)

    def __call__(self, obs: Observation, allowed: np.ndarray, memory: np.ndarray) -> PolicyInputs:
        """``obs`` has one batch axis, ``allowed`` comes from ``allowed_phases``, and ``memory`` from a ``Memory``."""
        graph, phase = self._graph, obs["phase"].astype(np.intp)
        lanes, length, storage, speed, flow, interval, max_red = self._scales
        count, queue, near, approaching, wait = (obs[key] for key in ("count", "queue", "near", "approaching", "wait"))
        shown = graph.by_phase[np.arange(len(lanes)), phase[:, self._signal]]
        age, green = obs["phase_age"][:, self._signal], shown[..., 0] + shown[..., 1]
        moving = np.maximum(count - queue, 0)
        # The readings hold the sum of all distances to the line, and the queue's part of it is roughly known.
        metres = np.maximum((count - obs["position"]) * length - SPACING / 2 * queue**2 / lanes, 0)
        away = metres / np.maximum(moving, 1) / speed  # s
        some = np.minimum(moving, 1)
        lately_full, usually_full, usually_green, usual_outflow, usual_delay, busy = memory[:6]
        columns = [
            count / 20,
            np.log1p(count) / 2,
            np.log1p(queue) / 2,
            queue / lanes / 10,
            np.minimum(queue, 1),
            count / storage,
            obs["sms"],
            obs["sms"] * count / np.maximum(moving, 1),
            np.log1p(obs["position"]) / 2,
            near / 5,
            np.minimum(near, 1),
            near / lanes / 4,
            np.maximum(near - queue, 0) / 3,
            approaching / 4,
            np.minimum(approaching, 1),
            np.log1p(moving) / 2,
            some * np.exp(-away / 5),
            np.log1p(moving) * np.exp(-away / 15),
            obs["outflow"] / lanes * 2 / interval,
            obs["delay"] / (obs["vehicle_seconds"] + 1),
            np.clip((count - obs["vehicle_seconds"] / interval) / 2, -2, 2),
            np.minimum(wait / 100, 3),
            np.minimum(wait / 15, 1),
            np.log1p(wait / 300),
            np.minimum(wait / max_red, 1.5),
            np.minimum(age / 40, 2),
            green * np.minimum(age / 15, 1),
            green * near / 5,
            green * approaching / 4,
            green * np.minimum(wait / 15, 2),
            lately_full * 2,
            usually_full * 2,
            usually_green,
            usual_outflow / lanes * 3,
            usual_outflow / lanes * 2 / (usually_green + 0.05),
            np.log1p(usual_delay) / 2,
            np.log1p(busy / 60) / 1.5,
        ]
        movements = np.concatenate([columns, shown.transpose(2, 0, 1), memory[6:]], dtype=np.float32)
        movements = np.ascontiguousarray(np.minimum(movements, 6, out=movements).transpose(1, 2, 0))
        switches = graph.switches[np.arange(len(self._owner)), phase[:, self._owner]]
        in_min_green = (obs["phase_age"] < graph.min_greens[self._first + phase] - 1e-3) & (obs["time"] > 0)
        allowed = np.where(in_min_green[:, self._owner], switches[..., 0], allowed)
        ages = np.minimum(obs["phase_age"] / 40, 2)[:, self._owner]
        phases = np.concatenate([switches, np.stack([ages, allowed], axis=-1)], axis=-1, dtype=np.float32)
        return PolicyInputs(movements, np.minimum(count + flow / 100, 1)[..., None], phases)


RECENT, USUAL = 60, 300  # s; the time constants of the averages
LIGHT = 0.2  # of its storage; a movement that holds less, and has no queue, is clear


class Memory:
    """Moving averages over the last minutes, since a queue outside the network shows only as an entry that stays busy.

    It serves one batch. An environment whose clock runs back has begun a new episode.
    """

    def __init__(self, network: Network, sites: Sites | None = None) -> None:
        """With ``sites``, the rows of a ``History`` follow its own."""
        self.history = History(network, sites) if sites else None
        self._network, self._spans = network, np.array([RECENT, USUAL, USUAL, USUAL, USUAL], np.float32)[:, None, None]
        self._time = np.zeros((0, 1), np.float32)

    def __call__(self, obs: Observation) -> np.ndarray:
        """[6, B, M] the means of occupancy (two), green, outflow and delay a second, and seconds since it was clear."""
        network, now = self._network, obs["time"]
        if now.shape != self._time.shape:
            self._time, self._kept = np.full_like(now, np.inf), np.zeros((6, *obs["count"].shape), np.float32)
        passed, interval = now - self._time, network.timing.decision_interval
        fresh, full = (passed < 0) | (now == 0), obs["count"] / network.storage
        passed, self._time = np.where(fresh, 0, passed), now.copy()
        means, busy = self._kept[:-1], self._kept[-1]
        latest = [full, full, network.served(obs["phase"]), obs["outflow"] / interval, obs["delay"] / interval]
        # Early in an episode, these are plain means.
        share = np.where(fresh, 1, np.minimum(passed / np.clip(now, 1e-3, self._spans), 1))
        means += share * (np.array(latest, np.float32) - means)
        busy[:] = np.where(fresh | (obs["queue"] == 0) & (full < LIGHT), 0, busy + passed)
        return np.concatenate([self._kept, self.history(obs, passed, fresh[:, 0])]) if self.history else self._kept
