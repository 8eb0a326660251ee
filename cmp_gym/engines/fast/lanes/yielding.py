"""Gap acceptance: whether a car that gives way is across before, or arrives after, all that come."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import HALF, ONE, TWO, ZERO, braking_distance, safe_speed, speed_after
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.queues import follow, onward
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, TOUCH, World

FASTEST_DRIVER = f32(1.3)  # times the limit; it bounds the search for foes
LONGEST_CIRCLE = 8  # links


class Passage(NamedTuple):
    """A car's way over a link. Times are steps from now."""

    arrives: f32
    leaves: f32
    arrival_speed: f32
    leaving_speed: f32


@kernel
def _passage(w: World, car: Any, link: Any, distance: f32, speed: f32, arrival: f32, leaving: f32) -> Passage:
    rate = car.accel if arrival >= speed else -car.decel
    steps = (arrival - speed) / rate
    rest = distance - steps * HALF * (arrival + speed)
    if rest >= ZERO:
        arrives = steps + rest / max(max(speed, arrival), w.model.halt)
    else:
        arrives = (np.sqrt(max(speed * speed + TWO * rate * distance, ZERO)) - speed) / rate
    lane = w.lanes[link.to]
    length = lane.length if lane.flags & st.INSIDE else ZERO
    leaving = min(leaving, min(min(lane.speed * car.factor, car.top), speed_after(length, arrival, car.accel)))
    return Passage(
        arrives, arrives + (length + car.length) / max(HALF * (arrival + leaving), f32(0.001)), arrival, leaving
    )


@routine
def answer(w: World) -> None:
    """Let each car go on or wait that has come within sight of its foes."""
    stopped = NOBODY
    for k in range(w.clock.asks):
        ask = w.asks[k]
        if ask.car == stopped:  # at an earlier link
            continue
        car = w.cars[ask.car]
        car.blocker = _blocker(w, ask)
        if car.blocker != NOBODY:
            stopped, car.next_speed, car.least = ask.car, ask.wait, ZERO
            car.flags |= st.HELD
        elif ask.forced:  # having taken the gap, it must not dawdle; if it cannot get over, it stays behind the line
            car.least = min(ask.distance + TOUCH, ask.speed)
            if car.next_speed < car.least - f32(0.001):
                car.least = car.next_speed
                if ask.can_brake and car.next_speed < car.speed:
                    line = max(car.speed - car.decel, safe_speed(ask.distance, car.decel, ONE))
                    car.next_speed, car.least = min(car.next_speed, line), ZERO
                    car.flags |= st.HELD


@kernel
def _blocker(w: World, ask: Any) -> int:
    """A car that must be let go first; the asking one itself if it has yet to stop at a stop sign."""
    car, link = w.cars[ask.car], w.links[ask.link]
    if w.lamps[link.lamp] & st.MUST_STOP and car.stopped_for == ZERO:
        return int(ask.car)
    kind = w.kinds[car.kind]
    own = _passage(w, car, link, ask.distance, ask.speed, ask.arrival, ask.leave)
    impatience = max(min(kind.impatience + car.stopped_for / w.model.impatience, ONE), ZERO) if ask.can_brake else ONE
    for f in range(link.first_foe, link.end_foe):
        foe = w.links[w.foes[f]]
        if w.lamps[foe.lamp] & st.RED:
            continue
        lane = w.lanes[foe.source]
        speed = lane.speed * FASTEST_DRIVER
        horizon = max(speed * (own.leaves + kind.time_gap), speed + braking_distance(speed, car.decel))
        if impatience > ZERO and link.target == foe.target:  # one that has waited fears being caught up from afar
            horizon = max(horizon, HALF * speed * speed / (car.decel * impatience))
        at, number, length, most = lane.first_up, foe.source, lane.length, horizon
        while True:
            j = w.queues[number].first
            while j != NOBODY:
                other = w.cars[j]
                distance = length - other.position
                if distance > most:
                    break
                if j != ask.car and _heads_for(w, j, w.foes[f], distance):
                    if other.claim <= distance:
                        if other.claim > ZERO:  # it is held back, and so are those behind it
                            break
                    elif _blocks(w, car, link, own, impatience, other, foe, distance):
                        return int(j)
                j = other.follower
            # The next lane upstream from which cars can come in time.
            number = NOBODY
            while at < lane.end_up and number == NOBODY:
                feeder = w.upstream[at]
                way, length = w.links[feeder.link], lane.length + feeder.distance
                nearest, shown = length - w.lanes[feeder.lane].length, w.lamps[way.lamp]
                if nearest > horizon or (shown & (st.RED | st.YELLOW)):
                    at = feeder.skip
                elif shown & st.MAJOR or way.junction == foe.junction:
                    at, number, most = at + 1, feeder.lane, horizon
                else:
                    at, number, most = feeder.skip, feeder.lane, nearest + way.visibility
            if number == NOBODY:
                break
    return NOBODY


