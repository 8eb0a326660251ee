"""The static road network as agents see it: signals, phases and movements in plain arrays.

Shapes: S signals, P phases (the most that any signal has), M movements, sorted by signal.
"""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmp_gym.traffic.frozen import Frozen, frozen

RED, PERMITTED, PROTECTED = 0, 1, 2


@dataclass(frozen=True)
class Corridor:
    """A chain of signals. Each direction lists its movements in driving order, one a signal."""

    name: str
    eastbound: tuple[int, ...]
    westbound: tuple[int, ...]
    eastbound_times: tuple[float, ...]  # s of free flow from the first stop line to each
    westbound_times: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Timing(Frozen):
    """What the signal machine enforces, in seconds."""

    decision_interval: float
    pair_yellow: np.ndarray  # [S, P, P] from one phase to another
    pair_all_red: np.ndarray  # [S, P, P]
    pedestrian_clearance: np.ndarray  # [S, P, P] before the yellow
    min_green: float
    max_red: float  # inf for none

    @cached_property
    def pair_clearance(self) -> np.ndarray:
        """[S, P, P] seconds that vehicles lose at a switch."""
        return frozen(self.pair_yellow + self.pair_all_red)

    @cached_property
    def clearance(self) -> np.ndarray:
        """[S] each signal's longest, as are ``yellow`` and ``all_red``."""
        return frozen(self.pair_clearance.max(axis=(1, 2)))

    @cached_property
    def yellow(self) -> np.ndarray:
        return frozen(self.pair_yellow.max(axis=(1, 2)))

    @cached_property
    def all_red(self) -> np.ndarray:
        return frozen(self.pair_all_red.max(axis=(1, 2)))


@dataclass(frozen=True, eq=False)
class Network(Frozen):
    """Signals, phases, movements and corridors. It is read-only, and its methods take any leading batch axes."""

    signal_ids: tuple[str, ...]  # [S]
    phase_count: np.ndarray  # [S]
    links: tuple[tuple[str, str], ...]  # [M] the link that a movement leaves and the one it enters
    signal: np.ndarray  # [M] index of the movement's signal
    service: np.ndarray  # [M, P] 0 red, 1 permitted (gives way), 2 protected
    lanes: np.ndarray  # [M] lanes at the stop line
    saturation_flow: np.ndarray  # [M] veh/h, the paper's c(l, m)
    length: np.ndarray  # [M] m sensed upstream of the stop line
    storage: np.ndarray  # [M] vehicles that fit in the sensed length
    free_speed: np.ndarray  # [M] m/s
    flow: np.ndarray  # [M] veh/h that the demand sends
    short_link: np.ndarray  # [M] true where a few waiting vehicles reach back into another signal's junction
    successors: Sequence[Mapping[int, float]]  # [M] each downstream movement's turn ratio r(m, n)
    lane_mates: Sequence[Mapping[int, float]]  # [M] the share of each movement that uses this one's lanes
    corridors: tuple[Corridor, ...]
    timing: Timing

    @property
    def n_signals(self) -> int:
        return len(self.signal_ids)

    @property
    def n_movements(self) -> int:
        return len(self.links)

    @cached_property
    def phase_mask(self) -> np.ndarray:
        """[S, P] true for the phases that exist."""
        return frozen(np.arange(self.service.shape[1]) < self.phase_count[:, None])

    @cached_property
    def first_movement(self) -> np.ndarray:
        """[S + 1] signal s owns the movements from ``first_movement[s]`` up to the next entry."""
        return frozen(np.searchsorted(self.signal, np.arange(self.n_signals + 1)))

    @cached_property
    def best_phase(self) -> np.ndarray:
        """[M] the phase that serves a movement best, and among equals carries most traffic; -1 for none."""
        load = self.phase_sum(self.flow)[self.signal]
        best = np.argmax(self.service + load / (load.max() + 1), axis=1)
        return frozen(np.where(self.service.any(axis=1), best, -1))

    def downstream(self, values: np.ndarray) -> np.ndarray:
        """[..., M] → [..., M]: Σ r(m, n) · value(m, n) over the movements that follow each one."""
        return self._downstream(values)

    def beyond(self, values: np.ndarray) -> np.ndarray:
        """[..., M] → [..., S]: the total on the links that leave each signal, every movement counted once."""
        return self.signal_sum(self._beyond(values))

    def lane_load(self, values: np.ndarray) -> np.ndarray:
        """[..., M] → [..., M]: the total on each movement's lanes, with the movements that share them."""
        return self._lane_load(values)

    def phase_sum(self, values: np.ndarray) -> np.ndarray:
        """[..., M] → [..., S, P]: the sum over the movements that each phase serves.

        A movement that gives way in one phase and is protected in another counts half in the first.
        """
        return self._phase_sum(values).reshape(*values.shape[:-1], *self.phase_mask.shape)

    def signal_sum(self, values: np.ndarray) -> np.ndarray:
        """[..., M] → [..., S]: the sum over each signal's movements."""
        return np.add.reduceat(values, self.first_movement[:-1], axis=-1)

    def served(self, phase: np.ndarray) -> np.ndarray:
        """[..., S] phase indices → [..., M]: true for the movements that have green in them."""
        return self.service[np.arange(self.n_movements), phase.astype(np.intp)[..., self.signal]] != RED

    @cached_property
    def _downstream(self) -> "_SparseSum":
        return _SparseSum(self.successors)

    @cached_property
    def _beyond(self) -> "_SparseSum":
        feeders = Counter(n for row in self.successors for n in row)
        return _SparseSum([{n: 1 / feeders[n] for n in row} for row in self.successors])

    @cached_property
    def _lane_load(self) -> "_SparseSum":
        return _SparseSum(self.lane_mates)

    @cached_property
    def _phase_sum(self) -> "_SparseSum":
        rows: list[dict[int, float]] = [{} for _ in range(self.phase_mask.size)]
        for movement, phase in zip(*np.nonzero(self.service), strict=True):
            share = self.service[movement, phase] / self.service[movement].max()
            rows[self.signal[movement] * self.service.shape[1] + phase][int(movement)] = share
        return _SparseSum(rows)


def lane_mates(lanes: Sequence[Set[object]]) -> list[dict[int, float]]:
    """``Network.lane_mates`` from each movement's stop-line lanes, which it is taken to use evenly."""
    users: dict[object, list[int]] = {}
    for movement, own in enumerate(lanes):
        for lane in own:
            users.setdefault(lane, []).append(movement)
    return [
        {n: len(own & lanes[n]) / len(lanes[n]) for n in sorted({n for lane in own for n in users[lane]})}
        for own in lanes
    ]


class _SparseSum:
    """Weighted sums in a fixed order. A matrix product would round differently in each batch size."""

    def __init__(self, rows: Sequence[Mapping[int, float]]) -> None:
        depth = max(1, *map(len, rows))
        self.index = np.zeros((depth, len(rows)), np.intp)
        self.weight = np.zeros((depth, len(rows), 1), np.float32)
        for column, row in enumerate(rows):
            self.index[: len(row), column] = list(row)
            self.weight[: len(row), column, 0] = list(row.values())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        # With the batch last, whole rows are gathered, which is several times quicker.
        rows = np.ascontiguousarray(values.reshape(-1, values.shape[-1]).T, np.result_type(values, np.float32))
        terms = rows.take(self.index, axis=0)
        terms *= self.weight
        return np.ascontiguousarray(np.add.reduce(terms).T).reshape(*values.shape[:-1], self.index.shape[1])
