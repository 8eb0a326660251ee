"""Lane changes: to follow the route, to help another, for speed, and to keep right. They take no time."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import HALF, ONE, TWO, ZERO, braking_distance
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.guidance import jam_ahead
from cmp_gym.engines.fast.lanes.merging import PASSING_SPEED, Beside, advise, make_room
from cmp_gym.engines.fast.lanes.pacing import pace_again
from cmp_gym.engines.fast.lanes.queues import (
    SHORT_WAY,
    follower_before,
    gap_to_change,
    join,
    leader_beyond,
    leave,
    safe_behind,
    settle,
)
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, World

RIGHT, LEFT = -1, 1
PASSING_DISTANCE = f32(100)  # m from which a stopped bus is passed
STAY_SECONDS = f32(20)  # that a lane must last, to be taken for speed
SLOW, SLIGHTLY, MOTORWAY = f32(10), f32(5 / 3.6), f32(80 / 3.6)  # m/s
KEEP_RIGHT_SECONDS, KEEP_RIGHT_PATIENCE = f32(5), f32(7)
FORESIGHT = f32(8)  # s; a driver who may not pass on the right moves left this long before having to brake


@kernel
def change_lanes(w: World) -> None:
    for k in range(w.clock.to_right):
        _consider(w, w.to_right[k], RIGHT)
    for k in range(w.clock.to_left):
        if w.cars[w.to_left[k]].changed_at != w.clock.now:
            _consider(w, w.to_left[k], LEFT)


@kernel
def _consider(w: World, i: int, side: int) -> None:
    """Change to one side if the car wants to and can."""
    car = w.cars[i]
    lane, leader, flags, left = w.lanes[car.lane], w.cars[car.leader], car.flags, int(side == LEFT)
    car.flags &= ~((st.WANTS_RIGHT | st.ASKED_RIGHT) << left | st.BEHIND_A_STOP * (leader.flags & st.DWELLS == 0))
    offset, reach, to_best = car.offset, car.reach_beside[left, 0], flags & (st.BEST_RIGHT << left) != 0
    look = car.usual_speed * car.look * f32(1 + left) + TWO * (car.length + car.min_gap)
    way_back = look * f32(abs(offset) + 2)
    stays = (not to_best) & (reach - car.position - car.taken < way_back) | (flags & (st.MAY_GO_RIGHT << left) == 0)
    careful = (side == LEFT) & (min(car.speed, lane.speed) > car.passing_limit)
    if stays & (not careful) & (leader.flags & st.DWELLS == 0) | (flags & st.DWELLS != 0):
        return

    ahead = _next_to(w, car, car.lane + side, left)
    taken = w.cars[ahead].taken + w.cars[ahead].length + w.cars[ahead].min_gap
    if (car.jam < ZERO) & ((offset != 0) | (not to_best)):
        car.jam = jam_ahead(w, i)
    front, front_gap = _leader(w, i, car.lane + side, car.link_beside[left, 0], ahead)
    space = car.reach - car.position
    urgent = (offset * side > 0) & (space - taken - car.jam < look * f32(abs(offset)))
    if (leader.flags | w.cars[front].flags) & st.DWELLS:
        passing = _way_round(w, car, front, front_gap, min(reach, car.reach) - car.position)
        if passing > ZERO and not urgent:
            space, urgent = passing, True
        elif passing == ZERO and w.cars[front].flags & st.DWELLS:  # stay out of the lane of a bus at its stop
            lengths = car.length + car.min_gap + w.cars[front].length + w.cars[front].min_gap
            if front_gap + lengths < space and front_gap < way_back:
                return
    if not urgent:
        most = _without_passing(w, car, w.cars[front], front_gap) if careful and front != NOBODY else car.limit
        if stays | (not to_best) & (reach - car.position - max(car.taken + car.jam, taken) < way_back):
            return
        asked = flags & (st.ASKED_RIGHT << left) and w.kinds[car.kind].cooperative >= ONE
        helps = asked and (to_best or reach > look * f32(abs(offset) + 1))
        if not (helps or _wants(w, i, side, reach, most, front, front_gap)):
            return
    lanes = abs(offset) if reach - car.reach <= car.length + car.min_gap else min(abs(offset), 1)
    behind = w.queues[car.lane + side].first if ahead == NOBODY else w.cars[ahead].follower
    _try(w, i, side, ahead, Beside(front, front_gap, behind, FAR), space, urgent, lanes)


@kernel
def _next_to(w: World, car: Any, number: int, left: int) -> int:
    """The hindmost car that is further on in the next lane. It is mostly the one of the last step."""
    ahead = car.beside[left, 0] * (w.cars[car.beside[left, 0]].lane == number)
    while w.cars[ahead].position <= car.position:
        ahead = w.cars[ahead].leader
    behind = w.cars[ahead].follower + w.queues[number].first * (ahead == NOBODY)
    while (behind != NOBODY) & (w.cars[behind].position > car.position):
        ahead, behind = behind, w.cars[behind].follower
    car.beside[left, 0] = ahead
    return int(ahead)


@routine
def _way_round(w: World, car: Any, front: int, front_gap: f32, room: f32) -> f32:
    """The gap to a leader that is at a stop and can be passed; otherwise 0."""
    leader = w.cars[car.leader]
    gap = leader.position - leader.length - car.position - car.min_gap
    passing = gap + car.length + leader.length + leader.min_gap
    clear = not w.cars[front].flags & st.DWELLS or front_gap > passing
    own_stop = car.flags & st.HAS_STOP and w.stops[car.stop].place == car.place
    wanted = leader.flags & st.DWELLS and gap < PASSING_DISTANCE and room > passing and clear and not own_stop
    return max(gap, st.TOUCH) if wanted else ZERO


@routine
def _without_passing(w: World, car: Any, other: Any, gap: f32) -> f32:
    """On a fast road, the speed that keeps a car behind the one to its left."""
    step, closing = w.model.step, max(car.limit - other.limit, car.speed - other.speed)
    if closing <= ZERO:
        return f32(car.limit)
    speed = min(safe_behind(car, gap, other.speed, other.decel), car.speed + car.accel)
    if speed < car.speed - car.decel:
        speed = max(car.speed - car.decel, other.speed - PASSING_SPEED * step)
    if car.gain_left < w.kinds[car.kind].gain_to_left:
        speed = max(speed, other.speed)
    advise(car, speed)
    if safe_behind(car, gap - closing * FORESIGHT / step, other.speed, other.decel) < speed:
        car.gain_left += step * closing / max(car.limit, SLOW * step)
        car.flags |= st.KEPT_BACK
    return min(speed, car.limit)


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
def _wants(w: World, i: int, side: int, other_reach: f32, limit: f32, front: int, front_gap: f32) -> bool:
    """The reasons that are not urgent. A wish for a faster lane, or for the right one, builds up over time."""
    car = w.cars[i]
    kind, step, lane = w.kinds[car.kind], w.model.step, w.lanes[car.lane]
    own, here, other = car.leader, car.cap, w.cars[front]
    reach, offset = car.reach, car.offset
    if (own == NOBODY) & ((car.flags & st.SLOWED != 0) | (reach < SHORT_WAY)):
        own, gap = _leader(w, i, car.lane, car.link, NOBODY)
        here = safe_behind(car, reach if own == NOBODY else gap, w.cars[own].speed, w.cars[own].decel)
        here = min(here, car.parting) if car.flags & st.PARTS else here
    most = car.speed + car.accel if max(w.cars[own].gained, other.gained) > ZERO else FAR
    there = safe_behind(car, other_reach if front == NOBODY else front_gap, other.speed, other.decel)
    here = min(min(here, limit), most)
    there = min(there, min(min(w.lanes[car.lane + side].speed * car.factor, car.top), most))
    gain = (there - here) / max(there, SLOW * step)
    lasts = other_reach * step > STAY_SECONDS * max(car.speed, w.model.halt)
    if side == LEFT:
        seconds = step * (TWO if (offset <= 0) & (car.speed < w.model.halt) else ONE)  # since it last weighed this
        fading = ONE - step * (HALF if gain < ZERO else f32(0.2))
        wish = car.gain_left = car.gain_left + seconds * gain if gain > ZERO else car.gain_left * fading
        wants = (wish > kind.gain_to_left) & lasts & ((gain > f32(0.001)) | (car.flags & st.KEPT_BACK != 0))
    else:
        slower, seconds = here - SLIGHTLY * step > there, step * (TWO if offset >= 0 else ONE)
        wish = car.gain_right = car.gain_right / (ONE + seconds) if slower else car.gain_right + seconds * gain
        free = _free_on_the_right(w, car, other_reach, front, front_gap)
        car.keep_right += ZERO if slower else seconds * free * (ONE / KEEP_RIGHT_SECONDS)
        wants = (car.keep_right * kind.keep_right > ONE) & (not slower) | (wish > kind.gain_to_right) & lasts
        wants &= (offset != 0) | (lane.speed <= MOTORWAY * step) | (other_reach >= reach)
    return bool(wants | (offset * side > 0) & (gain >= ZERO) & (wish > f32(1e-7)))


@kernel
def _free_on_the_right(w: World, car: Any, reach: f32, front: int, gap: f32) -> f32:
    """From 0 to 1: for how long the car could keep its speed in the lane to its right, against what it asks."""
    limit, other, step = car.limit, w.cars[front], w.model.step
    asked = KEEP_RIGHT_PATIENCE * limit * max(car.speed, step) / (w.lanes[car.lane].speed * step * step)
    free = max(reach - braking_distance(limit, car.decel) - limit * car.tau, ZERO)
    behind = max(min(free, gap - gap_to_change(car, limit, other.speed, other.decel)), ZERO)
    steps = min(free / limit, behind / (limit - other.speed) if (front != NOBODY) & (other.speed < limit) else FAR)
    return min(steps / asked, ONE)


@kernel
def _forks_beside(w: World, car: Any, number: int) -> bool:
    """Whether a lane inside a junction, next to the car, still overlaps another that is in use."""
    link = w.links[w.lanes[number].first_link]
    for c in range(link.first_conflict, link.end_conflict):
        conflict = w.conflicts[c]
        in_use = w.lanes[conflict.lane].bit & w.occupied[link.junction]
        if conflict.flags & st.DIVERGES and in_use and car.back < car.lane_length - conflict.before_end:
            return True
    return False


@routine
def _try(w: World, i: int, side: int, ahead: int, beside: Beside, space: f32, urgent: bool, lanes: int) -> None:
    car = w.cars[i]
    target, back, behind = car.lane + side, car.position - car.length, beside.follower
    front, margin = w.cars[beside.leader], ONE / w.kinds[car.kind].assertive
    front_blocks = beside.leader_gap < margin * gap_to_change(car, car.speed, front.speed, front.decel)
    if (front_blocks and not urgent) or (car.flags & st.IN_A_JUNCTION and _forks_beside(w, car, target)):
        return
    if behind == NOBODY:
        behind, back_gap = follower_before(w, i, target, back, car.speed)
    else:
        back_gap = back - w.cars[behind].position - w.cars[behind].min_gap
    follower = w.cars[behind]
    back_blocks = back_gap < margin * gap_to_change(follower, follower.speed, car.speed, car.decel)
    if front_blocks or back_blocks:
        if urgent:
            around = Beside(beside.leader, beside.leader_gap, behind, back_gap)
            make_room(w, i, side, around, front_blocks, back_blocks, space, lanes)
        return
    if w.queues[car.trail[0, 0]].tail == i:
        w.queues[car.trail[0, 0]].tail_at = FAR
    follower_was = car.follower
    leave(w, i)
    join(w, i, target, ahead)
    lane = w.lanes[target]
    w.occupied[lane.junction] |= lane.bit
    car.trail[0, 0], car.changed_at = NOBODY, w.clock.now
    car.gain_left = car.gain_right = car.keep_right = car.usual_speed = ZERO
    car.flags &= ~(st.ADVISED | st.HURRIES | st.PARTS)
    settle(w, i)
    pace_again(w, i)
    pace_again(w, car.follower)
    pace_again(w, follower_was)
