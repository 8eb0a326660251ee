"""Cars in their lanes: joining and leaving one, and finding the cars around."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.blocks import block
from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import HALF, ZERO, braking_distance, safe_speed
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, TOUCH, World
from cmp_gym.engines.fast.vectors import WIDTH, append, bits

PANIC = f32(1.2)  # a driver who must brake harder than usual does so by this much more than is needed
BRAKING = f32(0.001)
TURN_LANE, SHORT_WAY = f32(200), f32(60)  # m that a lane goes on; under the second, its end limits the speed
_BY_LANE = st.TURNS_INSIDE | st.WANTS_RIGHT | st.WANTS_LEFT | st.ASKED_RIGHT | st.ASKED_LEFT | -st.IN_A_JUNCTION


@kernel
def guide_row(w: World, i: int, place: int) -> int:
    """Where car ``i`` keeps what it knows of the lanes of an edge on its route."""
    return int((i * st.WINDOW + (place & st.WINDOW - 1)) * w.model.width)


@kernel
def onward(w: World, i: int, link: Any, place: int) -> tuple[int, int]:
    """The link that car ``i`` takes after this one, and the place in its route by then."""
    lane = w.lanes[link.to]
    if link.flags & st.LEAVES:
        if place + 1 - w.cars[i].place == st.WINDOW:
            return st.ONWARD, place
        return w.guide[guide_row(w, i, place + 1) + lane.index].link, place + 1
    return lane.first_link, place


@kernel
def join(w: World, i: int, number: int, leader: int) -> None:
    car, queue = w.cars[i], w.queues[number]
    car.lane, car.leader = number, leader
    if leader == NOBODY:
        car.follower, queue.first = queue.first, i
    else:
        car.follower, w.cars[leader].follower = w.cars[leader].follower, i
    if car.follower == NOBODY:
        queue.last = i
    else:
        w.cars[car.follower].leader = i
    queue.load += car.length + car.min_gap
    w.clock.on_approaches += w.lanes[number].flags & st.APPROACH != 0


@kernel
def leave(w: World, i: int) -> None:
    car = w.cars[i]
    queue = w.queues[car.lane]
    if car.leader == NOBODY:
        queue.first = car.follower
    else:
        w.cars[car.leader].follower = car.follower
    if car.follower == NOBODY:
        queue.last = car.leader
    else:
        w.cars[car.follower].leader = car.leader
    queue.load = ZERO if queue.first == NOBODY else queue.load - car.length - car.min_gap
    w.clock.on_approaches -= w.lanes[car.lane].flags & st.APPROACH != 0


@kernel
def take_off(w: World, i: int) -> None:
    leave(w, i)
    tell_sensor(w, w.cars[i])
    w.cars[i].lane = NOBODY


@kernel
def tell_sensor(w: World, car: Any) -> None:
    """Add the car's steps to the totals of its movement."""
    tally, seconds = w.tally[car.movement], car.seen * w.model.step
    tally.vehicle_seconds += seconds * car.steps
    tally.delay += seconds * (car.steps - car.sensed_way / w.movements[car.movement].speed)
    car.steps = car.sensed_way = ZERO


@kernel
def list_cars(w: World) -> int:
    """Put those that are in a lane into ``listed``, and return their number."""
    count = 0
    for b in range(w.clock.blocks):
        count = append(w.listed, count, b, block(w.cars, b).lane != NOBODY)
    return count


@routine
def hold(w: World, i: int, position: f32, speed: f32) -> None:
    """Put a car back, and with it the followers that it would overlap."""
    while i != NOBODY and w.cars[i].position > position:
        car = w.cars[i]
        car.position, car.speed = position, min(car.speed, speed)
        i, position = car.follower, position - car.length


