"""All cars take their speeds at once, and those past a lane's end go on."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel
from cmp_gym.engines.fast.following import HALF, ONE, ZERO, safe_speed
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.guidance import guide_at
from cmp_gym.engines.fast.lanes.queues import chance, finish, hold, join, leave, settle, take_off
from cmp_gym.engines.fast.lanes.state import FAR, NEVER, NOBODY, TOUCH, World
from cmp_gym.engines.fuel import fuel_rate

_FOR_A_STEP = st.HELD | st.WAITS | st.ADVISED | st.HURRIES | st.KEEPS_SPEED | st.KEPT_BACK
FORGETTING = f32(0.1)  # a second, of the speed by which a driver judges how soon a lane ends


@kernel
def move(w: World) -> None:
    step, halt, fuel, crossing = w.model.step, w.model.halt, w.fuel, 0
    per_second, forgetting = ONE / step, FORGETTING * step
    for k in range(w.clock.cars):
        i = w.driving[k]
        car = w.cars[i]
        before, safe, flags = car.speed, car.next_speed, car.flags
        lowest = max(min(before - car.decel, max(safe, before - car.emergency)), ZERO)
        highest = max(safe, lowest)
        speed = max(highest - car.sigma * chance(car) * min(highest * step, car.accel), lowest)
        if flags & (st.ADVISED | st.HURRIES):
            speed = _for_a_lane_change(w, car, lowest, speed, highest)
        speed = max(speed, car.least)
        car.position, car.speed, car.gained = car.position + speed, speed, speed - before
        car.usual_speed = max(speed, car.usual_speed + forgetting * car.forgets * (speed - car.usual_speed))
        waits = (flags & st.HELD != 0) & (safe < before) | (safe * step < car.decel) & (safe < before + car.accel)
        car.flags = flags & ~_FOR_A_STEP | st.WAITS * waits

        driving = f32(flags & st.DWELLS == 0)
        stopped = driving * f32(speed < halt)
        car.fuel += fuel_rate(fuel, speed * per_second, (speed - before) * per_second * per_second)
        car.time_loss += driving * (ONE - speed / car.limit)
        car.stops += stopped * f32(before >= halt)
        car.stopped_for = stopped * (car.stopped_for + ONE)
        car.longest_stop = max(car.longest_stop, car.stopped_for)
        if flags & st.TURNS_INSIDE and not stopped:
            settle(w, i)
        crosses = car.position > car.end
        w.crossing[crossing] = i
        crossing += crosses
        sense(w, car, driving * f32(not crosses))
    for k in range(crossing):
        i = w.crossing[k]
        while w.cars[i].position > w.cars[i].end:  # in a lane, the first goes first
            j = i
            while w.cars[w.cars[j].leader].position > w.cars[w.cars[j].leader].end:
                j = w.cars[j].leader
            _go_on(w, j)


@kernel
def sense(w: World, car: Any, share: f32) -> None:
    """Add a step to the totals of the car's movement."""
    tally, seconds = w.tally[car.movement], share * car.seen * f32(car.position >= car.sensed_from) * w.model.step
    tally.vehicle_seconds += seconds
    tally.delay += seconds * (ONE - car.speed * car.slowness)


@kernel
def _for_a_lane_change(w: World, car: Any, lowest: f32, wanted: f32, highest: f32) -> f32:
    """The speed, once its own plans to change lanes and those of its neighbours are taken into account."""
    speed, settled = wanted, False
    if car.flags & st.ADVISED:
        # Room at the lane's end for one that cuts in.
        if car.reserved > ZERO and car.space - car.reserved > TOUCH and not w.lanes[car.lane].flags & st.INSIDE:
            safe = safe_speed(car.space - car.reserved - TOUCH, car.decel, ONE)
            highest = min(highest, safe)
            if safe < wanted:
                lowest = min(lowest, safe) if safe >= car.speed - car.emergency else lowest
                speed, settled = max(lowest, safe), True
        if lowest <= car.advice <= highest:
            speed, settled = min(speed, car.advice), True
    if settled and not car.flags & st.KEEPS_SPEED:
        return speed
    return max(HALF * (highest + wanted), lowest) if car.flags & st.HURRIES else wanted