@kernel
def _heads_for(w: World, j: int, wanted: int, distance: f32) -> bool:
    car = w.cars[j]
    number, place, seen = car.link, car.place, w.lanes[car.lane].length - car.position
    while number >= 0 and number != wanted and seen < distance:
        link = w.links[number]
        seen += w.lanes[link.to].length
        number, place = onward(w, j, link, place)
    return bool(number == wanted)


@kernel
def _careful_speed(car: Any, visibility: f32) -> f32:
    """The most that a car has at the line, if it could still stop when it first saw its foes."""
    return speed_after(visibility, safe_speed(visibility, car.decel, ZERO), car.accel)


@kernel
def _blocks(w: World, car: Any, link: Any, own: Passage, impatience: f32, other: Any, foe: Any, distance: f32) -> bool:
    shown, source, there = w.lamps[foe.lamp], w.lanes[foe.source], other.lane == foe.source
    speed = other.free if there else other.next_speed
    can_brake = braking_distance(other.speed, other.decel) < distance
    if shown & st.YELLOW and can_brake:
        return False
    arrival = speed_after(min(distance, source.length), speed, other.accel)
    arrival = min(min(arrival, other.cap if there else FAR), min(source.speed * other.factor, other.top))
    if (other.leader if there else w.queues[foe.source].last) != NOBODY:
        arrival = min(arrival, other.speed + other.accel)
    if not shown & st.MAJOR and can_brake and distance > foe.visibility:
        arrival = min(arrival, _careful_speed(other, foe.visibility))
    its = _passage(w, other, foe, distance, speed, arrival, FAR)
    if w.lamps[link.lamp] & st.ALL_WAY and (
        car.stopped_for > other.stopped_for or (car.stopped_for == other.stopped_for and own.arrives < its.arrives)
    ):
        return False
    merges, time_gap = link.target == foe.target, w.kinds[car.kind].time_gap
    if its.leaves < own.arrives:
        too_fast = its.leaving_speed**2 * car.decel <= own.arrival_speed**2 * other.decel
        return bool(merges and (own.arrives - its.leaves < time_gap or too_fast))
    arrives, braked = its.arrives, ZERO
    if distance < speed * other.tau + braking_distance(speed, other.decel):
        square = speed * speed - TWO * other.decel * (distance - speed * other.tau)
        braked = arrival if distance < speed else min(np.sqrt(square) if square >= ZERO else other.decel, arrival)
    if impatience > ZERO and np.floor(own.arrives) < np.floor(arrives):
        delay, braked = _if_it_brakes(w, own.arrives, arrives, distance, other.decel * impatience)
        arrives += impatience * delay
    if arrives > own.leaves + time_gap:
        return bool(merges and own.leaving_speed**2 * other.decel <= braked**2 * car.decel)
    return True


@kernel
def _if_it_brakes(w: World, start: f32, arrives: f32, distance: f32, decel: f32) -> tuple[f32, f32]:
    """An impatient driver expects a foe to brake from ``start``: how much later that then arrives, and how fast."""
    speed, steps = distance / arrives, arrives - start
    if HALF * speed * speed <= decel * speed * steps:
        return f32(30) / w.model.step, ZERO
    final = np.sqrt(speed * speed - TWO * decel * speed * steps)
    return (speed - final) / decel - steps, final


@routine
def in_a_circle(w: World, start: int) -> bool:
    """Whether the nearest foe, its nearest foe and so on lead back to a link, as where each gives way to the right."""
    number = start
    for _ in range(LONGEST_CIRCLE):
        link, number, nearest = w.links[number], -1, FAR
        for f in range(link.first_foe, link.end_foe):
            if w.foes[f] == start:
                return True
            j = w.queues[w.links[w.foes[f]].source].first
            while j != NOBODY and w.cars[j].link != w.foes[f]:
                j = w.cars[j].follower
            distance = w.cars[j].lane_length - w.cars[j].position
            if j != NOBODY and distance < min(nearest, w.cars[j].claim):
                number, nearest = w.foes[f], distance
        if number < 0:
            break
    return False


@routine
def in_turn(w: World, i: int, number: int, seen: f32) -> f32:
    """The speed that lets a car fall in behind those that are nearer to a zip merge."""
    car, link, speed = w.cars[i], w.links[number], FAR
    for f in range(link.first_foe, link.end_foe):
        source = w.links[w.foes[f]].source
        j = w.queues[source].first
        while j != NOBODY and w.lanes[source].length - w.cars[j].position < seen:
            other = w.cars[j]
            distance = w.lanes[source].length - other.position
            if other.link == w.foes[f]:
                gap = seen - distance - other.length - car.min_gap
                falling_back = min(safe_speed(seen - ONE, car.decel, ONE), max(other.speed - HALF * car.decel, ZERO))
                speed = min(speed, follow(w, car, gap, other) if gap >= ZERO else falling_back)
            j = other.follower
    return max(speed, car.speed - car.decel)
