"""All cars take their speeds at once, and those past a lane's end go on."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.blocks import block
from cmp_gym.engines.fast.compiling import kernel
from cmp_gym.engines.fast.following import HALF, ONE, ZERO, safe_speed
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.guidance import guide_at
from cmp_gym.engines.fast.lanes.queues import chance, finish, hold, join, leave, settle, take_off
from cmp_gym.engines.fast.lanes.state import FAR, NEVER, NOBODY, TOUCH, World
from cmp_gym.engines.fast.measuring import book
from cmp_gym.engines.fast.vectors import append, bits, where
from cmp_gym.engines.fuel import fuel_rate

_FOR_A_STEP = st.HELD | st.WAITS | st.ADVISED | st.HURRIES | st.KEEPS_SPEED | st.KEPT_BACK
SLOWEST = f32(1e-3)  # numbers that fade away for ever slow the processor
STARTS_LATE_AFTER = f32(2)  # s of standstill, for startupDelay
FORGETTING = f32(0.1)  # a second, of the speed by which a driver judges how soon a lane ends


@kernel
def move(w: World) -> None:
    step, halt, fuel, listed = w.model.step, w.model.halt, w.fuel, 0
    per_second, forgetting = ONE / step, FORGETTING * step
    for b in range(w.clock.blocks):
        cars = block(w.cars, b)
        before, safe, flags, on_road = cars.speed, cars.next_speed, cars.flags, cars.lane != NOBODY
        lowest = max(min(before - cars.decel, max(safe, before - cars.emergency)), ZERO)
        highest = max(safe, lowest)
        speed = max(highest - cars.sigma * chance(cars) * min(highest * step, cars.accel), lowest)
        if bits(flags & (st.ADVISED | st.HURRIES) != 0):
            speed = _for_lane_changes(cars, lowest, speed, highest)
        if w.model.start_late:
            held = (safe <= halt) & (cars.stopped_for * step > STARTS_LATE_AFTER)
            speed = where(held, speed, speed * max(ONE - cars.startup_left, ZERO))
            cars.startup_left = where(held, cars.startup, max(cars.startup_left - ONE, ZERO))
        speed = where(on_road, max(speed, cars.least), ZERO)
        cars.position, cars.speed, cars.gained = cars.position + speed, speed, speed - before
        usual = cars.usual_speed + min(forgetting * cars.forgets, ONE) * (speed - cars.usual_speed)
        cars.usual_speed = max(max(speed, usual), SLOWEST)
        waits = (flags & st.HELD != 0) & (safe < before) | (safe * step < cars.decel) & (safe < before + cars.accel)
        cars.flags = flags & ~_FOR_A_STEP | st.WAITS * waits

        driving = on_road & (flags & st.DWELLS == 0)
        stopped = driving & (speed < halt)
        cars.fuel += on_road * fuel_rate(fuel, speed * per_second, (speed - before) * per_second * per_second)
        possible = min(cars.limit, max(cars.stop_speed, speed))  # to brake for its stop and start again is no loss
        cars.stop_speed += on_road * cars.accel
        cars.time_loss += where(driving & (possible > ZERO), ONE - speed / possible, ZERO)
        cars.stops += stopped & (before >= halt)
        cars.stopped_for = stopped * (cars.stopped_for + ONE)
        cars.longest_stop = max(cars.longest_stop, cars.stopped_for)
        moves_on = on_road & ((cars.position > cars.end) | (flags & st.TURNS_INSIDE != 0) & ~stopped)
        sense(cars, driving & ~moves_on)
        listed = append(w.listed, listed, b, moves_on)
    for k in range(listed):
        i = w.listed[k]
        car = w.cars[i]
        if car.flags & st.TURNS_INSIDE and car.position <= car.end:
            settle(w, i)
            sense(car, True)
        while car.position > car.end:  # in a lane, the first goes first
            j = i
            while w.cars[w.cars[j].leader].position > w.cars[w.cars[j].leader].end:
                j = w.cars[j].leader
            _go_on(w, j)


@kernel
def sense(car: Any, counts: Any) -> None:
    """Note a step of a car, or of a block, for the sensor of its movement."""
    in_range = counts & (car.position >= car.sensed_from)
    car.steps += ONE * in_range
    car.sensed_way += car.speed * in_range


@kernel
def _for_lane_changes(cars: Any, lowest: Any, wanted: Any, highest: Any) -> Any:
    """A block's speeds, once their own plans to change lanes and those of their neighbours are taken into account."""
    flags, space = cars.flags, cars.space - cars.reserved - TOUCH
    advised = flags & st.ADVISED != 0
    # Room at the lane's end for one that cuts in.
    reserves = advised & (cars.reserved > ZERO) & (space > ZERO) & (flags & st.IN_A_JUNCTION == 0)
    safe = where(reserves, safe_speed(space, cars.decel, ONE), FAR)
    highest, brakes = min(highest, safe), safe < wanted
    lowest = where(brakes & (safe >= cars.speed - cars.emergency), min(lowest, safe), lowest)
    heeds = advised & (lowest <= cars.advice) & (cars.advice <= highest)
    speed = min(where(brakes, max(lowest, safe), wanted), where(heeds, cars.advice, FAR))
    own = where(flags & st.HURRIES != 0, max(HALF * (highest + wanted), lowest), wanted)
    return where((brakes | heeds) & (flags & st.KEEPS_SPEED == 0), speed, own)