@kernel
def _go_on(w: World, i: int) -> None:
    car = w.cars[i]
    while car.position > car.end:
        lane = w.lanes[car.lane]
        if car.place == car.last_place and not lane.flags & st.INSIDE:
            take_off(w, i)
            finish(w, i, True)
            car.end = FAR
            return
        link = w.links[max(car.link, 0)]
        queue = w.queues[link.to]
        last = w.cars[queue.last]
        # Cars ahead that have yet to cross may be pushed back to where they were.
        unsure = w.cars[queue.first].position > w.cars[queue.first].end
        room = last.position - last.length - (last.speed if unsure else ZERO)
        closed = car.link < 0 or w.lamps[link.lamp] & st.RED
        if closed or room < ZERO or car.leader != NOBODY:
            hold(w, i, lane.length, ZERO if closed else min(car.speed, last.speed))
            break
        if link.movement:
            tally, trip = w.tally[link.movement], w.trips[car.trip]
            tally.passed += 1
            tally.outflow += car.seen
            trip.first_line = trip.first_line if trip.first_line else w.clock.now + 1
        if link.flags & st.ENTRY:
            car.entered_at, car.conflict_at = w.clock.now, NEVER
        if link.flags & (st.ENTRY | st.SECOND) and not link.flags & st.WAITS_INSIDE:
            car.conflict_at = w.clock.now
        for k in range(st.TRAIL - 1, 0, -1):
            car.trail[k] = car.trail[k - 1]
        car.trail[0] = car.lane
        if car.position - lane.length > room:
            hold(w, i, lane.length + room, min(car.speed, last.speed))
        leave(w, i)
        car.position -= lane.length
        join(w, i, link.to, queue.last)
        if link.flags & st.LEAVES:
            car.place, car.jam, car.flags = car.place + 1, -ONE, car.flags & ~st.YIELDED
            if car.place + st.WINDOW - 1 <= car.last_place:
                guide_at(w, i, car.place + st.WINDOW - 1)
        car.time_loss += car.speed / car.limit  # the step counts against the limit of the lane that it ends on
        settle(w, i)
        car.time_loss -= car.speed / car.limit
    sense(w, car, ONE)


@kernel
def mark(w: World) -> None:
    """List the lanes that have cars, and note where cars reach back into the lanes behind them."""
    clock = w.clock
    for k in range(clock.marked):
        number = w.marked[k]
        w.queues[number].tail, w.queues[number].tail_at, w.occupied[w.lanes[number].junction] = NOBODY, FAR, 0
    busy = marked = 0
    for k in range(clock.lanes):
        number = w.busy_lanes[k]
        queue, lane = w.queues[number], w.lanes[number]
        if queue.first == NOBODY:
            queue.listed = 0
            continue
        w.busy_lanes[busy], w.marked[marked] = number, number
        w.occupied[lane.junction] |= lane.bit
        busy, marked = busy + 1, marked + (lane.flags & st.INSIDE)
        last = w.cars[queue.last]
        back, behind = last.position - last.length, 0
        while back < ZERO and behind < st.TRAIL and last.trail[behind] != NOBODY:
            number = last.trail[behind]
            queue_behind, lane = w.queues[number], w.lanes[number]
            back, behind = back + lane.length, behind + 1
            if queue_behind.tail == NOBODY:
                w.marked[marked] = number
                w.occupied[lane.junction] |= lane.bit
                marked += 1
            if back < queue_behind.tail_at:
                queue_behind.tail, queue_behind.tail_at = queue.last, back
    clock.lanes, clock.marked = busy, marked
