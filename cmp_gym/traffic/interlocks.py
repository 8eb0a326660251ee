"""The guard for turns that give way at both ends of a short link, as at a diamond interchange.

While both wait, the queue behind each reaches into the other's path, and no phase can free them. That takes
less than one step, so the guard acts on the vehicles that are about to arrive.
"""

from itertools import combinations

import numpy as np

from cmp_gym.traffic.network import PERMITTED, PROTECTED, RED, Network


class Interlocks:
    def __init__(self, network: Network) -> None:
        self._network = network
        service, signal = network.service, network.signal
        exposed = network.short_link & (service == PERMITTED).any(axis=1) & (service == PROTECTED).any(axis=1)
        exposed &= network.timing.max_red < np.inf  # without a maximum red, all guards are off
        feeders: dict[int, list[int]] = {m: [] for m in np.flatnonzero(exposed).tolist()}
        for feeder, row in enumerate(network.successors):
            for m in row.keys() & feeders.keys():
                feeders[m].append(feeder)
        self._pairs = [
            (m, n)
            for m, n in combinations(feeders, 2)
            if signal[m] in signal[feeders[n]] and signal[n] in signal[feeders[m]]
        ]
        self.feeders = {m: feeders[m] for pair in self._pairs for m in pair}  # the movements that lead to each turn

    def protect(self, wanted: np.ndarray, firm: np.ndarray, turning: np.ndarray) -> None:
        """Where both turns have vehicles due, change ``wanted`` [S] so that one is protected.

        Its protected phase also stops the traffic for the other; if that has arrived already, both are protected.
        Signals that are ``firm`` [S] keep their phase. ``turning`` [M] counts the vehicles that are within a step's
        reach of a movement's line, and make one of the turns there or at the next.
        """
        network = self._network

        def service(m: int) -> int:
            return int(network.service[m, wanted[network.signal[m]]])

        for pair in self._pairs:
            due = {m: turning[m] + sum(turning[f] for f in self.feeders[m] if service(f) != RED) for m in pair}
            if not all(due.values()):
                continue
            arrived = all(turning[m] for m in pair)
            for m in sorted(pair, key=lambda m: -due[m]):
                safe = service(m) == PROTECTED if arrived else PROTECTED in map(service, pair)
                if not safe and not firm[network.signal[m]]:
                    wanted[network.signal[m]] = network.best_phase[m]
