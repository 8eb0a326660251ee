"""What ``generalist-v2`` knows of each movement's detectors, and of the signal upstream.

Shapes: M movements and D detectors. Stored policies rely on the order and scale of the columns.
"""

from typing import Self

import numpy as np
from scipy.sparse import csr_array

from cmp_gym.scenarios.imported.controllers import AT_LINE
from cmp_gym.traffic.network import Network
from cmp_gym.traffic.travel_times import START_UP, free_flow_times

SITE_INPUTS = 9
LONGEST_WAY = 90  # s from the signal upstream; after a longer one, a platoon has dispersed
NEAR_LINE = 35  # m; a queue that has left a detector so near is as good as gone
LAST_HEADWAY, QUEUE_SPEED = 3, 8  # s and m/s; a longer headway ends the discharge of a queue


class Sites:
    def __init__(self, network: Network) -> None:
        movements, setback = network.n_movements, network.detector_setback
        pairs = [(m, lane) for m, own in enumerate(network.lanes_of) for lane in own]
        lanes = _sparse(dict.fromkeys(pairs, 1), (movements, len(network.lane_ids)))
        in_lanes = lanes[:, network.detector_lane]
        # [M, D] the mean over each movement's detectors of one kind.
        self.at_line, self.advance = (_means(in_lanes * kind) for kind in (setback <= AT_LINE, setback > AT_LINE))
        has_line, has_advance = (kind.sum(axis=1) for kind in (self.at_line, self.advance))
        self.nearest = _means(self.at_line + in_lanes * (setback <= NEAR_LINE) * (has_line == 0)[:, None])
        self.has_nearest = self.nearest.sum(axis=1) > 0
        self.last_gap = np.maximum(LAST_HEADWAY - network.detector_length / QUEUE_SPEED, 1)  # [D] s
        self.rates = network.to_lanes(network.flow)[network.detector_lane] / 3600  # [D] veh/s
        advance_time = self.advance @ setback / network.free_speed
        self.advance_time = np.maximum(advance_time, 1).astype(np.float32)

        ratios = {(n, m): ratio for m, row in enumerate(network.successors) for n, ratio in row.items()}
        times, free_flow = free_flow_times(network), np.zeros(movements)
        for n, m in sorted(ratios, key=lambda way: network.flow[way[1]] * ratios[way]):  # the busiest way counts
            free_flow[n] = times[m, n]
        self.travel_time = free_flow + START_UP
        near = {way: ratio for way, ratio in ratios.items() if self.travel_time[way[0]] <= LONGEST_WAY}
        self.feeds = _sparse(near, (movements, movements))

        columns = [
            network.is_crossing,
            np.full(movements, len(setback) > 0),
            has_line,
            self.at_line @ network.detector_length / 15,
            has_advance,
            np.minimum(advance_time / 5, 2),
            (free_flow > 0) * np.minimum(self.travel_time / 30, 3),
            np.minimum(network.timing.min_greens[network.signal, network.best_phase] / 15, 3),
            np.minimum(network.flow / network.saturation_flow * 3, 3),
        ]
        self.columns = np.stack(columns, axis=-1).astype(np.float32)

    def __deepcopy__(self, _: object) -> Self:
        """It never changes."""
        return self


def _sparse(values: dict[tuple[int, int], float], shape: tuple[int, int]) -> csr_array:
    rows, columns = np.array(list(values), int).reshape(-1, 2).T
    return csr_array((list(values.values()), (rows, columns)), shape, np.float32)


def _means(members: csr_array) -> csr_array:
    return csr_array(members / np.maximum(members.sum(axis=1), 1e-6)[:, None], dtype=np.float32)
