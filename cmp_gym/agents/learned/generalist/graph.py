"""What the generalist knows of a network before any traffic: tables, and the sums that pass messages.

Shapes: M movements, S signals, Q phases of all signals, and P the most that one has.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array

from cmp_gym.agents.learned.generalist.sites import Sites
from cmp_gym.traffic.network import PERMITTED, PROTECTED, Network
from cmp_gym.traffic.order import make_order
from cmp_gym.traffic.travel_times import signal_distances

STATIC_INPUTS, TIMING_COLUMNS = 19, slice(13, 19)  # of ``static``


class Graph(NamedTuple):
    """Stored policies rely on the order and scale of the columns."""

    movements: np.ndarray  # [S] how many each signal has
    phases: np.ndarray  # [S]
    static: np.ndarray  # [M, columns] the road, the demand and the timing rules
    scales: np.ndarray  # [M, 7] lanes, length, storage, free speed, flow, interval, maximum red
    by_phase: np.ndarray  # [M, P, 3] in each phase: protected, permitted, minutes to green in the shortest cycle
    switches: np.ndarray  # [Q, P, 6] from each current phase: whether it is the same, and what the switch takes
    min_greens: np.ndarray  # [Q] s that the policy must keep by itself
    sums: Mapping[str, csr_array]  # by what a row adds up


def make_graph(network: Network, sites: Sites | None = None) -> Graph:
    """With ``sites``, their columns follow the others in ``static``."""
    timing, signal, mask, order = network.timing, network.signal, network.phase_mask, make_order(network)
    service, flow, ones = network.service, network.flow, np.ones(network.n_movements)
    downstream = _matrix(network.successors)
    upstream = csr_array(downstream.T * flow / np.maximum(flow, 1)[:, None])  # the share that comes from each
    distance = signal_distances(network)
    start, end = downstream.nonzero()
    metres = np.array([distance.get(pair, 0.0) for pair in zip(signal[start], signal[end], strict=True)])
    nearness = csr_array((np.exp(-metres / 200), (start, end)), downstream.shape)
    static = [
        np.minimum(network.lanes - 1, 3),
        np.clip(np.log(network.length / 200), -3, 1.5),
        np.minimum(network.free_speed / 14, 1.6) - 1,
        np.log1p(flow / 100) / 1.5,
        np.minimum(network.lane_load(flow) / network.lanes / 500, 3),
        network.always_green,
        network.short_link,
        (service > 0).sum(axis=1) / network.phase_count[signal],
        service.max(axis=1) == PROTECTED,
        downstream @ ones,
        upstream @ ones,
        (downstream * nearness) @ ones,
        (upstream * nearness.T) @ ones,
        min(timing.decision_interval / 10, 2),
        np.minimum(timing.clearance[signal] / 5, 2),
        min(timing.min_green / 10, 1.5),
        min(60 / timing.max_red, 1.5),
        timing.phase_order,
        timing.strict_max_red,
    ]
    scales = network.lanes, network.length, network.storage, network.free_speed, flow
    ordered, stays = timing.phase_order, np.eye(mask.shape[1])
    waits = ordered * np.minimum(np.diagonal(order.until_green, axis1=1, axis2=2) / 60, 2)
    switches = [
        stays,
        np.minimum((timing.pair_clearance + timing.pedestrian_clearance) / 5, 3) * (1 - stays),
        np.minimum(order.commits / 10, 3),
        timing.pair_clearance * (1 - stays) / np.maximum(order.commits, 1),
        ordered * order.between.sum(axis=-1) / 3,
        ordered * stays[order.following],
    ]
    owner, own_phase = np.nonzero(mask)
    members = csr_array((ones, (signal, np.arange(len(signal)))))
    siblings = csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
    phase, movement = members[owner].nonzero()
    sums = {
        name: csr_array(
            ((service[movement, own_phase[phase]] == level) / 2, (phase, movement)), (len(owner), len(ones))
        )
        for name, level in (("protected", PROTECTED), ("permitted", PERMITTED))
    }
    sums |= {"downstream": downstream, "upstream": upstream, "lane": _matrix(network.lane_mates)}
    sums |= {"signal": members / 4, "to movements": members.T, "to phases": siblings.T}
    sums |= {"phases": siblings / network.phase_count[:, None]}
    return Graph(
        np.diff(network.first_movement),
        network.phase_count,
        _columns([*static, *(sites.columns.T if sites else ())]),
        _columns([*scales, timing.decision_interval, timing.max_red]),
        _columns([service == PROTECTED, service == PERMITTED, waits]),
        _columns(switches).swapaxes(1, 2)[mask],
        # Where the observation has ``allowed``, that knows better: one ring can move on while another is held.
        timing.min_greens[mask] * (not timing.restricts),
        {name: _tidy(matrix) for name, matrix in sums.items()},
    )


def joined(graphs: Sequence[Graph]) -> Graph:
    """Several networks as one."""
    width = max(graph.by_phase.shape[1] for graph in graphs)

    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, [(0, 0), (0, width - table.shape[1]), (0, 0)]) if table.ndim == 3 else table

    *tables, sums = zip(*graphs, strict=True)
    matrices = {name: _tidy(block_diag([own[name] for own in sums])) for name in sums[0]}
    return Graph._make([*(np.concatenate(list(map(padded, own))) for own in tables), matrices])


def _columns(columns: Sequence[np.ndarray | float]) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float32)


def _matrix(rows: Sequence[Mapping[int, float]]) -> csr_array:
    values, columns = [value for row in rows for value in row.values()], [column for row in rows for column in row]
    return csr_array((values, columns, np.cumsum([0, *map(len, rows)])), (len(rows), len(rows)), float)


def _tidy(matrix: csr_array) -> csr_array:
    tidy = csr_array(matrix, dtype=np.float32)
    tidy.eliminate_zeros()
    return tidy
