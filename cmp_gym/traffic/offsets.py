"""Offsets for a plan, from a model in which each green sends a uniform platoon at free-flow speed."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cmp_gym.traffic.network import Network
from cmp_gym.traffic.travel_times import signal_distances

START_UP = 3  # s of start-up lost time
STOP_PENALTY = 8  # s that a stop costs beyond its wait
SWEEPS = 3


def modelled_offsets(network: Network, greens: Sequence[np.ndarray]) -> np.ndarray:
    """[S] offsets in s. ``greens`` [M] says for each second of its signal's cycle whether a movement has green.

    Signals get their offsets one by one, the one most coupled to those before it first. Each is then adjusted in turn.
    """
    costs, offsets = _costs(network, greens), np.zeros(network.n_signals, int)
    link_costs: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
    for (start, end), cost in costs.items():
        link_costs[end][start] = link_costs[end].get(start, 0) + cost
        link_costs[start][end] = link_costs[start].get(end, 0) + np.roll(cost[::-1], 1)
    placed: dict[int, None] = {}

    def set_offset(s: int) -> None:
        known = [np.roll(cost, offsets[other]) for other, cost in link_costs[s].items() if other in placed]
        offsets[s], placed[s] = np.sum(known, axis=0).argmin() if known else 0, None

    coupling = dict.fromkeys(link_costs, 0.0)
    while coupling:
        set_offset(s := max(coupling, key=coupling.__getitem__))
        del coupling[s]
        for other in link_costs[s].keys() & coupling.keys():
            coupling[other] += np.ptp(link_costs[s][other])
    for s in list(placed) * SWEEPS:
        set_offset(s)
    return offsets


def _costs(network: Network, greens: Sequence[np.ndarray]) -> dict[tuple[int, int], np.ndarray]:
    """For neighbours with one cycle, the vehicle-seconds lost per hour at each difference of their offsets."""
    metres = signal_distances(network)
    costs: dict[tuple[int, int], np.ndarray] = {}
    for m, successors in enumerate(network.successors):
        for n, ratio in successors.items():
            pair, green = (int(network.signal[m]), int(network.signal[n])), greens[n]
            if pair in metres and len(greens[m]) == len(green) and greens[m].any() and green.any():
                seconds, opens = np.arange(len(green)), np.flatnonzero(np.tile(green, 2))
                waits = opens[np.searchsorted(opens, seconds)] - seconds + STOP_PENALTY * ~green
                arrivals = np.roll(greens[m] / greens[m].sum(), round(metres[pair] / network.free_speed[n]) + START_UP)
                lost = np.fft.irfft(np.fft.rfft(arrivals) * np.fft.rfft(waits).conj(), len(green)).round(6)
                costs[pair] = costs.get(pair, 0) + network.flow[m] * ratio * lost
    return costs
