"""Turns the tracked vehicles into readings for each movement."""

from collections.abc import Iterator

import numpy as np

from cmp_gym.engines.sumo import tracker as row
from cmp_gym.engines.sumo.tracker import Tracker
from cmp_gym.traffic import features as feature
from cmp_gym.traffic.chance import normal
from cmp_gym.traffic.lane_readings import WALKER, Sighted


def read_sensors(tracker: Tracker) -> tuple[np.ndarray, ...]:
    """The readings [F, M], and the exact numbers standing, queued, passed and turning [M]."""
    plan, size = tracker.plan, tracker.nowhere
    tracker.add_up()
    movement, inside = tracker.in_range()
    at_rest = (tracker.table[row.SPEED] < feature.STOPPED_SPEED) & (tracker.table[row.DWELLING] == 0)
    queued, slots = np.bincount(movement[at_rest], minlength=size + 1)[:size], np.flatnonzero(inside)
    table, movement = tracker.table[:, slots], movement[slots]
    speed, distance, seen = table[row.SPEED], table[row.DISTANCE], table[row.SEEN]
    stopped = speed < feature.STOPPED_SPEED
    if plan.irregular:
        _pass_blame(tracker, slots, movement, np.flatnonzero(stopped))
    standing = np.bincount(movement[stopped], minlength=size)
    if plan.speed_noise:
        error = normal(tracker.seed, table[row.KEY].astype(np.uint64), np.array([1000 * tracker.now], np.uint64))
        speed = np.maximum(speed + plan.speed_noise * error, 0)
    sensed = feature.Sensed(movement, distance, speed, table[row.STOPPED_FOR], table[row.OCCUPANCY], seen)
    out = feature.snapshots(sensed, plan.length[:size], plan.free_speed[:size], plan.interval)
    out[feature.VEHICLE_SECONDS] = tracker.seconds[:size]
    out[feature.DELAY] = np.maximum(tracker.delay[:size], 0)
    out[feature.OUTFLOW] = tracker.outflow[:size]
    _add_pedestrians(tracker, out, standing)
    passed = tracker.passed[:size].astype(np.int32)
    for totals in (tracker.seconds, tracker.delay, tracker.outflow, tracker.passed):
        totals[:] = 0
    return out, standing, queued, passed, _turning(tracker)


def _turning(tracker: Tracker) -> np.ndarray:
    """[M] vehicles within a step's reach of the line that make an interlocking turn, there or at the next."""
    plan, table = tracker.plan, tracker.table
    turning = np.zeros(tracker.nowhere, np.int32)
    if plan.interlocks:
        movement = table[row.MOVEMENT].astype(np.intp)
        watched = np.isin(movement, [m for turn, feeders in plan.interlocks.items() for m in (turn, *feeders)])
        for slot in np.flatnonzero(watched & (table[row.DISTANCE] <= plan.interval * plan.free_speed[movement])):
            after = tracker.routes[tracker.ids[slot]][1].ahead[int(table[row.PLACE, slot]) + 1]
            if movement[slot] in plan.interlocks or (after and after.movement in plan.interlocks):
                turning[movement[slot]] += 1
    return turning


def _pass_blame(tracker: Tracker, slots: np.ndarray, movement: np.ndarray, stopped: np.ndarray) -> None:
    """Count a vehicle that is stuck behind another for the movement that would free it.

    Otherwise a queue behind one left-turner in a shared lane keeps asking for a green it cannot use.
    """
    plan, ahead = tracker.plan, dict[str, int]()
    for i in stopped[np.argsort(tracker.table[row.DISTANCE, slots[stopped]], kind="stable")].tolist():
        name, own = tracker.ids[slots[i]], movement[i]
        leader = tracker.sumo.vehicle.getLeader(name, feature.QUEUE_GAP)
        if leader and leader[0] in ahead and leader[1] < feature.QUEUE_GAP:
            blocking = ahead[leader[0]]
            if plan.signal[blocking] == plan.signal[own] and not plan.phases[own] <= plan.phases[blocking]:
                movement[i] = blocking
        ahead[name] = movement[i]


def _add_pedestrians(tracker: Tracker, out: np.ndarray, standing: np.ndarray) -> None:
    """A person who waits at a crossing counts as a vehicle standing at the line."""
    as_one = [feature.COUNT, feature.QUEUE, feature.POSITION, feature.NEAR, feature.PERSONS]
    for movement, waited in _waiting_pedestrians(tracker):
        standing[movement] += 1
        out[as_one, movement] += 1
        out[[feature.VEHICLE_SECONDS, feature.DELAY], movement] += min(waited, tracker.plan.interval)
        out[feature.WAIT, movement] = max(out[feature.WAIT, movement], waited)


def _waiting_pedestrians(tracker: Tracker) -> Iterator[tuple[int, float]]:
    """Each one's movement, and the seconds that it has waited."""
    person, crossings = tracker.sumo.person, tracker.plan.crossings
    for name in person.getIDList() if crossings else ():
        corners = crossings.get(person.getNextEdge(name))
        if corners and (waited := person.getWaitingTime(name)) > 0:
            yield corners.get(person.getRoadID(name), min(corners.values())), waited


def sighted(tracker: Tracker) -> Sighted:
    table, lane = tracker.table, np.full(len(tracker.ids), -1)
    for k, name in enumerate(tracker.plan.lane_ids):
        lane[[tracker.slots[car] for car in tracker.sumo.lane.getLastStepVehicleIDs(name) if car in tracker.slots]] = k
    cars = np.vstack([table[row.MOVEMENT], lane, table[[row.DISTANCE, row.SPEED, row.STOPPED_FOR, row.KEY]]])
    cars = cars[:, tracker.in_range()[1] & (table[row.SEEN] > 0)]
    walkers = [(movement, -1, 0, 0, waited, WALKER) for movement, waited in _waiting_pedestrians(tracker)]
    movement, lane, distance, speed, stopped_for, key = np.column_stack([cars, *walkers])
    env = np.zeros(len(key), int)
    return Sighted(env, movement.astype(int), lane.astype(int), distance, speed, stopped_for, key.astype(np.uint64))
