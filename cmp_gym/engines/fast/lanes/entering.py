"""Trips that are due wait at their first edge, and enter in turn as their lanes have room."""

from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import ONE, ZERO
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.guidance import work_out
from cmp_gym.engines.fast.lanes.moving import sense
from cmp_gym.engines.fast.lanes.placing import (
    ADAPTS,
    EXACT,
    FOR_THE_ROAD,
    emptiest,
    place,
    place_anywhere,
    usable_lanes,
)
from cmp_gym.engines.fast.lanes.queues import chance, free_slot, rear, release
from cmp_gym.engines.fast.lanes.routing import reroute
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, TOUCH, World
from cmp_gym.engines.fuel import fuel_rate
from cmp_gym.traffic.chance import normal, uniform

NONE = -1  # trip
REROUTE_SECONDS = f32(60)  # a trip that waits this long looks for its route again
RANDOM_TRIES = 10
DRIVER, DAWDLING, GOAL, LANE = (u64(2**40 * k) for k in range(1, 5))  # draws that no reading's noise uses


@kernel
def enter(w: World) -> None:
    clock = w.clock
    while clock.next_plan < clock.plans and w.plans[clock.first_plan + clock.next_plan].due <= clock.now:
        plan, trip = w.plans[clock.first_plan + clock.next_plan], w.trips[clock.next_plan]
        waiting = w.waiting[plan.entry]
        trip.next, trip.direction = NONE, plan.direction
        if waiting.first == NONE:
            waiting.first, w.entries[clock.entries] = clock.next_plan, plan.entry
            clock.entries += 1
        else:
            w.trips[waiting.last].next = clock.next_plan
        waiting.last = clock.next_plan
        clock.next_plan, clock.backlog = clock.next_plan + 1, clock.backlog + 1
    kept = 0
    for k in range(clock.entries):
        _let_in(w, w.waiting[w.entries[k]])
        w.entries[kept] = w.entries[k]
        kept += w.waiting[w.entries[k]].first != NONE
    clock.entries = kept


@routine
def _let_in(w: World, waiting: Any) -> None:
    """A trip that cannot enter a lane holds up those behind it that want the same."""
    t, before, full, refused = waiting.first, NONE, 0, 0
    edge = w.edges[w.routes[w.plans[w.clock.first_plan + t].first_edge]]
    while t != NONE and edge.all_lanes & ~full:
        trip, plan, entered = w.trips[t], w.plans[w.clock.first_plan + t], False
        if trip.lanes == 0 or (trip.lanes & ~full and (trip.lanes != refused or plan.lane_rule == st.RANDOM)):
            new = trip.lanes == 0
            if new and not _prepare(w, t):
                return
            index = _choose_lane(w, plan, trip, edge)
            if not full >> index & 1:
                stale = plan.destination >= 0 and f32(w.clock.now - trip.routed_at) * w.model.step >= REROUTE_SECONDS
                if (trip.slot == NOBODY or stale) and not _prepare(w, t):
                    return
                entered = _put(w, trip.slot, plan, edge.first_lane + index)
                full |= (not entered) << index
            elif new:
                release(w, trip.slot)
                trip.slot = NOBODY
            refused = refused if entered else trip.lanes
        if entered:
            car = w.cars[trip.slot]
            trip.entered, car.stopped_for = w.clock.now + 1, f32(car.speed < w.model.halt)
            car.longest_stop, car.fuel = car.stopped_for, fuel_rate(w.fuel, car.speed / w.model.step, ZERO)
            sense(car, True)
            w.clock.backlog -= 1
            if before == NONE:
                waiting.first = trip.next
            else:
                w.trips[before].next = trip.next
            waiting.last = before if trip.next == NONE else waiting.last
        else:
            before = t
        t = trip.next


