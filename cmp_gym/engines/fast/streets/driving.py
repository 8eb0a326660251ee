"""One second of driving. All cars move at once, each from where the others were.

The loops over all cars have no branches, so they compile to vector code. Only the few cars that are
about to cross a line get the full logic of ``_line_speed``.
"""

from numpy import bool_
from numpy import float32 as f32
from numpy import uint64 as u64

from cmp_gym.engines.fast.compiling import kernel
from cmp_gym.engines.fast.following import HALF, ONE, ZERO, approach_speed, braking_distance, safe_speed
from cmp_gym.engines.fast.measuring import STOPPED
from cmp_gym.engines.fast.streets.state import FAR, NOBODY, VECTOR, Driving, Road, Sensing, Traffic
from cmp_gym.engines.fuel import fuel_rate
from cmp_gym.traffic.heads import GO, STOP

STOP_LINE_GAP = f32(1)  # m, as in SUMO
ROOM_HORIZON = f32(8)  # cars; more room than this holds nobody back
FIRST = u64(1)  # unsigned indices spare Numba the test for negative ones


@kernel
def _whole_vectors(traffic: Traffic) -> u64:
    """The end of the cars, rounded up. Driving a few unused slots costs less than a scalar remainder."""
    return (traffic.end[0] + u64(VECTOR - 2)) // u64(VECTOR) * u64(VECTOR) + FIRST


@kernel
def follow(driving: Driving, traffic: Traffic) -> None:
    """The speed that each car's leader, and a red signal, allow it."""
    cars, links, end = traffic.cars, traffic.links, _whole_vectors(traffic)
    for i in range(FIRST, end):
        cars.braking[i] = braking_distance(cars.speed[i], driving.decel)
    for i in range(FIRST, end):
        leader = links.leader[i]
        cars.gap[i] = cars.position[leader] + cars.braking[leader] - driving.spacing - cars.position[i]
        cars.red[i] = traffic.tally[links.movement[i]].letter == STOP
    for i in range(FIRST, end):
        position, turn_speed, red = cars.position[i], cars.turn_speed[i], cars.red[i]
        distance, limit = cars.line[i] - position, turn_speed if position < ZERO else driving.limit
        speed = min(cars.speed[i] + driving.accel, limit, safe_speed(cars.gap[i], driving.decel, driving.tau))
        reach = speed * (driving.tau + speed * (HALF / driving.decel)) + driving.spacing
        cars.near[i] = (ONE - red) * f32((distance < reach) & (speed > ZERO))
        cars.next_speed[i] = min(speed, _stopping_speed(driving, distance, cars.braking[i]) + FAR * (ONE - red))


@kernel
def _stopping_speed(driving: Driving, distance: f32, braking: f32) -> f32:
    return safe_speed(max(distance - STOP_LINE_GAP, min(braking, distance)), driving.decel, ONE)


@kernel
def approach_lines(road: Road, driving: Driving, traffic: Traffic) -> u64:
    """Slow the cars that are near a line. Puts their lanes on the shortlist, and returns its length."""
    cars, links, listed = traffic.cars, traffic.links, u64(0)
    for i in range(FIRST, traffic.end[0]):
        links.shortlist[listed] = i
        listed += u64(cars.near[i] > ZERO)
    for k in range(listed):
        i = links.shortlist[k]
        if links.movement[i] < len(road.paths):
            cars.next_speed[i] = min(cars.next_speed[i], _line_speed(road, driving, traffic, i))
        links.shortlist[k] = links.lane[i]
    return listed


@kernel
def _line_speed(road: Road, driving: Driving, traffic: Traffic, i: int) -> f32:
    """What a green or yellow signal, the turn and the traffic beyond the line allow a car."""
    cars, links = traffic.cars, traffic.links
    distance, braking, movement = cars.line[i] - cars.position[i], cars.braking[i], links.movement[i]
    path, tail = road.paths[movement], traffic.lanes[links.next_lane[i]].last
    if braking <= distance and (traffic.tally[movement].letter != GO or _no_room(driving, traffic, i)):
        return _stopping_speed(driving, distance, braking)

    gap = path.length + cars.position[tail] + cars.braking[tail]
    lane = traffic.lanes[links.lane[i]]
    last = traffic.lanes[lane.left_for].last
    if cars.position[last] < ZERO:  # paths from one lane overlap inside the junction
        gap = min(gap, lane.left_path + cars.position[last] + cars.braking[last])
    speed = safe_speed(distance + gap - driving.spacing, driving.decel, driving.tau)
    # A car that merges by a short path must not land beside one on a long path.
    clear = max(path.length + cars.position[tail] - driving.spacing, ZERO)
    return min(speed, distance + clear, approach_speed(distance, path.speed, driving.decel))


@kernel
def _no_room(driving: Driving, traffic: Traffic, i: int) -> bool:
    """Whether the next lane is full, once all have closed up behind its last standing car."""
    cars, links = traffic.cars, traffic.links
    other, taken = traffic.lanes[links.next_lane[i]].last, driving.length
    while cars.position[other] - taken < ROOM_HORIZON * driving.spacing:
        if cars.speed[other] < STOPPED:
            needed, ahead = driving.spacing, links.leader[i]
            while ahead != NOBODY:
                needed += driving.spacing * f32(links.next_lane[ahead] == links.next_lane[i])
                ahead = links.leader[ahead]
            return cars.position[other] - taken < needed
        other, taken = links.leader[other], taken + driving.spacing
    return False


@kernel
def move(driving: Driving, sensing: Sensing, traffic: Traffic) -> None:
    """Take the new speeds, and add the second to each car's totals."""
    cars, end = traffic.cars, _whole_vectors(traffic)
    for i in range(FIRST, end):
        before, speed = cars.speed[i], cars.next_speed[i]
        cars.speed[i] = speed
        cars.fuel[i] += fuel_rate(driving.fuel, speed, speed - before)
        stopped = f32(speed < STOPPED)
        cars.stops[i] += stopped * f32(before >= STOPPED)
        stopped_for = cars.stopped_for[i] = stopped * (cars.stopped_for[i] + ONE)
        cars.longest_stop[i] = max(cars.longest_stop[i], stopped_for)
    for i in range(FIRST, end):
        speed, turn_speed = cars.speed[i], cars.turn_speed[i]
        position = cars.position[i] = cars.position[i] + speed
        cars.time_loss[i] += max(ONE - speed / (turn_speed if position < ZERO else driving.limit), ZERO)
        cars.on_lane[i] += f32((position >= ZERO) & (position <= cars.line[i]))
        seen = cars.seen[i] * f32(in_range(sensing, position, cars.line[i]))
        cars.seconds[i] += seen
        cars.delay[i] += seen * (ONE - speed * (ONE / driving.limit))


@kernel
def in_range(sensing: Sensing, position: f32, line: f32) -> bool_:
    return (position >= max(line - sensing.range, ZERO)) & (position <= line)
