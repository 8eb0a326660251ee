"""Each car's speed behind its leader, and which cars need a closer look. It works on blocks of cars."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.blocks import block
from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import HALF, ONE, ZERO
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.queues import follow, hold, safe_behind
from cmp_gym.engines.fast.lanes.state import FAR, NOBODY, World
from cmp_gym.engines.fast.vectors import append

CREEP = f32(1e-4)  # of the speed of a halt; a slower car claims no link
FADED = f32(0.02)  # a wish for a faster lane that no longer counts
JAM_STEPS = 4  # after which a driver looks at the jam ahead again
_WATCHFUL = st.HAS_STOP | st.YIELDED | st.IN_A_JUNCTION


@kernel
def sight(car: Any, speed: f32) -> Any:
    """Nothing further away can hold a car below ``speed``."""
    return speed * (max(car.tau, ONE) - HALF + HALF * speed / car.decel) + car.decel * f32(1 / 8) + car.min_gap + ONE


@kernel
def mark(w: World) -> None:
    """Note which lanes inside junctions are in use, and where cars reach back into the lanes behind them."""
    for k in range(w.clock.marked):
        number = w.marked[k]
        w.queues[number].tail, w.queues[number].tail_at, w.occupied[w.lanes[number].junction] = NOBODY, FAR, 0
    inside = across = marked = 0
    for b in range(w.clock.blocks):
        cars = block(w.cars, b)
        cars.back, cars.behind = cars.position - cars.length, cars.taken + cars.length + cars.min_gap
        on_road = cars.lane != NOBODY
        inside = append(w.near, inside, b, on_road & (cars.flags & st.IN_A_JUNCTION != 0) & (cars.leader == NOBODY))
        across = append(w.listed, across, b, on_road & (cars.back < ZERO))
    for k in range(inside):
        number = w.marked[k] = w.cars[w.near[k]].lane
        w.occupied[w.lanes[number].junction] |= w.lanes[number].bit
    marked = inside
    for k in range(across):
        car = w.cars[w.listed[k]]
        back, behind = car.back, 0
        while back < ZERO and behind < st.TRAIL and car.trail[behind, 0] != NOBODY:
            number = w.marked[marked] = car.trail[behind, 0]
            queue, lane = w.queues[number], w.lanes[number]
            back, behind, marked = back + lane.length, behind + 1, marked + (queue.tail == NOBODY)
            w.occupied[lane.junction] |= lane.bit
            if back < queue.tail_at:
                queue.tail, queue.tail_at = w.listed[k], back
    w.clock.marked, w.clock.first_tail = marked, inside


@kernel
def pace_all(w: World) -> None:
    near = right = left = odd = 0
    turn = w.clock.now & 1 == 0
    for b in range(w.clock.blocks):
        cars = block(w.cars, b)
        leaders, flags, on_road = w.cars[cars.leader], cars.flags, cars.lane != NOBODY
        gap = leaders.back - cars.position - cars.min_gap
        cap = safe_behind(cars, gap, leaders.speed, leaders.decel)
        looks = on_road & _take_pace(w, cars, cap)
        if w.clock.now % JAM_STEPS == 0:
            cars.jam = -ONE
        cars.taken = leaders.behind  # so it lags by a step for each car ahead
        cars.flags = flags & ~(st.NEAR | (st.SLOWED | st.PARTS) * ~looks) | st.NEAR * looks
        near = append(w.near, near, b, looks)
        odd = append(w.listed, odd, b, on_road & ((cap < cars.speed - cars.decel) | (gap < ZERO)))

        # Wishes that build up slowly are weighed in every second step.
        due, passes = on_road & turn, on_road & (flags & st.BEHIND_A_STOP != 0)
        pressed = on_road & ((cars.offset < 0) | (flags & st.ASKED_RIGHT != 0))
        weighs = (flags & st.MAY_GO_RIGHT != 0) & (due | pressed) | (flags & st.HAS_RIGHT != 0) & passes
        right = append(w.to_right, right, b, weighs)
        held_up = (cap < cars.limit) | (flags & (st.SLOWED | st.DRAWN_LEFT) != 0) | (cars.gain_left > FADED)
        pressed = (cars.offset > 0) | (flags & st.ASKED_LEFT != 0)
        weighs = (flags & st.MAY_GO_LEFT != 0) & on_road & (pressed | held_up & (due | (cars.speed >= w.model.halt)))
        careful = on_road & (cars.speed > cars.passing_limit)
        left = append(w.to_left, left, b, weighs | (flags & st.HAS_LEFT != 0) & (passes | careful))
    w.clock.near, w.clock.to_right, w.clock.to_left = near, right, left
    for k in range(w.clock.first_tail, w.clock.marked):
        i = w.queues[w.marked[k]].first
        if i != NOBODY:
            pace_again(w, i)
    for k in range(odd):
        pace_again(w, w.listed[k])


@routine
def pace_again(w: World, i: int) -> None:
    """For one car: it has a new lane or leader, or a rear ahead that is not its leader's, or must brake hard."""
    if i == NOBODY:
        return
    car = w.cars[i]
    queue, leader = w.queues[car.lane], w.cars[car.leader]
    back = leader.position - leader.length
    if car.position > back:  # its leader has braked harder than anyone can foresee
        hold(w, i, back, leader.speed)
    ahead = w.cars[queue.tail if car.leader == NOBODY else car.leader]
    cap = follow(w, car, min(back, queue.tail_at) - car.position - car.min_gap, ahead)
    if _take_pace(w, car, cap) and not car.flags & st.NEAR:
        car.flags |= st.NEAR
        w.near[w.clock.near] = i
        w.clock.near += 1


@kernel
def _take_pace(w: World, car: Any, cap: f32) -> Any:
    """For a car or a block. True for one that must also look beyond its lane."""
    speed = min(min(car.speed + car.accel, max(car.limit, car.speed - car.decel)), cap)
    car.cap, car.free, car.next_speed = cap, speed, speed
    car.least = ZERO
    car.claim = FAR * (speed > CREEP * w.model.halt)
    return (car.lane_length - car.position < sight(car, speed)) | (car.flags & _WATCHFUL != 0)