@kernel
def settle(w: World, i: int) -> None:
    """Bring what a car keeps of its lane up to date: the limit, the next link and the next stop line."""
    car = w.cars[i]
    lane = w.lanes[car.lane]
    tell_sensor(w, car)
    inside = lane.flags & st.INSIDE
    row = guide_row(w, i, car.place + inside)
    guide, flags = w.guide[row + lane.guide], car.flags & ~_BY_LANE | st.IN_A_JUNCTION * inside
    car.limit, car.lane_length = min(lane.speed * car.factor, car.top), lane.length
    if inside:
        link = w.links[lane.first_link]
        car.link, car.end = lane.first_link, lane.length
        car.movement = link.movement if link.movement else guide.movement
        car.line = lane.length + (ZERO if link.movement else link.inside + guide.line)
    else:
        car.link, car.movement, car.line = guide.link, guide.movement, guide.line
        car.end = car.goal - TOUCH if car.place == car.last_place else lane.length
    car.sensed_from = car.line - w.movements[car.movement].length
    if lane.flags & st.WIDE:
        car.offset, car.reach = _offset_within(lane, guide), guide.reach
        if lane.to_right & car.class_bit:
            flags |= _note_beside(w, car, row, 0)
        if lane.to_left & car.class_bit:
            drawn = (car.offset > 0) | (w.lanes[car.lane + 1].speed > lane.speed) | (guide.reach < SHORT_WAY)
            flags |= _note_beside(w, car, row, 1) | st.DRAWN_LEFT * drawn
    car.flags, car.forgets = flags, f32(flags & st.HAS_RIGHT != 0) + f32(flags & st.HAS_LEFT != 0)
    if lane.index + lane.to_the_left == 0:  # on a single lane, a driver forgets all about lanes
        car.gain_left = car.gain_right = car.keep_right = ZERO
        car.forgets = FAR


@kernel
def _offset_within(lane: Any, guide: Any) -> int:
    """Lanes to the best one, as far as the edge has them."""
    return int(min(max(guide.offset, -lane.index), lane.to_the_left))


@kernel
def _note_beside(w: World, car: Any, row: int, left: int) -> int:
    """Returns the flags for that side."""
    side = 2 * left - 1
    lane = w.lanes[car.lane + side]
    there = w.guide[row + lane.guide]
    car.reach_beside[left, 0], car.link_beside[left, 0] = (
        there.reach,
        lane.first_link if lane.flags & st.INSIDE else there.link,
    )
    best = (car.offset * side > 0) | (car.offset == 0) & (_offset_within(lane, there) == 0)
    may = best | (car.offset != 0) | (there.reach >= TURN_LANE)  # nobody leaves the best lane for one that turns off
    return int((st.HAS_RIGHT | st.MAY_GO_RIGHT * may | st.BEST_RIGHT * best) << left)


@kernel
def rear(w: World, number: int) -> tuple[int, f32]:
    """The hindmost car that is wholly or partly on a lane, and the position of its rear."""
    queue = w.queues[number]
    last = w.cars[queue.last]
    back = last.position - last.length
    return (queue.tail, queue.tail_at) if queue.tail_at < back else (queue.last, back)


@kernel
def safe_behind(car: Any, gap: f32, speed: f32, decel: f32) -> f32:
    """The speed at which a car can still stop behind one at ``speed``. ``gap`` leaves out the minimum gap."""
    return safe_speed(gap + braking_distance(speed, max(car.decel, decel)), car.decel, car.tau)


@kernel
def follow(w: World, car: Any, gap: f32, other: Any) -> f32:
    speed = safe_behind(car, gap, other.speed, other.decel)
    if (speed < car.speed - car.decel) | (gap < ZERO):
        if gap <= ZERO:
            return f32(max(car.speed - car.emergency, ZERO))
        needed = HALF * car.speed * car.speed / (gap + HALF * other.speed * other.speed / other.decel)
        if needed > other.decel:
            needed = HALF * (car.speed * car.speed - other.speed * other.speed) / gap
        return max(speed, car.speed - max(PANIC * needed, car.decel))
    return speed


