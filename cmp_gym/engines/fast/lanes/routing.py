"""Routes for trips that have none: the quickest by the mean speeds of the last three minutes, as in SUMO."""

from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel, routine
from cmp_gym.engines.fast.following import ONE, ZERO
from cmp_gym.engines.fast.lanes.queues import list_cars
from cmp_gym.engines.fast.lanes.state import BLOCKS, NOBODY, World

SAMPLE_SECONDS, SAMPLES = 5, 3  # in a block, so that all blocks span 180 s
SPEEDS, CARS, TOTAL = BLOCKS, BLOCKS + 1, BLOCKS + 2  # rows of the history after its blocks
SHARE, CRAWL = f32(1 / (BLOCKS * SAMPLES)), f32(0.001)


@routine
def sample_speeds(w: World) -> None:
    """Note by how much each edge is slower than its limit. An empty lane counts as one car at the limit."""
    n, history = w.model.n_edges, w.history
    count = list_cars(w)
    for k in range(count):
        car = w.cars[w.listed[k]]
        lane, first = w.lanes[car.lane], f32(car.leader == NOBODY)
        history[SPEEDS * n + lane.edge] += car.speed - first * lane.speed
        history[CARS * n + lane.edge] += ONE - first
    block = w.clock.block // SAMPLES % BLOCKS
    for k in range(count):
        e = w.lanes[w.cars[w.listed[k]].lane].edge
        edge = w.edges[e]
        mean = (edge.speed_sum + history[SPEEDS * n + e]) / (f32(edge.lanes) + history[CARS * n + e])
        change = SHARE * (mean - edge.speed_sum / f32(edge.lanes))
        history[block * n + e] += change
        history[TOTAL * n + e] += change
        history[SPEEDS * n + e] = history[CARS * n + e] = ZERO
    w.clock.block += 1
    if w.clock.block % SAMPLES == 0:
        _update_costs(w, (block + 1) % BLOCKS)


@kernel
def _update_costs(w: World, oldest: int) -> None:
    n, history = w.model.n_edges, w.history
    for e in range(n):
        edge = w.edges[e]
        slowed = edge.length / max(edge.speed + history[TOTAL * n + e], CRAWL)
        history[SPEEDS * n + e] = max(slowed, edge.length / edge.speed + edge.penalty)
        history[TOTAL * n + e] -= history[oldest * n + e]
        history[oldest * n + e] = ZERO
    for t in range(w.model.n_turns):
        turn = w.turns[t]
        inside = history[SPEEDS * n + turn.via] if turn.via >= 0 else ZERO
        inside += history[SPEEDS * n + turn.second_via] if turn.second_via >= 0 else ZERO
        w.turn_cost[t] = inside + history[SPEEDS * n + turn.to]
    for e in range(n):
        history[SPEEDS * n + e] = ZERO


@routine
def reroute(w: World, i: int, destination: int) -> None:
    """Replace the car's route by the quickest between its ends: A*, guided by the free-flow times."""
    car, found, route = w.cars[i], w.search, i * w.model.most_edges
    start, goal, remaining = w.route[route], w.route[route + car.last_place], destination * w.model.n_edges
    counter = found[w.model.n_edges + w.model.n_turns]
    stamp = counter.stamp = counter.stamp + 1
    found[start].cost, found[start].stamp, found[start].previous = ZERO, stamp, -1
    edge, size = start, 0
    while edge != goal:
        for t in range(w.edges[edge].first_turn, w.edges[edge].end_turn):
            turn = w.turns[t]
            cost, then = found[edge].cost + w.turn_cost[t], found[turn.to]
            if turn.classes & car.class_bit and (then.stamp != stamp or cost < then.cost) and size < w.model.n_turns:
                then.cost, then.stamp, then.previous = cost, stamp, edge
                _push(w, size, cost + w.remaining[remaining + turn.to], turn.to)
                size += 1
        if size == 0:
            return
        size -= 1
        edge = _pop(w, size)
    last = 0
    while found[edge].previous >= 0:
        edge, last = found[edge].previous, last + 1
    if last < w.model.longest_detour:
        stamp = counter.stamp = stamp + 1  # now marks the edges of the route
        car.last_place, edge, after = last, goal, -1
        for place in range(last, -1, -1):
            w.route[route + place] = edge
            found[edge].stamp, found[edge].next_edge = stamp, after
            after, edge = edge, found[edge].previous
        w.trips[car.trip].direction = 0 if w.kinds[car.kind].bus else _direction(w, stamp)


@kernel
def _direction(w: World, stamp: int) -> int:
    """That of the first corridor whose every turn is on the marked route."""
    whole = True
    for k in range(w.model.n_chains):
        turn = w.chains[k]
        whole &= w.search[turn.edge].stamp == stamp and w.search[turn.edge].next_edge == turn.next_edge
        if turn.last:
            if whole:
                return int(turn.direction)
            whole = True
    return 0


@kernel
def _push(w: World, at: int, bound: f32, edge: int) -> None:
    heap = w.search
    while at > 0 and heap[(at - 1) >> 1].bound > bound:
        parent = heap[(at - 1) >> 1]
        heap[at].bound, heap[at].heap_edge, at = parent.bound, parent.heap_edge, (at - 1) >> 1
    heap[at].bound, heap[at].heap_edge = bound, edge


@kernel
def _pop(w: World, size: int) -> int:
    """The least entry of a heap that has ``size`` entries left."""
    heap, at = w.search, 0
    least, bound, edge = heap[0].heap_edge, heap[size].bound, heap[size].heap_edge
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += (child + 1 < size) & (heap[child + 1].bound < heap[child].bound)
        if heap[child].bound >= bound:
            break
        heap[at].bound, heap[at].heap_edge, at = heap[child].bound, heap[child].heap_edge, child
    heap[at].bound, heap[at].heap_edge = bound, edge
    return int(least)
