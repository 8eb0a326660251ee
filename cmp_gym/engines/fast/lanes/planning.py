"""What lies beyond a car's lane: lines, foes, limits and other cars."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel
from cmp_gym.engines.fast.following import ONE, ZERO, braking_distance, safe_speed, slowing_speed, speed_after
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.meeting import behind_foes, fits, surely_fits
from cmp_gym.engines.fast.lanes.pacing import sight
from cmp_gym.engines.fast.lanes.queues import chance, follow, onward, rear
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, TOUCH, World
from cmp_gym.engines.fast.lanes.stopping import towards_stop
from cmp_gym.engines.fast.lanes.yielding import in_a_circle, in_turn

SHORT_OF = f32(0.01)  # m


@kernel
def plan(w: World) -> None:
    w.clock.asks = 0
    for k in range(w.clock.near):
        i = w.near[k]
        car = w.cars[i]
        car.flags &= ~(st.SLOWED | st.PARTS)
        if car.flags & st.HAS_STOP:
            allowed = towards_stop(w, i)
            car.free, car.stop_speed = min(car.free, allowed), min(car.stop_speed, allowed)
        speed, yielded = _look_ahead(
            w, i, car.free, car.lane_length - car.position, car.taken + car.length + car.min_gap
        )
        if car.flags & st.YIELDED and not yielded:
            car.conflict_at = car.entered_at
        car.next_speed, car.flags = speed, car.flags & ~(st.YIELDED | st.NEAR) | st.YIELDED * yielded
    w.clock.near = 0


@kernel
def _at_line(car: Any, seen: f32, braking: f32, gap: f32) -> f32:
    """The speed for a stop ``gap`` before a line, or nearer to it if that takes hard braking."""
    return safe_speed(seen - max(min(gap, seen - braking) if seen >= braking else gap, TOUCH), car.decel, ONE)


@kernel
def _look_ahead(w: World, i: int, speed: f32, seen: f32, needed: f32) -> tuple[f32, bool]:
    """Follow the car's way, link by link. Returns its speed, and whether it gives up its turn inside a junction."""
    car = w.cars[i]
    number, place, lane = car.link, car.place, w.lanes[car.lane]
    braking, reach = braking_distance(car.speed, car.decel), sight(car, speed)
    start, start_speed, cap, ask = ZERO, speed, car.cap, -1  # of the lane that the link ends
    cap = cap if car.leader == NOBODY else min(cap, car.speed + car.accel)
    while number >= 0:
        link = w.links[number]
        flags, shown = link.flags, w.lamps[link.lamp]
        if link.foe_bits & w.occupied[link.junction]:
            allowed, blocked = behind_foes(w, i, number, seen)
            if ask >= 0 and allowed < FAR:  # behind one that is still inside, it would be slow to get across
                w.asks[ask].leave = min(w.asks[ask].leave, min(allowed, car.speed + car.accel))
            if start > ZERO:  # it can always drive up to the link before
                allowed = max(allowed, _at_line(car, start, braking, TOUCH))
            speed, cap = min(speed, allowed), min(cap, allowed)
            if blocked and speed < w.model.halt:
                car.claim = min(car.claim, (start if start > ZERO else seen) - SHORT_OF)
                return speed, start == ZERO
        if seen > reach:
            return speed, False
        ask = -1
        if flags & (st.ENTRY | st.SECOND):
            gap = max(w.kinds[car.kind].line_gap, lane.stop_gap)
            stops = shown & st.RED != 0
            if shown & st.YELLOW:
                stops = seen - lane.stop_gap >= braking_distance(car.speed, max(car.decel, w.model.yellow_decel))
            if not stops and not shown & (st.MAJOR | st.YELLOW):
                gap = lane.stop_gap
            if not stops and flags & st.KEEPS_CLEAR and flags & st.ENTRY and seen >= braking + TOUCH:
                sure = surely_fits(w, link, needed) or lane.flags & st.ROUNDABOUT
                stops = not sure and not fits(w, i, number, place, needed)
            if not stops and shown & st.EQUAL and car.stopped_for > ZERO and in_a_circle(w, number):
                stops = chance(car) < (f32(0.25) if flags & st.STRAIGHT else f32(0.75))
            if stops:
                car.claim, car.flags = min(car.claim, seen - SHORT_OF), car.flags | st.HELD
                return min(speed, _at_line(car, seen, braking, gap)), False
            goes_in = flags & st.WAITS_INSIDE and (
                shown & st.GREEN or not (shown & st.MUST_STOP or flags & st.SIGNALLED)
            )
            entry = w.lamps[w.links[link.entry].lamp] if flags & st.SECOND else 0
            if not (shown & (st.MAJOR | st.YELLOW) or goes_in or (entry & st.MAJOR and entry & st.GREEN)):
                wait, hurried = min(speed, _at_line(car, seen, braking, gap)), entry & (st.MAJOR | st.YELLOW) != 0
                if (seen > link.visibility and not hurried) or w.clock.asks == 2 * w.clock.slots:
                    car.flags |= st.HELD
                    return wait, False
                if car.blocker != NOBODY and w.lanes[link.target].flags & st.ROUNDABOUT:
                    car.claim = min(car.claim, seen + link.inside + TOUCH)  # while it waits, it holds up no other entry
                ask = w.clock.asks
                w.clock.asks += 1
                question = w.asks[ask]
                question.car, question.link, question.distance, question.speed = i, number, seen, speed
                arrival = min(speed_after(seen - start, start_speed, car.accel), min(lane.speed * car.factor, car.top))
                question.arrival, question.leave, question.wait = min(arrival, cap), FAR, wait
                question.can_brake, question.forced = seen > braking or car.speed < car.decel, not hurried
            elif shown & st.ZIPPER:
                speed = min(speed, in_turn(w, i, number, seen))

        lane = w.lanes[link.to]
        limit = lane.speed * car.factor
        if limit < speed:
            speed = min(speed, max(slowing_speed(seen, limit, car.decel), car.speed - car.decel))
        other, back = rear(w, link.to)
        start, start_speed, cap = seen, speed, FAR
        if other != NOBODY and other != i:
            gap = seen + back - car.min_gap
            if gap < ZERO and back < ZERO and w.cars[other].trail[0, 0] != link.source:  # it has come from the side
                inside = w.lanes[link.source].length if flags & st.ENTRY == 0 else ZERO
                cap = safe_speed(seen - inside - TOUCH, car.decel, ONE)
            else:
                cap = follow(w, car, gap, w.cars[other])
            car.flags |= st.SLOWED * (cap < car.limit + car.accel)
            speed = min(speed, cap)
            if ask >= 0:
                w.asks[ask].leave = cap
        if flags & st.LEAVES:
            needed = max(needed + w.queues[link.to].load - lane.length, car.length + car.min_gap)
        seen += lane.length
        number, place = onward(w, i, link, place)
    return (min(speed, safe_speed(seen, car.decel, ONE)) if number == st.DEAD_END else speed), False