@routine
def _prepare(w: World, t: int) -> bool:
    """Give a trip its car, driver and route. False if there is no slot, which the engine sees to in advance."""
    trip, plan, clock = w.trips[t], w.plans[w.clock.first_plan + t], w.clock
    if trip.slot == NOBODY:
        if clock.slots + 1 >= clock.capacity:
            return False
        trip.slot = free_slot(w)
    i, kind, key = trip.slot, w.kinds[plan.kind], u64(plan.key)
    car = w.cars[i]
    car.trip, car.kind, car.class_bit, car.lane = t, plan.kind, kind.class_bit, NOBODY
    car.length, car.min_gap, car.accel, car.decel = kind.length, kind.min_gap, kind.accel, kind.decel
    car.tau, car.sigma, car.emergency, car.factor = kind.tau, kind.sigma, kind.emergency, _factor(w, plan)
    car.passing_limit, car.look, car.stop_speed = kind.passing_limit, kind.look, FAR
    car.startup, car.startup_left = kind.startup, ZERO
    car.top = min(kind.top, kind.desired * car.factor)
    car.chance = int(uniform(w.seed, key, DAWDLING) * 2**32)
    car.seen = w.model.connected_share == 1 or uniform(w.seed, key, u64(0)) < w.model.connected_share
    car.time_loss = car.fuel = car.stops = car.gain_left = car.gain_right = car.keep_right = car.usual_speed = ZERO
    car.place, car.last_place, car.changed_at, car.blocker, car.stop = 0, plan.edges - 1, -1, NOBODY, plan.first_stop
    car.flags = st.HAS_STOP * (plan.first_stop < plan.end_stop)
    for k in range(plan.edges):
        w.route[i * w.model.most_edges + k] = w.routes[plan.first_edge + k]
    length = w.edges[w.routes[plan.first_edge + plan.edges - 1]].length
    car.goal = length * f32(uniform(w.seed, key, GOAL)) if np.isnan(plan.goal) else plan.goal
    if plan.destination >= 0:
        reroute(w, i, plan.destination)
    work_out(w, i)
    lanes = usable_lanes(w, i, plan.lane_rule == st.BEST or plan.lane_rule == st.LIKELY)
    lanes = 1 << plan.lane if plan.lane_rule == st.GIVEN else lanes & -lanes if plan.lane_rule == st.FIRST else lanes
    trip.lanes, trip.routed_at, trip.factor = max(lanes, 1), clock.now, car.factor
    return True


@kernel
def _factor(w: World, plan: Any) -> f32:
    """The driver's share of the speed limit."""
    kind = w.kinds[plan.kind]
    if plan.factor > ZERO or kind.deviation == ZERO:
        return f32(plan.factor if plan.factor > ZERO else kind.mean_factor)
    for draw in range(100):
        factor = kind.mean_factor + kind.deviation * f32(normal(w.seed, u64(plan.key), DRIVER + u64(draw)))
        if kind.low_factor <= factor <= kind.high_factor:
            break
    return min(max(factor, kind.low_factor), kind.high_factor)


@kernel
def _choose_lane(w: World, plan: Any, trip: Any, edge: Any) -> int:
    lanes = trip.lanes
    best = emptiest(w, edge.first_lane, lanes)
    if lanes & (lanes - 1) == 0:
        return best
    if plan.lane_rule == st.RANDOM:
        for draw in range(64):
            index = int(uniform(w.seed, u64(plan.key), LANE + u64(64 * w.clock.now + draw)) * edge.lanes)
            if lanes >> index & 1:
                return index
        return best
    # The longest gap at the start; for LIKELY, not to the left of a faster driver.
    position = _start(plan, w.kinds[plan.kind].length, edge.length) if plan.position_rule <= st.BASE else ZERO
    longest = fastest = ZERO
    for index in range(edge.lanes):
        if lanes >> index & 1:
            last = w.queues[edge.first_lane + index].last
            gap = min(w.cars[last].position, edge.length) - position
            if gap > longest and trip.factor >= fastest:
                best, longest = index, gap
            if last != NOBODY and plan.lane_rule == st.LIKELY:
                fastest = max(fastest, w.cars[last].factor)
    return best


@kernel
def _start(plan: Any, length: f32, lane_length: f32) -> f32:
    return f32(plan.position if plan.position_rule == st.GIVEN else min(length + TOUCH, lane_length))


@kernel
def _put(w: World, i: int, plan: Any, number: int) -> bool:
    car, lane, queue = w.cars[i], w.lanes[number], w.queues[number]
    last, back = rear(w, number)
    speed, rule, how = min(lane.speed * car.factor, car.top), ADAPTS, plan.speed_rule
    if how == st.GIVEN:
        speed, rule = plan.speed, FOR_THE_ROAD
    elif how == st.RANDOM:
        speed *= f32(chance(car))
    elif how == st.DESIRED or how == st.LIMIT:
        speed, rule = speed if how == st.DESIRED else min(lane.speed, car.top), FOR_THE_ROAD
    elif how == st.LAST and last != NOBODY:
        speed, rule = min(speed, w.cars[last].speed), EXACT
    elif how == st.MEAN:
        total, cars, j = ZERO, ZERO, queue.first
        while j != NOBODY:
            total, cars, j = total + w.cars[j].speed, cars + ONE, w.cars[j].follower
        speed, rule = min(speed, total / cars if cars else lane.speed), ADAPTS if last == NOBODY else EXACT
    where, position = plan.position_rule, _start(plan, car.length, lane.length)
    if where == st.LAST and back < FAR / 2:
        position = max(back - car.min_gap - speed * car.tau - TOUCH, ZERO)
    elif where == st.LAST:
        position = lane.length - TOUCH
    for _ in range(RANDOM_TRIES if where == st.RANDOM_FREE else where != st.FREE):
        if where == st.RANDOM or where == st.RANDOM_FREE:
            position = lane.length * f32(chance(car))
        if place(w, i, number, position, speed, rule):
            return True
    return bool((where == st.FREE or where == st.RANDOM_FREE) and place_anywhere(w, i, number, ZERO, speed))
