"""Cars that are inside a junction already: whom a car must follow or wait for there, and whether it can get out."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import ONE, TWO, ZERO, braking_distance, safe_speed
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.queues import follow, onward
from cmp_gym.engines.fast.lanes.state import FAR, NEVER, NOBODY, TOUCH, World

BLOCKED_SECONDS = f32(5)  # after which a standing car makes those that it blocks give up their turn
ROOM_SOUGHT = f32(5)  # car lengths beyond the junction


@routine
def behind_foes(w: World, i: int, number: int, seen: f32) -> tuple[f32, bool]:
    """The speed that cars on crossing paths allow, and whether one blocks the way for long.

    Link ``number`` ends a lane inside the junction, ``seen`` metres ahead.
    """
    car, link = w.cars[i], w.links[number]
    occupied, speed, blocked = w.occupied[link.junction], FAR, False
    for c in range(link.first_conflict, link.end_conflict):
        conflict = w.conflicts[c]
        distance = seen - conflict.before_end
        if not w.lanes[conflict.lane].bit & occupied or (
            distance + conflict.width < ZERO and not conflict.flags & st.MERGES
        ):
            continue
        queue = w.queues[conflict.lane]
        j, partly = (queue.first, False) if queue.tail == NOBODY else (queue.tail, True)
        while j != NOBODY:
            other = w.cars[j]
            if j != i:
                back = queue.tail_at if partly else other.position - other.length
                allowed = _behind_foe(w, car, other, link, conflict, seen, back, partly)
                speed = min(speed, allowed)
                if conflict.flags & st.DIVERGES and allowed < car.limit:  # a reason to change lanes
                    car.parting = min(car.parting, allowed) if car.flags & st.PARTS else allowed
                    car.flags |= st.SLOWED | st.PARTS
                if allowed < w.model.halt:
                    stood = other.stopped_for * w.model.step > BLOCKED_SECONDS
                    blocked |= stood or bool(other.flags & st.DWELLS) or bool(conflict.flags & st.DIVERGES)
            j, partly = queue.first if partly else other.follower, False
    return speed, blocked


@kernel
def _behind_foe(w: World, car: Any, other: Any, link: Any, conflict: Any, seen: f32, back: f32, partly: bool) -> f32:
    merges, diverges = conflict.flags & st.MERGES != 0, conflict.flags & st.DIVERGES != 0
    waiting_place = conflict.flags & st.FOE_WAITS_INSIDE != 0
    distance, to_clear = seen - conflict.before_end, conflict.foe_position - back
    past = to_clear + conflict.foe_width < ZERO
    in_the_way = (not past and distance > ZERO) or (merges and distance > to_clear - other.length)
    in_the_way &= to_clear < other.length and not conflict.flags & st.FOE_BEFORE_WAIT
    foe_lane = w.lanes[conflict.lane]
    own, theirs = w.lamps[w.links[link.entry].lamp], w.lamps[w.links[foe_lane.entry].lamp]
    if not in_the_way:
        if distance < -TOUCH or (waiting_place and not diverges and own & theirs & st.GREEN):
            return FAR
        if other.flags & st.YIELDED and not partly and (merges or not (waiting_place or diverges)):
            return FAR
    if diverges and car.lane == link.source and back + other.length < car.position - car.length:
        return FAR
    if waiting_place and not diverges:
        gap = -FAR
    elif past and not merges:
        return FAR
    else:
        to_clear += conflict.mismatch if merges and to_clear < ZERO else ZERO
        gap = distance - car.min_gap - to_clear - conflict.foe_width
    if not in_the_way and not _goes_first(w, other, car, link, conflict.flags, own, theirs, gap):
        return FAR
    if gap >= ZERO:
        speed = follow(w, car, gap, other)
    else:
        speed = safe_speed(seen - w.lanes[link.source].length - TOUCH, car.decel, ONE)
    if merges or diverges or (waiting_place and not partly) or distance < ZERO:
        return speed
    # One may drive up to a crossing, if the other will have left it by then.
    up_to = safe_speed(distance - car.min_gap, car.decel, ONE)
    if gap > -FAR:
        left_in = (distance - gap) / max(other.speed, w.model.halt)
        final = max(car.speed, TWO * (distance - car.min_gap) / left_in - car.speed)
        up_to = min(up_to, car.speed + (final - car.speed) / left_in)
    return max(speed, up_to)


@kernel
def _goes_first(w: World, other: Any, car: Any, link: Any, flags: int, own: int, theirs: int, gap: f32) -> bool:
    """Whether ``other`` comes before ``car``. Inside the junction, that is mostly the one that was there first."""
    if w.lanes[car.lane].junction != link.junction or w.lanes[other.lane].junction != link.junction:
        return True
    if w.lanes[other.lane].source == w.lanes[link.source].source:
        mine, its = car.entered_at, other.entered_at
        if mine == its:
            return bool(other.position > car.position)
    else:
        yields, is_yielded_to = flags & st.RESPONDS != 0, flags & st.FOE_RESPONDS != 0
        if (own | theirs) & st.RED:  # one that is stuck inside may leave, if the oncoming one can stop for it
            yields, is_yielded_to = theirs & st.RED != 0, own & st.RED != 0
            if not yields and other.speed > w.model.halt and gap < ZERO:
                speed = other.speed + other.accel
                yields = (
                    -gap - other.length - TWO * car.min_gap < braking_distance(speed, other.decel) + speed * other.tau
                )
                is_yielded_to = not yields
        elif (own ^ theirs) & st.MAJOR:
            yields, is_yielded_to = theirs & st.MAJOR != 0, own & st.MAJOR != 0
        elif own & theirs & st.YELLOW:
            yields, is_yielded_to = other.speed >= car.speed, car.speed >= other.speed
        mine = car.conflict_at if yields else car.entered_at
        its = other.entered_at if yields and not is_yielded_to else other.conflict_at
        mine, its = NEVER if car.flags & st.YIELDED else mine, NEVER if other.flags & st.YIELDED else its
    if mine != its:
        return bool(mine > its)
    return bool(car.trip < other.trip if car.speed == other.speed else car.speed < other.speed)


@kernel
def surely_fits(w: World, link: Any, needed: f32) -> bool:
    """The quick and common answer to ``fits``."""
    target = w.queues[link.target]
    last = w.cars[target.last]
    room = min(last.position - last.length - last.min_gap, min(target.tail_at, w.lanes[link.target].length))
    return bool(room >= needed + w.queues[link.to].load and not link.flags & st.WAITS_INSIDE)


@routine
def fits(w: World, i: int, number: int, place: int, needed: f32) -> bool:
    """Whether ``needed`` metres are free beyond a junction, once all have closed up behind the first that stands."""
    car, space, passed = w.cars[i], -needed, ZERO
    while number >= 0:
        link = w.links[number]
        lane, queue = w.lanes[link.to], w.queues[link.to]
        if passed > ZERO and link.flags & st.ENTRY and w.lamps[link.lamp] & (st.RED | st.YELLOW):
            return True
        if link.flags & st.KEEPS_CLEAR:
            space -= queue.load
        else:
            j, taken = queue.last, ZERO
            while j != NOBODY and (w.cars[j].speed >= w.model.halt or lane.flags & st.ROUNDABOUT):
                j, taken = w.cars[j].leader, taken + w.cars[j].length + w.cars[j].min_gap
            space += (lane.length if j == NOBODY else w.cars[j].position - w.cars[j].length) - taken
            if space >= ZERO or j != NOBODY:
                return bool(space >= ZERO)
            last = queue.tail if queue.last == NOBODY else queue.last
            if link.flags & st.LEAVES:
                if last != NOBODY and last != i and _has_to_wait(w, last):
                    return False
                passed += lane.length
                if passed > ROOM_SOUGHT * car.length:
                    return True
        number, place = onward(w, i, link, place)
    return True


@kernel
def _has_to_wait(w: World, i: int) -> bool:
    """Whether a car brakes for a line, or has to give way at one of its next two junctions."""
    car = w.cars[i]
    if w.lanes[car.lane].flags & st.ROUNDABOUT or car.flags & (st.WAITS | st.DWELLS):
        return not w.lanes[car.lane].flags & st.ROUNDABOUT
    number, place, seen = car.link, car.place, w.lanes[car.lane].length - car.position
    while number >= 0 and place < car.place + 2:
        link = w.links[number]
        shown = w.lamps[link.lamp]
        if shown & (st.RED | st.YELLOW):
            return bool(car.gained < ZERO)
        if link.flags & st.ENTRY and not shown & st.MAJOR:
            return bool(place == car.place if link.flags & st.WAITS_INSIDE else seen > link.visibility)
        seen += w.lanes[link.to].length
        number, place = onward(w, i, link, place)
    return False
