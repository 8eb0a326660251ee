"""The guard for turns that give way at both ends of a short link, as at a diamond interchange.

While both wait, the queue behind each reaches into the other's path, and no phase can free them. That takes
less than one step, so the guard acts on the vehicles that are about to arrive.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from cmp_gym.traffic.network import PERMITTED, PROTECTED, RED, Network


class Interlocks(NamedTuple):
    turns: np.ndarray  # [K, 2] movements that can lock each other
    feeders: np.ndarray  # [K, 2, n] the movements that lead to each, padded with -1
    signal: np.ndarray  # [M]


def find_interlocks(network: Network) -> Interlocks:
    service, signal = network.service, network.signal
    exposed = network.short_link & (service == PERMITTED).any(axis=1) & (service == PROTECTED).any(axis=1)
    exposed &= network.timing.max_red < np.inf  # without a maximum red, all guards are off
    feeders: dict[int, list[int]] = {m: [] for m in np.flatnonzero(exposed).tolist()}
    for feeder, row in enumerate(network.successors if feeders else ()):
        for m in row.keys() & feeders.keys():
            feeders[m].append(feeder)
    pairs = [
        (m, n)
        for m, n in combinations(feeders, 2)
        if signal[m] in signal[feeders[n]] and signal[n] in signal[feeders[m]]
    ]
    most = max(map(len, feeders.values()), default=0)
    padded = [feeders[m] + [-1] * (most - len(feeders[m])) for pair in pairs for m in pair]
    return Interlocks(
        np.array(pairs, np.int64).reshape(-1, 2), np.array(padded, np.int64).reshape(len(pairs), 2, most), signal
    )


def vehicles_due(
    locks: Interlocks, service: np.ndarray, wanted: np.ndarray, turning: np.ndarray, k: int, end: int
) -> int:
    due: int = turning[locks.turns[k, end]]
    for i in range(locks.feeders.shape[2]):
        feeder = locks.feeders[k, end, i]
        if feeder >= 0 and service[feeder, wanted[locks.signal[feeder]]] != RED:
            due += turning[feeder]
    return due


def protect(
    locks: Interlocks,
    service: np.ndarray,
    relief: np.ndarray,
    wanted: np.ndarray,
    firm: np.ndarray,
    turning: np.ndarray,
) -> None:
    """Where both turns have vehicles due, change ``wanted`` [S] so that one is protected.

    Its protected phase also stops the traffic for the other; if that has arrived already, both are protected.
    Signals that are ``firm`` [S] keep their phase. ``turning`` [M] counts the vehicles that are within a step's
    reach of a movement's line, and make one of the turns there or at the next.
    """
    for k in range(len(locks.turns)):
        first = vehicles_due(locks, service, wanted, turning, k, 0)
        second = vehicles_due(locks, service, wanted, turning, k, 1)
        if first == 0 or second == 0:
            continue
        busier = int(second > first)
        for end in (busier, 1 - busier):
            m, other = locks.turns[k, end], locks.turns[k, 1 - end]
            safe = service[m, wanted[locks.signal[m]]] == PROTECTED
            if turning[m] == 0 or turning[other] == 0:
                safe |= service[other, wanted[locks.signal[other]]] == PROTECTED
            if not safe and not firm[locks.signal[m]]:
                wanted[locks.signal[m]] = relief[m]