@kernel
def _time_away(w: World, i: int) -> int:
    """Steps since a car left the signal that it now approaches again; 0 on its first visit."""
    car, row = w.cars[i], i * w.model.most_edges
    signal = w.edges[w.route[row + car.place]].enters
    for at in range(row + car.place - 1, row - 1, -1):
        # After a teleport, the time may be that of the slot's last car.
        if w.edges[w.route[at]].enters == signal and w.left_at[at] > w.trips[car.trip].entered:
            return int(w.clock.now + 1 - w.left_at[at])
    return 0


@kernel
def _go_on(w: World, i: int) -> None:
    car = w.cars[i]
    while car.position > car.end:
        lane = w.lanes[car.lane]
        if car.place == car.last_place and not lane.flags & st.INSIDE:
            car.fuel -= fuel_rate(w.fuel, car.speed / w.model.step, car.gained / w.model.step**2)  # it has left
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
            tally.served, trip.made = tally.served + 1, link.movement
            book(tally, trip, car.time_loss, car.longest_stop)
            car.longest_stop = ZERO
        elif link.flags & st.LEAVES and lane.flags & st.INSIDE and w.movements[w.links[lane.entry].movement].gives_way:
            book(w.tally[w.trips[car.trip].made], w.trips[car.trip], car.time_loss, car.longest_stop)
            car.longest_stop = ZERO
        if link.flags & st.ENTRY:
            car.entered_at, car.conflict_at, car.blocker = w.clock.now, NEVER, NOBODY
            w.left_at[i * w.model.most_edges + car.place] = w.clock.now + 1
        if link.flags & (st.ENTRY | st.SECOND) and not link.flags & st.WAITS_INSIDE:
            car.conflict_at = w.clock.now
        for k in range(st.TRAIL - 1, 0, -1):
            car.trail[k, 0] = car.trail[k - 1, 0]
        car.trail[0, 0] = car.lane
        if car.position - lane.length > room:
            hold(w, i, lane.length + room, min(car.speed, last.speed))
        leave(w, i)
        car.position -= lane.length
        join(w, i, link.to, queue.last)
        if link.flags & st.LEAVES:
            car.place, car.jam, car.flags = car.place + 1, -ONE, car.flags & ~st.YIELDED
            if car.place + st.WINDOW - 1 <= car.last_place:
                guide_at(w, i, car.place + st.WINDOW - 1)
            if w.lanes[link.to].flags & st.APPROACH:
                w.clock.approach_steps += _time_away(w, i)
        car.time_loss += car.speed / car.limit  # the step counts against the limit of the lane that it ends on
        settle(w, i)
        car.time_loss -= car.speed / car.limit
    sense(car, True)
