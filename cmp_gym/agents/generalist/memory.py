"""What the generalist keeps of the last minutes. A queue outside the road shows only as an entry that stays busy."""

import numpy as np

from cmp_gym.traffic.features import Observation
from cmp_gym.traffic.network import Network

RECENT, USUAL = 60, 300  # s over which a mean forgets by 1/e
LIGHT = 0.2  # of its storage; a movement that holds less, and has no queue, is clear


class Memory:
    """Of one batch. An environment whose clock runs back has begun a new episode."""

    def __init__(self, network: Network) -> None:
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
        # A young episode's means are plain ones.
        share = np.where(fresh, 1, np.minimum(passed / np.clip(now, 1e-3, self._spans), 1))
        means += share * (np.array(latest, np.float32) - means)
        busy[:] = np.where(fresh | (obs["queue"] == 0) & (full < LIGHT), 0, busy + passed)
        return self._kept
