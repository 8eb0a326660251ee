"""Scheduled stops, and the cars that are off the road for a while: in a bay, or teleporting."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.blocks import block
from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import ONE, ZERO, safe_speed
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.guidance import work_out
from cmp_gym.engines.fast.lanes.placing import EXACT, emptiest, place, place_anywhere, usable_lanes
from cmp_gym.engines.fast.lanes.queues import finish, onward, settle, take_off
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, TOUCH, World
from cmp_gym.engines.fast.vectors import append

LOOKED_AHEAD = f32(200)  # m


@routine
def towards_stop(w: World, i: int) -> f32:
    """The speed that the car's next stop allows. Begins and ends the stop too."""
    car = w.cars[i]
    stop, lane = w.stops[car.stop], w.lanes[car.lane]
    if car.flags & st.DWELLS:
        w.cars[car.follower].flags |= st.BEHIND_A_STOP
        if w.clock.now < car.until or stop.parks:
            car.claim = ZERO
            return ZERO
        _next_stop(w, i, False)
        return FAR
    if car.place > stop.place or (car.place == stop.place and lane.flags & st.INSIDE):
        _next_stop(w, i, False)
        return FAR
    number, at, seen, start = car.link, car.place, lane.length - car.position, -car.position
    while at < stop.place and number >= 0 and seen < LOOKED_AHEAD:
        link = w.links[number]
        start, seen = seen, seen + w.lanes[link.to].length
        number, at = onward(w, i, link, at)
    if at < stop.place:
        return FAR
    distance, leader = start + stop.end, w.cars[car.leader]
    in_line = leader.flags & st.DWELLS and leader.position - leader.length - car.position < car.min_gap + ONE
    there = distance <= TOUCH or (in_line and car.position - car.length >= stop.start)
    if car.place == stop.place and there and (car.speed < w.model.halt or distance <= TOUCH):
        if lane.index != stop.lane:  # it has not made it into the lane, and the stop is lost
            _next_stop(w, i, False)
            return FAR
        car.flags, car.until = car.flags | st.DWELLS, max(w.clock.now + stop.steps, stop.until)
        if stop.parks:
            w.aside[w.clock.aside] = i
            w.clock.aside += 1
        distance = ZERO
    car.claim = min(car.claim, distance)
    return safe_speed(distance, car.decel, ONE)


@routine
def _next_stop(w: World, i: int, teleports: bool) -> None:
    car = w.cars[i]
    car.stop, car.flags = car.stop + 1, car.flags & ~st.DWELLS
    if car.stop == w.plans[w.clock.first_plan + car.trip].end_stop:
        car.flags &= ~st.HAS_STOP
    if not teleports:
        work_out(w, i)
        settle(w, i)


@routine
def teleport(w: World) -> None:
    """Take the first car of a lane off the road once it has stood too long."""
    stuck = 0
    for b in range(w.clock.blocks):
        cars = block(w.cars, b)
        first = (cars.lane != NOBODY) & (cars.leader == NOBODY)
        stuck = append(w.listed, stuck, b, first & (cars.stopped_for > w.model.teleport))
    for k in range(stuck):
        i = w.listed[k]
        car = w.cars[i]
        take_off(w, i)
        w.clock.teleports += 1
        car.flags, car.stopped_for = car.flags & st.HAS_STOP | st.TELEPORTS, ZERO
        if _hop(w, i):
            w.aside[w.clock.aside] = i
            w.clock.aside += 1


@kernel
def _hop(w: World, i: int) -> bool:
    """Take a teleporting car to its next edge, for as long as one needs for it. False if it has none."""
    car = w.cars[i]
    if w.model.removes or car.place == car.last_place:
        finish(w, i, False)
        return False
    car.place += 1
    while car.flags & st.HAS_STOP and w.stops[car.stop].place < car.place:
        _next_stop(w, i, True)
    work_out(w, i)
    edge = w.edges[w.route[i * w.model.most_edges + car.place]]
    car.until = w.clock.now + int(edge.length / w.model.step)  # a jammed edge is passed at 1 m/s
    return True


@routine
def come_back(w: World) -> None:
    kept = 0
    for k in range(w.clock.aside):
        i = w.aside[k]
        w.cars[i].fuel += w.fuel.idle
        if _teleporting(w, i) if w.cars[i].flags & st.TELEPORTS else _parked(w, i, w.cars[i]):
            w.aside[kept] = i
            kept += 1
    w.clock.aside = kept


@kernel
def _teleporting(w: World, i: int) -> bool:
    car = w.cars[i]
    edge = w.edges[w.route[i * w.model.most_edges + car.place]]
    number = edge.first_lane + emptiest(w, edge.first_lane, usable_lanes(w, i, True))
    if place_anywhere(w, i, number, min(car.length, edge.length), min(edge.speed * car.factor, car.top)):
        car.flags &= ~st.TELEPORTS
        return False
    return w.clock.now < car.until or _hop(w, i)


@kernel
def _parked(w: World, i: int, car: Any) -> bool:
    if car.lane != NOBODY:
        take_off(w, i)
        car.speed = ZERO
    number = w.edges[w.route[i * w.model.most_edges + car.place]].first_lane + w.stops[car.stop].lane
    if w.clock.now >= car.until and place(w, i, number, car.position, ZERO, EXACT):
        _next_stop(w, i, False)
        return False
    return True
