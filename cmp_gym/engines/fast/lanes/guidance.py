"""Which lanes a car should take, from how far each goes on along its route."""

from typing import Any

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import TWO, ZERO
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.queues import guide_row
from cmp_gym.engines.fast.lanes.state import FAR, TOUCH, World


@routine
def work_out(w: World, i: int) -> None:
    """Fill the car's guide for the next WINDOW edges, from the far end back."""
    car = w.cars[i]
    car.window, route = car.place, i * w.model.most_edges
    last = min(car.last_place, car.place + st.WINDOW - 1)
    longest, goal_lane = ZERO, w.plans[w.clock.first_plan + car.trip].goal_lane
    for place in range(last, car.place - 1, -1):
        edge, row = w.edges[w.route[route + place]], guide_row(w, i, place)
        _connect(w, car, edge, row, w.route[route + place + 1] if place < last else -1, longest)
        if car.flags & st.HAS_STOP and w.stops[car.stop].place == place:
            _end_others(w, edge, row, w.stops[car.stop].lane, w.stops[car.stop].start)
        elif place == car.last_place and goal_lane >= 0:
            _end_others(w, edge, row, goal_lane, car.goal)
        longest = _rank(w, edge, row)


@kernel
def _connect(w: World, car: Any, edge: Any, row: int, next_edge: int, longest: f32) -> None:
    """Each lane's link to the best lane that it reaches on the next edge, whose longest lane goes ``longest``."""
    beyond, connected = row + w.model.width, ZERO
    for index in range(edge.lanes):
        lane, guide = w.lanes[edge.first_lane + index], w.guide[row + index]
        guide.link = st.ONWARD if next_edge < 0 else st.DEAD_END
        guide.reach, guide.offset, guide.movement, guide.line = ZERO, 0, 0, FAR
        for number in range(lane.first_link, lane.end_link):
            link = w.links[number]
            if link.to_edge == next_edge and link.classes & car.class_bit:
                then = w.guide[beyond + w.lanes[link.target].index]
                if then.reach > guide.reach or (then.reach == guide.reach and abs(then.offset) < abs(guide.offset)):
                    guide.link, guide.reach, guide.offset = number, then.reach, then.offset
                    guide.movement = link.movement if link.movement else then.movement
                    guide.line = lane.length + (ZERO if link.movement else link.inside + then.line)
        connected = max(connected, guide.reach)
    for index in range(edge.lanes):
        lane, guide = w.lanes[edge.first_lane + index], w.guide[row + index]
        if guide.link >= 0 and guide.reach == connected and abs(guide.offset) < 2:
            guide.reach = longest  # one change on the next edge is no reason to hurry here
        if lane.classes & car.class_bit:
            guide.reach += lane.length


@kernel
def _end_others(w: World, edge: Any, row: int, wanted: int, position: f32) -> None:
    for index in range(edge.lanes):
        guide = w.guide[row + index]
        if index != wanted and guide.reach > ZERO:
            guide.reach, guide.offset = max(min(position, edge.length - TWO * TOUCH), TOUCH), 0
    w.guide[row + wanted].offset = 0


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
    best = _merit(w, w.guide[row])
    for index in range(1, edge.lanes):
        merit = _merit(w, w.guide[row + index])
        if merit > best:
            best, first, last = merit, index, index
        elif merit == best:
            last = index
    model = w.guide[row + first]
    minor = _gives_way(w, model)
    for index in range(edge.lanes):
        guide = w.guide[row + index]
        if guide.link == st.DEAD_END:
            guide.movement, guide.line = model.movement, model.line
        worse = _merit(w, guide) < best
        if not minor and _gives_way(w, guide):  # leave a lane that gives way, where another need not
            guide.reach = min(guide.reach, edge.length)
        guide.offset = (first - index if abs(first - index) < abs(last - index) else last - index) * worse
    return f32(model.reach)


@kernel
def _merit(w: World, guide: Any) -> int:
    """The longest way; among equals the fewest changes, and then the right of way."""
    return int(guide.reach * f32(64)) * 128 - 2 * abs(guide.offset) - _gives_way(w, guide)


@routine
def jam_ahead(w: World, i: int, index: int) -> f32:
    """Metres that vehicles take up on the way on from one of the lanes of the car's edge."""
    car, jam = w.cars[i], ZERO
    for place in range(car.place, min(car.place + st.LOOK - 1, car.last_place)):
        link = w.guide[guide_row(w, i, place) + index].link
        if link < 0:
            break
        jam += w.queues[w.links[link].target].load
        index = w.lanes[w.links[link].target].index
    return jam
