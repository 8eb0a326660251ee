"""The inputs that only ``generalist-v2`` has: its detectors, its greens and reds, and the platoons on their way.

Shapes: B environments, M movements and D detectors. Stored policies rely on the order and scale of the columns.
"""

from typing import NamedTuple

import numpy as np

from cmp_gym.agents.learned.generalist.sites import LONGEST_WAY, Sites
from cmp_gym.traffic.features import Observation
from cmp_gym.traffic.network import PROTECTED, Network

HISTORY_INPUTS = 32
DETECTORS, SIGNALS, ARRIVALS, SPLIT_FAILURES = slice(15), slice(15, 24), slice(24, 28), slice(28, HISTORY_INPUTS)
ARRIVAL_TIMES = np.array([0, 6, 14, 26, 46])  # s ahead; the bounds of the spans in which arrivals are predicted
LONGEST_WAIT = 220  # s without its best green, after which a queue gets it, whatever the scores are
BACKLOG_TIME = 900  # s in which a shortfall of departures is forgotten by 1/e
MOVING_OFF = 11  # s from the request for a green, in which a gap may be that of a queue's start
NO_QUEUE = 6  # s; after so long a gap there is none, whatever the signal shows


class Kept(NamedTuple):
    """[B, M] what is carried from one decision to the next. Times are in s, and vehicles are for one lane."""

    green_for: np.ndarray
    red_for: np.ndarray
    protected_for: np.ndarray
    unserved_for: np.ndarray  # without its best green
    last_green: np.ndarray
    left_over: np.ndarray  # of a queue when that ended, from 0 to 1
    usually_left: np.ndarray
    backlog: np.ndarray  # the mean flow less the departures
    past_advance: np.ndarray  # vehicles that have passed the advance detector, and not yet the line
    queued_for: np.ndarray  # since its queue was last seen to be gone
    green_since: np.ndarray  # in that time
    backlog_since: np.ndarray


