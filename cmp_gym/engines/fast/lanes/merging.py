"""How a car that must change lanes, and cannot yet, gets its gap: it passes or falls back, and others help."""

from typing import Any, NamedTuple

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import HALF, ONE, ZERO, braking_distance, safe_speed
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.queues import gap_to_change, safe_behind
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, TOUCH, World

PASSING_SPEED, FALLING_BACK = f32(10 / 3.6), f32(7 / 3.6)  # m/s; m/s²
RESERVED_RIGHT, RESERVED_LEFT = f32(20), f32(40)  # m at the lane's end, for a car that is two lanes off
LONG_LANE = f32(200)  # m
STUCK_SECONDS = f32(5)  # after which a standing neighbour is passed
HELPERS = 3  # cars behind a gap that may hold back for it


class Beside(NamedTuple):
    """The cars around a gap in the next lane, and the metres to each beyond the minimum gap."""

    leader: int
    leader_gap: f32
    follower: int
    follower_gap: f32


@kernel
def _open(car: Any) -> None:
    """Start the car's advice for this step."""
    if not car.flags & st.ADVISED:
        car.flags, car.advice, car.reserved, car.space = car.flags | st.ADVISED, FAR, ZERO, ZERO


@kernel
def advise(car: Any, speed: f32) -> None:
    _open(car)
    if speed >= max(car.speed - car.decel, ZERO):
        car.advice = min(car.advice, speed)


@kernel
def _behind(car: Any, gap: f32, speed: f32, decel: f32) -> f32:
    return min(safe_behind(car, gap, speed, decel), car.speed + car.accel)


@routine
def make_room(
    w: World, i: int, side: int, beside: Beside, front_blocks: bool, back_blocks: bool, space: f32, lanes: int
) -> None:
    """The car has ``space`` metres left to move over by ``lanes``."""
    car = w.cars[i]
    _open(car)
    car.space, car.flags = space, car.flags | st.HURRIES | (st.WANTS_RIGHT if side < 0 else st.WANTS_LEFT)
    if lanes > 1 and car.place < car.last_place:
        car.reserved = max(car.reserved, RESERVED_RIGHT if side < 0 else RESERVED_LEFT)
    first = w.queues[car.lane + side].first
    _reserve(w, car, beside.leader, side)
    if first != beside.leader and w.cars[first].position > car.position:
        _reserve(w, car, first, side)
    steps = max(HALF * space / max(car.usual_speed, f32(0.001)) / f32(max(lanes, 1)), ONE)
    planned = min(min(car.speed, safe_speed(space - car.reserved, car.decel, ONE)), car.advice)
    if beside.leader != NOBODY:
        planned = _with_leader(w, car, w.cars[beside.leader], beside.leader_gap, front_blocks, planned, steps)
    if beside.follower != NOBODY and planned >= ZERO:
        _with_follower(w, car, w.cars[beside.follower], beside.follower_gap, back_blocks, planned, steps, side)
    j = beside.follower
    for _ in range(HELPERS):  # those that crawl in the other lane do not close up
        other = w.cars[j]
        gap = car.position - car.length - other.position - other.min_gap - TOUCH
        if other.lane == car.lane + side and gap > ZERO and other.speed * w.model.step < other.decel:
            advise(other, _behind(other, gap, car.speed, car.decel))
            break
        j = other.follower


@kernel
def _reserve(w: World, car: Any, j: int, side: int) -> None:
    """Two cars that want each other's lanes must not both drive to the end."""
    other = w.cars[j]
    if not other.flags & (st.WANTS_LEFT if side < 0 else st.WANTS_RIGHT):
        return
    theirs, own = other.length + other.min_gap, car.length + car.min_gap
    if theirs <= car.space - TOUCH - braking_distance(car.speed, car.decel):
        car.reserved = max(car.reserved, theirs)
        return
    _open(other)
    if own <= other.space - braking_distance(other.speed, other.decel) or other.space > car.space - TOUCH:
        other.reserved = max(other.reserved, own)
    elif car.link >= 0:  # it can change beyond the junction
        car.flags |= st.KEEPS_SPEED
    else:
        car.reserved = max(car.reserved, theirs)


