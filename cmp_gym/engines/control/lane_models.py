"""The estimator's tables, whose fields ``core/measurement/lane_models.hpp`` explains. They rest on the mean flows."""

from collections import defaultdict
from typing import Any

import numpy as np

from cmp_gym.engines.core_tables import columns
from cmp_gym.scenarios.imported.controllers import AT_LINE
from cmp_gym.scenarios.scenario import Scenario, SumoInput
from cmp_gym.traffic.gaps import permitted_flow
from cmp_gym.traffic.network import Network
from cmp_gym.traffic.travel_times import START_UP, free_flow_times

LONGEST_WAY = 120  # s; after a longer one, a platoon has dispersed
LEAST_FLOW = 1  # veh/h
BALANCING_ROUNDS = 20
_LANE = (
    *("movement", "stop_detector", "advance_detector", "stop_length", "advance_setback", "advance_beside"),
    *("spacing", "saturation_flow", "permitted_share", "other_flow", "sensed_slots"),
)


def lane_model_tables(scenario: Scenario, sumo: SumoInput) -> dict[str, Any]:
    """For ``_core.LaneModels``."""
    network, step = scenario.network, sumo.step_length
    users = _lane_flows(network, sumo)
    rows = {lane: row for row, lane in enumerate(users)}
    flows = {lane: sum(own.values()) for lane, own in users.items()}
    feeds = _feeds(network, users)
    fed: dict[int, float] = defaultdict(float)
    for (_, to), (flow, _) in feeds.items():
        fed[to] += flow
    approaches: dict[str, list[int]] = defaultdict(list)
    for (link, _), own_lanes in zip(network.links, network.lanes_of, strict=True):
        approaches[link] += own_lanes
    lanes, shares = [], []
    for lane, own in users.items():
        m = max(own, key=own.__getitem__)
        oncoming = list(scenario.oncoming.get(m, ()))
        saturation = network.saturation_flow[m] / network.lanes[m]
        permitted = min(permitted_flow(network.flow[oncoming].sum()) / saturation, 1) if oncoming else 1
        spacing = min(network.length[m] * network.lanes[m] / network.storage[m], 1e3)
        slots = min(int(network.length[m] / network.free_speed[m] / step), 10_000)
        other = max(flows[lane] - fed[lane], 0) / 3600
        detectors = _detectors(network, lane, approaches[network.links[m][0]])
        lanes.append((m, *detectors, max(spacing, 2), saturation / 3600, permitted, other, slots))
        for n, flow in own.items():
            # A turn without traffic needs no call of its own, if it can go with the lane's busiest.
            calls = network.flow[n] > 0 or n == m or not (network.service[n] * network.service[m]).any()
            shares.append((rows[lane], n, min(flow / flows[lane], 1), calls))
    onward = (
        (rows[start], rows[to], min(flow / flows[start], 1), min(round(seconds / step), 10_000))
        for (start, to), (flow, seconds) in sorted(feeds.items())
    )
    return {
        "persons": scenario.settings.car_occupancy,
        "lanes": columns(_LANE, lanes),
        "feeds": columns(("from", "to", "share", "steps"), onward),
        "shares": columns(("lane", "movement", "share", "calls"), shares),
    }


def _lane_flows(network: Network, sumo: SumoInput) -> dict[int, dict[int, float]]:
    """For each lane of vehicles, in order, each movement's veh/h. Drivers even out the lanes that they may use."""
    pairs = [(lane, m) for m, own in enumerate(network.lanes_of) for lane in own if m not in sumo.crossings]
    lane, movement = np.array(sorted(pairs)).T
    wanted, flows = np.maximum(network.flow, LEAST_FLOW)[movement], np.ones(len(pairs))
    for _ in range(BALANCING_ROUNDS):
        flows /= np.bincount(lane, flows)[lane]
        flows *= wanted / np.bincount(movement, flows)[movement]
    users: dict[int, dict[int, float]] = defaultdict(dict)
    for own, m, flow in zip(lane.tolist(), movement.tolist(), flows.tolist(), strict=True):
        users[own][m] = flow
    return users


def _feeds(network: Network, users: dict[int, dict[int, float]]) -> dict[tuple[int, int], tuple[float, float]]:
    """From one lane to another of the next signal: the veh/h, and the seconds between their lines."""
    lanes_of: dict[int, dict[int, float]] = defaultdict(dict)
    for lane, own in users.items():
        for m, flow in own.items():
            lanes_of[m][lane] = flow
    times = free_flow_times(network)
    feeds: dict[tuple[int, int], tuple[float, float]] = {}
    for m, own in list(lanes_of.items()):
        for n, ratio in network.successors[m].items():
            seconds = times[m, n]
            for start, flow in own.items() if seconds <= LONGEST_WAY else ():
                for to, onward in lanes_of[n].items():
                    part = flow * ratio * onward / sum(lanes_of[n].values())
                    feeds[start, to] = feeds.get((start, to), (0, 0))[0] + part, seconds + START_UP
    return feeds


def _detectors(network: Network, lane: int, approach: list[int]) -> tuple[int, int, float, float, int]:
    """The longest one at the stop line, the farthest upstream, the first's length and the other's setback.

    The last is an advance detector in the nearest other lane of the approach, if this lane has none.
    """
    own = np.flatnonzero(network.detector_lane == lane).tolist()
    at_line = max(
        (d for d in own if network.detector_setback[d] <= AT_LINE), key=network.detector_length.item, default=-1
    )
    upstream = np.flatnonzero(np.isin(network.detector_lane, approach) & (network.detector_setback > AT_LINE)).tolist()
    advance = min(
        upstream, key=lambda d: (abs(network.detector_lane[d] - lane), -network.detector_setback[d]), default=-1
    )
    length = network.detector_length[at_line] if at_line >= 0 else 0
    setback = network.detector_setback[advance] if advance >= 0 else 0
    return (at_line, advance, length, setback, -1) if advance in own else (at_line, -1, length, setback, advance)
