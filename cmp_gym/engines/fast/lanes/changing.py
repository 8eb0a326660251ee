"""Lane changes: to follow the route, to help another, for speed, and to keep right. They take no time."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import HALF, ONE, TWO, ZERO, braking_distance
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.guidance import jam_ahead
from cmp_gym.engines.fast.lanes.merging import Beside, make_room
from cmp_gym.engines.fast.lanes.queues import (
    follower_before,
    guide_row,
    join,
    leader_beyond,
    leave,
    safe_behind,
    secure_gap,
    settle,
)
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, World

RIGHT, LEFT = -1, 1
LOOK_SECONDS = f32(
    10
)  # of driving before a lane's end at which a change to the right is urgent; twice that to the left
TURN_LANE = f32(200)  # m; nobody leaves the best lane for a shorter one
PASSING_DISTANCE = f32(100)  # m from which a stopped bus is passed
STAY_SECONDS = f32(20)  # that a lane must last, to be taken for speed
SLOW, SLIGHTLY, MOTORWAY = f32(10), f32(5 / 3.6), f32(80 / 3.6)  # m/s
KEEP_RIGHT_SECONDS, KEEP_RIGHT_PATIENCE = f32(5), f32(7)


@kernel
def change_lanes(w: World) -> None:
    for k in range(w.clock.lanes):
        number = w.busy_lanes[k]
        lane = w.lanes[number]
        if not lane.flags & st.WIDE:
            continue
        i, jam = w.queues[number].first, ZERO
        right, right_jam, left, left_jam = NOBODY, ZERO, NOBODY, ZERO
        while i != NOBODY:
            car = w.cars[i]
            behind = car.follower
            if car.changed_at != w.clock.now and not car.flags & st.DWELLS:
                car.usual_speed = max(
                    car.speed, car.usual_speed + f32(0.1) * w.model.step * (car.speed - car.usual_speed)
                )
                car.flags &= ~(st.WANTS_RIGHT | st.WANTS_LEFT)
                for side in (RIGHT, LEFT):
                    if car.lane == number and (lane.to_right if side == RIGHT else lane.to_left) & car.class_bit:
                        ahead, taken = (right, right_jam) if side == RIGHT else (left, left_jam)
                        ahead, taken = _consider(w, i, side, ahead, taken, jam)
                        if side == RIGHT:
                            right, right_jam = ahead, taken
                        else:
                            left, left_jam = ahead, taken
                car.flags &= ~(st.ASKED_RIGHT | st.ASKED_LEFT)
            i, jam = behind, jam + (car.length + car.min_gap) * f32(car.lane == number)


@kernel
def _consider(w: World, i: int, side: int, ahead: int, taken: f32, jam: f32) -> tuple[int, f32]:
    """Change to one side if the car wants to and can.

    ``ahead`` is a car further on in that lane. ``taken`` and ``jam`` are the metres that cars take up from there
    on, in that lane and in its own. Returns the first two, moved up to this car where that was needed.
    """
    car = w.cars[i]
    lane, kind, step = w.lanes[car.lane], w.kinds[car.kind], w.model.step
    row = guide_row(w, i, car.place) + lane.index
    here, there, leader = w.guide[row], w.guide[row + side], w.cars[car.leader]
    to_best = here.offset * side > 0 or (here.offset == 0 and there.offset == 0)
    look = car.usual_speed / step * LOOK_SECONDS * kind.strategic * (TWO if side == LEFT else ONE)
    look += TWO * (car.length + car.min_gap)
    way_back = look * f32(abs(here.offset) + 2)
    at_a_stop = leader.flags & st.DWELLS != 0
    if not to_best and not at_a_stop:
        short = here.offset == 0 and there.reach < TURN_LANE
        if short or there.reach - car.position - jam < way_back:
            return ahead, taken

    beside = w.queues[car.lane + side].first if ahead == NOBODY else w.cars[ahead].follower
    while beside != NOBODY and w.cars[beside].position > car.position:
        ahead, beside, taken = beside, w.cars[beside].follower, taken + w.cars[beside].length + w.cars[beside].min_gap
    if car.jam < ZERO and not (here.offset == 0 and to_best):
        car.jam = jam_ahead(w, i, lane.index + here.offset)
    front, front_gap = _leader(w, i, car.lane + side, there.link, ahead)
    space, urgent = here.reach - car.position, False
    if here.offset * side > 0:
        if here.offset == side and w.cars[front].flags & st.DWELLS and front_gap < space:
            look = car.length + car.min_gap + w.cars[front].length + w.cars[front].min_gap + front_gap
        urgent = space - taken - car.jam < look * f32(abs(here.offset))
    if not urgent and at_a_stop:
        gap = leader.position - leader.length - car.position - car.min_gap
        passing = gap + car.length + leader.length + leader.min_gap
        clear = not w.cars[front].flags & st.DWELLS or front_gap > passing
        own_stop = car.flags & st.HAS_STOP and w.stops[car.stop].place == car.place
        if gap < PASSING_DISTANCE and min(there.reach, here.reach) - car.position > passing and clear and not own_stop:
            space, urgent = gap, True
    if not urgent:
        if not to_best and there.reach - car.position - max(jam + car.jam, taken) < way_back:
            return ahead, taken
        if not _wants(w, i, side, here, there, to_best, look, front, front_gap):
            return ahead, taken
    _try(w, i, side, ahead, Beside(front, front_gap, beside, FAR), space, urgent, abs(here.offset))
    return ahead, taken


@kernel
def _leader(w: World, i: int, number: int, link: int, ahead: int) -> tuple[int, f32]:
    car = w.cars[i]
    if ahead != NOBODY:
        return ahead, w.cars[ahead].position - w.cars[ahead].length - car.position - car.min_gap
    reach = braking_distance(car.speed, car.decel) + car.speed * car.tau + car.min_gap
    if w.queues[number].tail == NOBODY and w.lanes[number].length - car.position > reach:
        return NOBODY, FAR
    return leader_beyond(w, i, number, link, reach)


@kernel
def _wants(
    w: World, i: int, side: int, here: Any, there: Any, to_best: bool, look: f32, front: int, front_gap: f32
) -> bool:
    """The reasons that are not urgent. A wish for a faster lane, or for the right one, builds up over time."""
    car = w.cars[i]
    kind, step = w.kinds[car.kind], w.model.step
    if side == RIGHT and here.offset == 0 and not to_best and w.lanes[car.lane].speed > MOTORWAY * step:
        return False
    if car.flags & (st.ASKED_RIGHT if side == RIGHT else st.ASKED_LEFT):
        reluctance = car.gain / kind.gain_to_right if side == RIGHT else -car.gain / kind.gain_to_left
        if (
            kind.cooperative > ZERO
            and reluctance <= kind.cooperative
            and (to_best or there.reach > look * f32(abs(here.offset) + 1))
        ):
            return True
    own, own_gap = _leader(w, i, car.lane, here.link, car.leader)
    leader, other = w.cars[own], w.cars[front]
    most = car.speed + car.accel if max(leader.gained, other.gained) > ZERO else FAR
    here_speed = safe_behind(car, here.reach if own == NOBODY else own_gap, leader.speed, leader.decel)
    there_speed = safe_behind(car, there.reach if front == NOBODY else front_gap, other.speed, other.decel)
    here_speed = min(min(here_speed * f32(own_gap >= ZERO), car.limit), most)
    there_speed = min(
        there_speed * f32(front_gap >= ZERO), min(min(w.lanes[car.lane + side].speed * car.factor, car.top), most)
    )
    gain = (there_speed - here_speed) / max(there_speed, SLOW * step)
    lasts = there.reach * step > STAY_SECONDS * max(car.speed, w.model.halt)
    if side == RIGHT:
        if here_speed - SLIGHTLY * step > there_speed:
            car.gain *= ONE - HALF * step * f32(car.gain < ZERO)
        else:
            car.gain -= step * gain
            car.keep_right += step * _free_on_the_right(w, car, there.reach, front, front_gap) / KEEP_RIGHT_SECONDS
            if car.keep_right * kind.keep_right > ONE:
                return True
        if car.gain < -kind.gain_to_right and lasts:
            return True
    else:
        if gain > ZERO:
            car.gain += step * gain
        elif car.gain > ZERO:
            car.gain *= ONE - step * (HALF if gain < ZERO else f32(0.2))
        if car.gain > kind.gain_to_left and gain > f32(0.001) and lasts:
            return True
    return bool(here.offset * side > 0 and gain >= ZERO and car.gain * f32(side) > ZERO)


@kernel
def _free_on_the_right(w: World, car: Any, reach: f32, front: int, gap: f32) -> f32:
    """From 0 to 1: for how long the car could keep its speed in the lane to its right, against what it asks."""
    limit, other, step = car.limit, w.cars[front], w.model.step
    asked = KEEP_RIGHT_PATIENCE * limit / w.lanes[car.lane].speed * max(car.speed / step, ONE) / step
    free = max(reach - braking_distance(limit, car.decel) - limit * car.tau, ZERO)
    steps = free / limit
    if front != NOBODY and other.speed < limit:
        free = max(min(free, gap - secure_gap(car, limit, other.speed, other.decel)), ZERO)
        steps = min(steps, free / (limit - other.speed))
    return min(steps / asked, ONE)


@routine
def _try(w: World, i: int, side: int, ahead: int, beside: Beside, space: f32, urgent: bool, lanes: int) -> None:
    car = w.cars[i]
    target, back, behind = car.lane + side, car.position - car.length, beside.follower
    if behind == NOBODY:
        behind, back_gap = follower_before(w, i, target, back, car.speed)
    else:
        back_gap = back - w.cars[behind].position - w.cars[behind].min_gap
    front, follower, margin = w.cars[beside.leader], w.cars[behind], ONE / w.kinds[car.kind].assertive
    front_blocks = beside.leader_gap < margin * secure_gap(car, car.speed, front.speed, front.decel)
    back_blocks = back_gap < margin * secure_gap(follower, follower.speed, car.speed, car.decel)
    if front_blocks or back_blocks:
        if urgent:
            around = Beside(beside.leader, beside.leader_gap, behind, back_gap)
            make_room(w, i, side, around, front_blocks, back_blocks, space, lanes)
        return
    if w.queues[car.trail[0]].tail == i:
        w.queues[car.trail[0]].tail_at = FAR
    leave(w, i)
    join(w, i, target, ahead)
    car.trail[0], car.changed_at = NOBODY, w.clock.now
    car.gain = car.keep_right = car.usual_speed = ZERO
    car.flags &= ~(st.ADVISED | st.HURRIES)
    settle(w, i)
