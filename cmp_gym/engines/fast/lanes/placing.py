"""Whether a car that is off the road can be put into a lane, and at what speed."""

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import ONE, ZERO, braking_distance, safe_speed, slowing_speed
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.pacing import pace_again
from cmp_gym.engines.fast.lanes.queues import (
    follower_before,
    guide_row,
    join,
    onward,
    rear,
    safe_behind,
    secure_gap,
    settle,
)
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, TOUCH, World

EXACT, FOR_THE_ROAD, ADAPTS = range(3)  # a speed may never be lowered; for lines and limits only; for anything


@routine
def place(w: World, i: int, number: int, position: f32, speed: f32, rule: int) -> bool:
    car, queue = w.cars[i], w.queues[number]
    behind, ahead = NOBODY, queue.last
    while ahead != NOBODY and w.cars[ahead].position < position:
        behind, ahead = ahead, w.cars[ahead].leader
    leader = w.cars[queue.tail if ahead == NOBODY else ahead]
    gap = (queue.tail_at if ahead == NOBODY else leader.position - leader.length) - position - car.min_gap
    if gap < ZERO:
        return False
    for_cars, for_road = _allowed(w, i, number, position, speed)
    for_cars = min(for_cars, safe_behind(car, gap, leader.speed, leader.decel))
    if rule != EXACT:
        speed = min(speed, for_road if rule == FOR_THE_ROAD else min(for_road, for_cars))
    if speed < ZERO or min(for_cars, for_road) < speed:
        return False
    if behind == NOBODY:
        behind, gap = follower_before(w, i, number, position - car.length, speed)
    else:
        gap = position - car.length - w.cars[behind].position - w.cars[behind].min_gap
    if gap < secure_gap(w.cars[behind], w.cars[behind].speed, speed, car.decel):
        return False
    car.position, car.speed, car.gained, car.trail[0, 0], car.jam = position, speed, ZERO, NOBODY, -ONE
    join(w, i, number, ahead)
    settle(w, i)
    pace_again(w, i)
    pace_again(w, car.follower)
    return True


@kernel
def _allowed(w: World, i: int, number: int, position: f32, speed: f32) -> tuple[f32, f32]:
    """The speeds that the cars and the road beyond the lane's end allow. The first is -1 if there is no room."""
    car, lane = w.cars[i], w.lanes[number]
    link_number, at = w.guide[guide_row(w, i, car.place) + lane.index].link, car.place
    seen, for_cars, for_road = lane.length - position, FAR, FAR
    reach = braking_distance(speed, car.decel) + speed * car.tau + car.min_gap
    while seen < reach and link_number != st.ONWARD:
        link = w.links[max(link_number, 0)]
        if link_number < 0 or w.lamps[link.lamp] & (st.MAJOR | st.YELLOW) != st.MAJOR:
            return for_cars, min(for_road, safe_speed(seen, car.decel, ONE))
        other, back = rear(w, link.to)
        if seen + back < car.min_gap:
            return -ONE, for_road
        leader = w.cars[other]
        for_cars = min(for_cars, safe_behind(car, seen + back - car.min_gap, leader.speed, leader.decel))
        for_road = min(for_road, slowing_speed(seen, w.lanes[link.to].speed * car.factor, car.decel) + car.decel)
        seen += w.lanes[link.to].length
        link_number, at = onward(w, i, link, at)
    return for_cars, for_road


@routine
def place_anywhere(w: World, i: int, number: int, start: f32, speed: f32) -> bool:
    """At ``start``, or else in the first gap further on."""
    car, j = w.cars[i], w.queues[number].last
    if place(w, i, number, start, speed, ADAPTS):
        return True
    while j != NOBODY:
        follower = w.cars[j]
        leader = w.cars[follower.leader]
        own = speed if follower.leader == NOBODY else min(speed, leader.speed)
        end = leader.position - leader.length - car.min_gap - secure_gap(car, own, leader.speed, leader.decel)
        position = follower.position + follower.min_gap + secure_gap(follower, follower.speed, own, car.decel)
        position += car.length + TOUCH
        if position < min(end, w.lanes[number].length) and place(w, i, number, position, own, ADAPTS):
            return True
        j = follower.leader
    return False


@kernel
def emptiest(w: World, first_lane: int, lanes: int) -> int:
    """Of the ``lanes`` of an edge, given as bits, the index of the one with the least traffic."""
    best, least, index = 0, FAR, 0
    while lanes >> index:
        if lanes >> index & 1 and w.queues[first_lane + index].load < least:
            best, least = index, w.queues[first_lane + index].load
        index += 1
    return best


@kernel
def usable_lanes(w: World, i: int, best_only: bool) -> int:
    """As bits, the lanes of its edge that a car may use, or those of them that go furthest."""
    car = w.cars[i]
    row, lanes, needed = guide_row(w, i, car.place), 0, TOUCH * TOUCH
    count = w.edges[w.route[i * w.model.most_edges + car.place]].lanes
    for index in range(count if best_only else 0):
        needed = max(needed, w.guide[row + index].reach)
    for index in range(count):
        lanes |= (w.guide[row + index].reach >= needed) << index
    return lanes