@kernel
def _with_leader(w: World, car: Any, leader: Any, gap: f32, blocks: bool, planned: f32, steps: f32) -> f32:
    """The speed with which the car falls in behind; -1 if it passes instead."""
    step = w.model.step
    ahead = leader.speed - max(step * step, -leader.gained)
    behind = max(car.speed - car.decel, _behind(car, gap + ahead - planned, max(ahead, ZERO), leader.decel))
    if not blocks:
        advise(car, behind)
        return min(behind, planned)
    passing = (
        gap + leader.length + leader.min_gap + car.length + gap_to_change(leader, leader.speed, car.speed, car.decel)
    )
    room = car.space - car.reserved - braking_distance(car.speed, car.decel) - car.speed * car.tau
    stuck = leader.stopped_for * step > STUCK_SECONDS
    fit = car.length + car.min_gap + leader.length + leader.min_gap <= car.space
    in_time = (planned - leader.speed) * steps > max(passing, ZERO) or (stuck and planned == leader.speed and fit)
    if leader.flags & st.DWELLS or (room >= passing and in_time):
        if not stuck:
            leader.flags |= st.HURRIES
            advise(leader, leader.speed)
        return -ONE
    leader.flags |= st.HURRIES
    if w.lanes[car.lane].flags & st.INSIDE:  # nobody stops there for a lane change
        behind = max(behind, car.accel)
    if behind >= car.speed:
        advise(car, behind)
        return planned
    braking = min(car.decel, max(FALLING_BACK * step * step, (car.speed - behind) / steps))
    planned = min(planned, max(car.speed - braking, ZERO))
    advise(car, planned)
    return planned


@kernel
def _with_follower(w: World, car: Any, other: Any, gap: f32, blocks: bool, planned: f32, steps: f32, side: int) -> None:
    helps, passing_speed = w.kinds[other.kind].cooperative > ZERO, PASSING_SPEED * w.model.step
    keeping = _behind(other, gap + planned, planned, car.decel)
    if not blocks:  # and it must not come to
        safe = gap + planned - other.speed >= gap_to_change(other, other.speed, planned, car.decel)
        advice = _behind(other, gap + planned - other.speed - other.accel * f32(safe), planned, car.decel)
        advice = max(advice, other.speed if safe else other.speed - other.decel)
    else:
        other.flags |= st.ASKED_RIGHT if side < 0 else st.ASKED_LEFT
        braked, lead = max(other.speed - other.decel, ZERO), planned - other.speed
        braked_1s = max(other.speed - other.decel / w.model.step, ZERO)
        opening = (planned - braked_1s) / w.model.step
        secure = gap_to_change(other, braked_1s, planned, car.decel)
        if lead >= passing_speed and gap_to_change(other, other.speed, planned, car.decel) - gap < lead * steps:
            advice = planned - passing_speed
        elif gap + opening > ZERO and gap + opening >= secure:
            advice = max(braked, _behind(other, gap + planned - max(braked, keeping), planned, car.decel))
        elif opening > ZERO and (planned - braked_1s) * steps > secure - gap - opening + TOUCH:
            advice = braked
        else:
            slows = other.speed > car.speed and (side < 0 or w.lanes[car.lane].length > LONG_LANE)
            advice = max(braked if slows else other.speed, car.speed + passing_speed)
            if slows and other.speed - car.speed < other.decel * steps:
                advice = braked
            else:  # let it pass
                passing = (
                    gap + car.length + car.min_gap + other.length + gap_to_change(car, planned, advice, other.decel)
                )
                advise(car, max(advice - max(passing, ZERO) / steps, car.speed - car.decel))
    if helps:
        advise(other, advice)