@kernel
def secure_gap(car: Any, speed: f32, ahead: f32, decel: f32) -> f32:
    """What a car at ``speed`` needs behind one at the speed ``ahead``."""
    own = braking_distance(speed, car.decel) + speed * car.tau
    return max(own - braking_distance(ahead, max(car.decel, decel)), ZERO)


@kernel
def gap_to_change(car: Any, speed: f32, ahead: f32, decel: f32) -> f32:
    """The same around a lane change, where a driver who is braking already needs no time to react."""
    own = braking_distance(speed, car.decel) + speed * car.tau
    if car.gained < -BRAKING:
        own = min(own, braking_distance(speed, min(-car.gained, car.decel)))
    return max(own - braking_distance(ahead, max(car.decel, decel)), ZERO)


@routine
def leader_beyond(w: World, i: int, number: int, link: int, reach: f32) -> tuple[int, f32]:
    """The next car on the way and the gap to it, for a car that would be the first of lane ``number``."""
    car, queue = w.cars[i], w.queues[number]
    if queue.tail != NOBODY and queue.tail != i:
        return queue.tail, queue.tail_at - car.position - car.min_gap
    seen, place = w.lanes[number].length - car.position, car.place
    while link >= 0 and (seen <= reach or w.links[link].flags & st.LEAVES):
        way = w.links[link]
        other, back = rear(w, way.to)
        if other != NOBODY and other != i:
            return other, seen + back - car.min_gap
        seen += w.lanes[way.to].length
        link, place = onward(w, i, way, place)
    return NOBODY, FAR


@routine
def follower_before(w: World, i: int, number: int, back: f32, speed: f32) -> tuple[int, f32]:
    """Of the cars that come towards a lane, the one that most lacks room behind a rear at ``back``, and its gap."""
    lane, decel = w.lanes[number], w.cars[i].decel
    found, found_gap, most = NOBODY, FAR, -FAR
    at = lane.first_up
    while at < lane.end_up:
        feeder = w.upstream[at]
        j = w.queues[feeder.lane].first
        if (j == NOBODY) | (j == i):
            at += 1
            continue
        other = w.cars[j]
        gap = feeder.distance - other.position + back - other.min_gap
        if other.speed < w.model.halt and not w.lamps[w.links[feeder.link].lamp] & st.MAJOR:
            gap = max(gap, ZERO)  # it waits at a line
        lacks = secure_gap(other, other.speed, speed, decel) - gap
        if lacks > most:
            found, found_gap, most = j, gap, lacks
        at = feeder.skip
    return found, found_gap


@kernel
def chance(car: Any) -> Any:
    """The next of a car's own random numbers, in [0, 1)."""
    car.chance = car.chance * 747796405 + 2891336453
    return (car.chance >> 8) * f32(2.0**-24)


@kernel
def free_slot(w: World) -> int:
    """The lowest, so that the blocks stay full."""
    b = 0
    while not bits(block(w.cars, b).used == 0):
        b += 1
    i = b * WIDTH
    while w.cars[i].used:
        i += 1
    w.cars[i].used, w.clock.slots, w.clock.blocks = 1, w.clock.slots + 1, max(w.clock.blocks, b + 1)
    return i


@kernel
def release(w: World, i: int) -> None:
    w.cars[i].used, w.clock.slots = 0, w.clock.slots - 1
    while not bits(block(w.cars, w.clock.blocks - 1).used != 0):
        w.clock.blocks -= 1


@routine
def finish(w: World, i: int, arrived: bool) -> None:
    """End the trip of a car that is in no lane."""
    car = w.cars[i]
    trip, now = w.trips[car.trip], w.clock.now + 1
    if arrived:
        trip.arrived = now
    else:
        trip.removed, trip.ahead = now, car.movement
    trip.time_loss, trip.fuel, trip.stops, trip.longest_stop = car.time_loss, car.fuel, car.stops, car.longest_stop
    release(w, i)
