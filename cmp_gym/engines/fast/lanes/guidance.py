"""Which lanes a car should take, from how far each goes on along its route."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import TWO, ZERO
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.queues import guide_row
from cmp_gym.engines.fast.lanes.state import FAR, TOUCH, World

FEW_EDGES, MANY_EDGES, FAR_ENOUGH = 5, 9, f32(3000)  # a driver plans lanes for many edges, or for few that are long
_MIX = 0x2545F4914F6CDD1D


@routine
def work_out(w: World, i: int) -> None:
    """Fill the car's guide for the edges in its window."""
    car = w.cars[i]
    for place in range(car.place, min(car.last_place + 1, car.place + st.WINDOW)):
        guide_at(w, i, place)


@routine
def guide_at(w: World, i: int, place: int) -> None:
    """Fill the car's guide for one edge. Many cars go the same way, so each thread remembers the answers."""
    car, route = w.cars[i], i * w.model.most_edges
    edge = w.edges[w.route[route + place]]
    least, last = edge.length + w.kinds[car.kind].sight, car.last_place
    stop = w.stops[car.stop].place if car.flags & st.HAS_STOP else st.NEVER
    at, planned, seen, key = place, -1, ZERO, car.class_bit * _MIX
    while True:
        number = w.route[route + at]
        seen, key = seen + w.edges[number].length, (key ^ (key >> 29) ^ number) * _MIX
        enough = at - place >= (FEW_EDGES if seen >= FAR_ENOUGH else MANY_EDGES) - 1 and seen >= least
        if planned < 0 and enough | (at == last) | (at == stop):
            planned = at
        if at == last or (planned >= 0 and seen - edge.length > w.model.sensed):
            break
        at += 1
    lane, position = -1, ZERO
    if planned == stop:
        lane, position = w.stops[car.stop].lane, w.stops[car.stop].start
    elif planned == last and w.plans[w.clock.first_plan + car.trip].goal_lane >= 0:
        lane, position = w.plans[w.clock.first_plan + car.trip].goal_lane, f32(int(car.goal))
    key = (key ^ (key >> 29) ^ (planned - place) ^ (lane << 16) ^ (int(position * f32(1000)) << 24)) * _MIX | 1
    slot = (key >> 32) & (w.model.memory - 1)
    known = (2 + slot) * w.model.width
    if w.keys[slot] != key:
        w.keys[slot], longest = key, ZERO
        for k in range(at, place - 1, -1):  # from the far end back, in the memory's first two rows
            row, beyond = known if k == place else (k & 1) * w.model.width, (~k & 1) * w.model.width
            own = w.edges[w.route[route + k]]
            _connect(w, car, own, row, beyond, w.route[route + k + 1] if k < at else -1, longest, k == planned)
            if k == planned and lane >= 0:
                _end_others(w, own, row, lane, position)
            longest = _rank(w, own, row)
    row = guide_row(w, i, place)
    for index in range(edge.lanes):
        w.guide[row + index] = w.known[known + index]


@kernel
def _connect(w: World, car: Any, edge: Any, row: int, beyond: int, next_edge: int, longest: f32, ends: bool) -> None:
    """Each lane's link to the best lane that it reaches on the next edge, whose longest lane goes ``longest``."""
    connected = ZERO
    for index in range(edge.lanes):
        lane, guide = w.lanes[edge.first_lane + index], w.known[row + index]
        guide.link = st.ONWARD if next_edge < 0 else st.DEAD_END
        guide.reach, guide.offset, guide.movement, guide.line = ZERO, 0, 0, FAR
        for number in range(lane.first_link, lane.end_link):
            link = w.links[number]
            if link.to_edge == next_edge and link.classes & car.class_bit:
                then = w.known[beyond + w.lanes[link.target].index]
                if then.reach > guide.reach or (then.reach == guide.reach and abs(then.offset) < abs(guide.offset)):
                    guide.link, guide.reach, guide.offset = number, then.reach, then.offset
                    guide.movement = link.movement if link.movement else then.movement
                    guide.line = lane.length + (ZERO if link.movement else link.inside + then.line)
        connected = max(connected, guide.reach)
    for index in range(edge.lanes):
        lane, guide = w.lanes[edge.first_lane + index], w.known[row + index]
        if ends:
            guide.reach, guide.offset = ZERO, 0
        elif guide.link >= 0 and guide.reach == connected and abs(guide.offset) < 2:
            guide.reach = longest  # one change on the next edge is no reason to hurry here
        if lane.classes & car.class_bit:
            guide.reach += lane.length


@kernel
def _end_others(w: World, edge: Any, row: int, wanted: int, position: f32) -> None:
    for index in range(edge.lanes):
        guide = w.known[row + index]
        if index != wanted and guide.reach > ZERO:
            guide.reach, guide.offset = max(min(position, edge.length - TWO * TOUCH), TOUCH), 0
    w.known[row + wanted].offset = 0


@kernel
def _gives_way(w: World, guide: Any) -> bool:
    if guide.link < 0:
        return False
    link = w.links[guide.link]
    return not (link.flags & st.SIGNALLED or w.lamps[link.lamp] & st.MAJOR)


@kernel
def _rank(w: World, edge: Any, row: int) -> f32:
    """Point each lane at the nearest best one. Returns how far that goes."""
    first = last = 0
    best = _merit(w, w.known[row])
    for index in range(1, edge.lanes):
        merit = _merit(w, w.known[row + index])
        if merit > best:
            best, first, last = merit, index, index
        elif merit == best:
            last = index
    model = w.known[row + first]
    minor = _gives_way(w, model)
    for index in range(edge.lanes):  # a lane that leaves the route counts for the line of the best that does not
        if model.link == st.DEAD_END and w.known[row + index].link != st.DEAD_END:
            model = w.known[row + index]
    longest = w.known[row + first].reach
    for index in range(edge.lanes):
        guide = w.known[row + index]
        if guide.link == st.DEAD_END:
            guide.movement, guide.line = model.movement, model.line
        worse = _merit(w, guide) < best
        if not minor and _gives_way(w, guide):  # leave a lane that gives way, where another need not
            guide.reach = min(guide.reach, edge.length)
        guide.offset = (first - index if abs(first - index) < abs(last - index) else last - index) * worse
    return f32(longest)


@kernel
def _merit(w: World, guide: Any) -> int:
    """The longest way; among equals the fewest changes, and then the right of way."""
    return int(guide.reach * f32(64)) * 128 - 2 * abs(guide.offset) - _gives_way(w, guide)


@routine
def jam_ahead(w: World, i: int) -> f32:
    """Metres that vehicles take up on the way on from the car's best lane."""
    car, jam = w.cars[i], ZERO
    lane = w.lanes[car.lane]
    start = car.place + (lane.flags & st.INSIDE)
    index = lane.guide + w.guide[guide_row(w, i, start) + lane.guide].offset
    for place in range(start, min(car.place + st.WINDOW, car.last_place)):
        link = w.guide[guide_row(w, i, place) + index].link
        if link < 0:
            break
        jam += w.queues[w.links[link].target].load
        index = w.lanes[w.links[link].target].index
    return jam
