"""Cars that enter the road, go from one lane to the next, or leave."""

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

from cmp_gym.engines.fast.compiling import kernel
from cmp_gym.engines.fast.following import ONE, ZERO, braking_distance, safe_speed
from cmp_gym.engines.fast.measuring import STOPPED, book
from cmp_gym.engines.fast.streets.driving import FIRST, in_range
from cmp_gym.engines.fast.streets.state import NOBODY, Driving, Road, Sensing, Traffic
from cmp_gym.traffic.chance import uniform

ENTRY_GAP = f32(0.1)  # m behind a car that has just entered, as in SUMO
NEVER = f32(np.inf)


@kernel
def cross(road: Road, driving: Driving, traffic: Traffic, lane: int, now: f32, passed: np.ndarray) -> None:
    """Take the lane's first car, which is past its end, to its next lane or off the road."""
    cars, links, state = traffic.cars, traffic.links, traffic.lanes[lane]
    i = state.first
    trip, movement, target = traffic.trips[links.trip[i]], links.movement[i], links.next_lane[i]
    if movement == len(road.paths):
        trip.arrived, trip.time_loss, trip.fuel = now, cars.time_loss[i], cars.fuel[i]
        trip.stops, trip.longest_stop = cars.stops[i], cars.longest_stop[i]
        _leave_lane(traffic, i)
        _free_slot(traffic, i)
        return
    path = road.paths[movement]
    behind = cars.position[traffic.lanes[target].last] - driving.length
    if behind < -path.length:  # another car took the place in this same second
        _hold_at_line(driving, traffic, i)
        return
    trip.first_line, trip.approach = min(trip.first_line, now), trip.approach + cars.on_lane[i]
    passed[movement] += 1
    tally = traffic.tally[movement]
    tally.outflow += cars.seen[i]
    tally.served, trip.made = tally.served + 1, movement + 1
    book(tally, trip, cars.time_loss[i], cars.longest_stop[i])
    cars.longest_stop[i] = ZERO
    hand_in(traffic, i)
    state.left_for, state.left_path = target, path.length
    cars.position[i], cars.turn_speed[i] = (
        min(cars.position[i] - cars.line[i] - path.length, behind),
        path.speed,
    )
    cars.on_lane[i] = cars.position[i] >= ZERO
    _leave_lane(traffic, i)
    _join_lane(road, traffic, i, target, trip.goal)


@kernel
def hand_in(traffic: Traffic, i: int) -> None:
    """Move a car's seconds and delay to its movement's tally."""
    cars, tally = traffic.cars, traffic.tally[traffic.links.movement[i]]
    tally.vehicle_seconds += cars.seconds[i]
    tally.delay += cars.delay[i]
    cars.seconds[i] = cars.delay[i] = ZERO


@kernel
def _hold_at_line(driving: Driving, traffic: Traffic, i: int) -> None:
    cars, follower = traffic.cars, traffic.links.follower
    cars.position[i], cars.speed[i] = cars.line[i], ZERO
    while follower[i] != NOBODY:
        cars.position[follower[i]] = min(cars.position[follower[i]], cars.position[i] - driving.length)
        i = follower[i]


@kernel
def _leave_lane(traffic: Traffic, i: int) -> None:
    links = traffic.links
    state = traffic.lanes[links.lane[i]]
    state.first = links.follower[i]
    links.leader[state.first] = NOBODY
    if state.first == NOBODY:
        state.last = NOBODY


@kernel
def _join_lane(road: Road, traffic: Traffic, i: int, lane: int, goal: int) -> None:
    links = traffic.links
    links.lane[i], links.leader[i], links.follower[i] = lane, traffic.lanes[lane].last, NOBODY
    _point_neighbours_at(traffic, i)
    traffic.cars.line[i] = road.lanes[lane].length
    movement = links.movement[i] = road.movement[road.lanes[lane].link, goal]
    if movement < len(road.paths):
        links.next_lane[i] = road.lane[road.to_link[movement], goal]


@kernel
def _point_neighbours_at(traffic: Traffic, i: int) -> None:
    links = traffic.links
    state = traffic.lanes[links.lane[i]]
    if links.leader[i] == NOBODY:
        state.first = i
    else:
        links.follower[links.leader[i]] = i
    if links.follower[i] == NOBODY:
        state.last = i
    else:
        links.leader[links.follower[i]] = i


@kernel
def _free_slot(traffic: Traffic, i: int) -> None:
    """The car in the last slot takes its place."""
    last = traffic.end[0] = traffic.end[0] - FIRST
    if i != last:
        for row in range(u64(len(traffic.car_rows))):
            traffic.car_rows[row, i] = traffic.car_rows[row, last]
        for row in range(u64(len(traffic.link_rows) - 1)):  # not the shortlist
            traffic.link_rows[row, i] = traffic.link_rows[row, last]
        _point_neighbours_at(traffic, i)


@kernel
def enter(road: Road, driving: Driving, sensing: Sensing, traffic: Traffic, seed: u64, now: f32) -> None:
    """Let the first waiting vehicle of each entry lane in, as fast as is safe, if it fits."""
    cars, position = traffic.cars, driving.length + ENTRY_GAP
    for e in range(u64(len(road.entry_lanes))):
        entry, lane = traffic.entries[e], road.entry_lanes[e]
        if entry.due > now:
            continue
        leader, line = traffic.lanes[lane].last, road.lanes[lane].length
        gap = cars.position[leader] - driving.spacing - position
        if gap < ZERO:
            continue
        speed = min(
            driving.limit,
            safe_speed(gap + braking_distance(cars.speed[leader], driving.decel), driving.decel, driving.tau),
            safe_speed(line - position, driving.decel, ONE),  # it can stop at the line, however short the entry
        )
        i, trip = traffic.end[0], traffic.trips[entry.next]
        traffic.end[0] += FIRST
        trip.entered, traffic.links.trip[i] = now, entry.next
        cars.position[i], cars.speed[i], cars.turn_speed[i] = position, speed, driving.limit
        cars.time_loss[i] = cars.stops[i] = cars.fuel[i] = ZERO
        cars.on_lane[i] = ONE
        cars.stopped_for[i] = cars.longest_stop[i] = speed < STOPPED
        cars.seen[i] = uniform(seed, u64(trip.key), u64(0)) < sensing.connected_share
        cars.seconds[i] = cars.seen[i] * f32(in_range(sensing, position, line))
        cars.delay[i] = cars.seconds[i] * (ONE - speed / driving.limit)
        _join_lane(road, traffic, i, lane, trip.goal)
        entry.next += 1
        entry.due = traffic.trips[entry.next].depart if entry.next < entry.end else NEVER