class History:
    """It serves one batch, and must be given every observation."""

    def __init__(self, network: Network, sites: Sites) -> None:
        self._network, self._sites, self._rows = network, sites, np.arange(network.n_movements)
        self._per_lane, interval = (1 / network.lanes).astype(np.float32), network.timing.decision_interval
        self._lane_rate = (network.flow / 3600 * self._per_lane).astype(np.float32)
        # [spans + 1, M] how many decisions ago those left the signal upstream who arrive at each bound.
        ago = (np.minimum(sites.travel_time, LONGEST_WAY) - ARRIVAL_TIMES[:, None]) / interval
        self._ago = np.maximum(np.round(ago), 0).astype(np.intp)
        self._scale = (self._per_lane / np.sqrt(np.diff(ARRIVAL_TIMES))[:, None])[..., None].astype(np.float32)
        self._best = network.service.max(axis=1)
        self._start(0)

    def __call__(self, obs: Observation, passed: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        """[HISTORY_INPUTS, B, M]. ``passed`` [B, 1] is the time since the last call, and ``fresh`` ones start anew."""
        if len(fresh) != len(self._on_for):
            self._start(len(fresh))
        if fresh.any():
            self._kept[:, fresh] = self._on_for[fresh] = self._inflow[..., fresh] = 0
        out, kept = np.zeros((HISTORY_INPUTS, *obs["count"].shape), np.float32), Kept(*self._kept)
        shortfall = passed * self._lane_rate - obs["outflow"] * self._per_lane * (passed > 0)
        if self._network.detector_ids:
            self._read_detectors(obs, passed, kept, out[DETECTORS])
        out[SIGNALS] = self._signals(obs, passed, kept, shortfall)
        out[ARRIVALS] = self._arrivals(obs["outflow"], bool(passed.any()))
        out[SPLIT_FAILURES] = self._split_failures(obs, passed, kept, shortfall)
        return out

    def overdue(self, obs: Observation) -> np.ndarray:
        """[B, M] s by which a queue has stood for too long without its best green. ``obs`` is the latest."""
        stood: np.ndarray = np.minimum(obs["wait"], Kept(*self._kept).unserved_for)
        return np.maximum(stood - LONGEST_WAIT, 0)

    def _start(self, batch: int) -> None:
        network, self._latest = self._network, 0
        self._kept = np.zeros((len(Kept._fields), batch, network.n_movements), np.float32)
        self._on_for = np.zeros((batch, len(network.detector_ids)), np.float32)
        self._inflow = np.zeros((self._ago.max() + 1, network.n_movements, batch))  # a ring of running totals

    def _read_detectors(self, obs: Observation, passed: np.ndarray, kept: Kept, out: np.ndarray) -> None:
        """A detector that is stuck shows by how long it has been on, or by how many vehicles it should have seen."""
        sites, occupancy, gap = self._sites, obs["detector_occupancy"], obs["detector_gap"]
        self._on_for = on_for = (self._on_for + passed) * (occupancy > 0.99)
        readings = [
            occupancy,
            obs["detector_count"] * (2 / self._network.timing.decision_interval),
            np.exp(-gap / 4),
            np.minimum(on_for / 150, 1.5),
            np.minimum(gap * sites.rates / 8, 1.5),
            gap == 0,
            np.exp(-gap / 1.2),
            np.minimum(on_for / 12, 1),
        ]
        table = np.array(readings, np.float32).reshape(-1, gap.shape[1]).T
        out[:8] = (sites.at_line @ table).T.reshape(-1, *out.shape[1:])
        out[8:14] = (sites.advance @ table[:, : 6 * len(gap)]).T.reshape(-1, *out.shape[1:])
        on_the_way = out[9] * sites.advance_time / 2  # at the advance detectors' latest count
        kept.past_advance[:] += np.minimum(passed / sites.advance_time, 1) * (on_the_way - kept.past_advance)
        out[-1] = kept.past_advance

    def _signals(self, obs: Observation, passed: np.ndarray, kept: Kept, shortfall: np.ndarray) -> list[np.ndarray]:
        """Each ring has its own greens, so the phase's age does not tell how long a movement has had one."""
        network = self._network
        service = network.service[self._rows, obs["phase"].astype(np.intp)[:, network.signal]]
        green = service > 0
        ended = ~green & (kept.green_for > 0)
        np.copyto(kept.last_green, kept.green_for, where=ended)
        np.copyto(kept.left_over, np.minimum(obs["near"] * self._per_lane / 3, 1), where=ended)
        kept.usually_left[:] += ended * (kept.left_over - kept.usually_left) / 3
        # A queue that overflows its bay is beyond every detector, and shows as fewer departures than usual.
        kept.backlog[:] += shortfall - passed * kept.backlog / BACKLOG_TIME
        timers = (kept.green_for, green), (kept.red_for, ~green), (kept.protected_for, service == PROTECTED)
        for timer, runs in (*timers, (kept.unserved_for, service < self._best)):
            timer[:] = (timer + passed) * runs
        return [
            np.minimum(kept.green_for / 20, 1),
            np.minimum(kept.green_for / 50, 2),
            np.minimum(kept.protected_for / 20, 1.5),
            np.minimum(kept.red_for / 60, 3),
            np.log1p(kept.red_for * self._lane_rate) / 1.5,
            np.minimum(kept.last_green / 40, 2),
            kept.left_over,
            kept.usually_left,
            np.clip(kept.backlog / 15, -1.5, 3),
        ]

    def _split_failures(
        self, obs: Observation, passed: np.ndarray, kept: Kept, shortfall: np.ndarray
    ) -> list[np.ndarray]:
        """No estimate of a long queue can be trusted, but a detector does show that its greens never gap out."""
        sites = self._sites
        is_gone = (obs["queue"] < 0.5) & (obs["near"] * self._per_lane < 1.25)
        if self._network.detector_ids:
            gap = obs["detector_gap"]
            shares = sites.nearest @ np.vstack([gap > sites.last_gap, gap > NO_QUEUE], dtype=np.float32).T
            has_gap, is_vacant = (shares.T > 0.6).reshape(2, *is_gone.shape)
            is_gone = np.where(sites.has_nearest, is_vacant | has_gap & (kept.green_for > MOVING_OFF), is_gone)
        growth = (kept.queued_for, passed), (kept.green_since, passed * (kept.green_for > 0))
        for total, more in (*growth, (kept.backlog_since, shortfall)):
            total[:] = np.maximum(total + more, 0) * ~is_gone
        return [
            np.minimum(np.log1p(kept.queued_for / 60), 3),
            np.clip(kept.queued_for / 100 - 1, 0, 1),
            np.minimum(np.log1p(kept.green_since / 30), 3),
            np.minimum(kept.backlog_since / 10, 3),
        ]

    def _arrivals(self, outflow: np.ndarray, is_new: bool) -> np.ndarray:
        """Departures upstream, moved on by the free-flow time."""
        if is_new:
            total, self._latest = self._inflow[self._latest], (self._latest + 1) % len(self._inflow)
            self._inflow[self._latest] = total + self._sites.feeds @ outflow.T
        totals = self._inflow[(self._latest - self._ago) % len(self._inflow), self._rows]
        return (np.diff(totals, axis=0) * self._scale).swapaxes(1, 2)
