"""A generated road as SUMO files."""

from collections.abc import Iterator
from itertools import product
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from cmp_gym.scenarios.generated.layout import LEFT, THROUGH, Layout
from cmp_gym.scenarios.scenario import GeneratedRoad, Program, Scenario, SumoInput
from cmp_gym.scenarios.sumo_tools import Scratch, run_tool

ROUTES = "routes.xml"
BUS_LENGTH = 12  # m
OWN_GREENS = (33, 6, 33, 6)  # s; the road's own program, which is what netconvert would give it
# With SUMO's default lane changing, a turner can be stranded in a through lane for good.
_KEEP_LANE = {"lcSpeedGain": 0, "lcKeepRight": 0, "lcStrategic": 100, "lcCooperative": 0}
# Above 60 km/h, SUMO's drivers would brake so as not to pass a left-turn queue on its right.
_PASS_ON_THE_RIGHT = {"lcOvertakeRight": 1}


def _add(parent: Element, tag: str, **values: object) -> Element:
    return SubElement(parent, tag, {key.rstrip("_"): str(value) for key, value in values.items()})


def sumo_input(scenario: Scenario, road: GeneratedRoad) -> SumoInput:
    layout = road.layout
    phase_of = layout.phase[:12].tolist()  # a signal's link index is its movement's place among its 12
    states = tuple("".join("G" if p == phase else "r" for p in phase_of) for phase in range(4))
    sources = {
        "node-files": _nodes(layout),
        "edge-files": _edges(layout),
        "connection-files": _connections(layout, Element("connections"), signalled=False),
        "tllogic-files": _connections(layout, _programs(scenario, states), signalled=True),
    }
    options = {"no-turnarounds": True, "offset.disable-normalization": True, "precision": 4}
    with Scratch({f"{name}.xml": tostring(root) for name, root in sources.items()}) as folder:
        files = {name: f"{name}.xml" for name in sources}
        run_tool("netconvert", {**files, **options, "output-file": "net.xml"}, folder.path)
        net = (folder.path / "net.xml").read_bytes()
    return SumoInput(
        files={"net.xml": net},
        options={"net-file": "net.xml", "route-files": ROUTES},
        programs=(Program(states),) * layout.n_signals,
        link_indices=tuple((m % 12,) for m in range(len(layout.turn))),
        line_occupancy={
            f"line{i}": bus.line.occupancy for i, bus in enumerate(road.buses) if bus.line.occupancy is not None
        },
    )


def _nodes(layout: Layout) -> Element:
    root = Element("nodes")
    for index, (name, (x, y)) in enumerate(zip(layout.node_ids, layout.node_xy, strict=True)):
        _add(root, "node", id=name, x=x, y=y, type="traffic_light" if index < layout.n_signals else "dead_end")
    return root


def _edges(layout: Layout) -> Element:
    root = Element("edges")
    for link, name in enumerate(layout.link_ids):
        ends = {"from_": layout.node_ids[layout.tail[link]], "to": layout.node_ids[layout.head[link]]}
        _add(
            root,
            "edge",
            id=name,
            **ends,
            numLanes=layout.lane_count[link],
            speed=layout.speed,
            length=layout.length[link],
        )
    return root


def _lane_pairs(layout: Layout, movement: int) -> Iterator[tuple[int, int]]:
    """Every vehicle can reach the lane of its next turn from inside the junction."""
    source, link = layout.lanes_for(movement), layout.to_link[movement]
    if layout.turn[movement] != THROUGH:
        yield from product(source, range(layout.lane_count[link]))
        return
    first = layout.first_through[link]
    yield from ((lane, first + k) for k, lane in enumerate(source))
    if link < layout.n_approaches:
        yield source[-1], layout.lanes_for(3 * link + LEFT)[0]
        if first:
            yield source[0], 0


def _connections(layout: Layout, root: Element, signalled: bool) -> Element:
    for m, (a, b) in enumerate(zip(layout.from_link, layout.to_link, strict=True)):
        if signalled:
            more = {"tl": layout.signal_ids[m // 12], "linkIndex": m % 12}
        else:
            more = {"length": layout.path_length[m], "speed": layout.path_speed[m], "contPos": 0}
        for start, end in _lane_pairs(layout, m):
            ends = {"from_": layout.link_ids[a], "to": layout.link_ids[b], "fromLane": start, "toLane": end}
            _add(root, "connection", **ends, **more)
    return root


def _programs(scenario: Scenario, states: tuple[str, ...]) -> Element:
    root, timing = Element("tlLogics"), scenario.network.timing
    for name in scenario.network.signal_ids:
        logic = _add(root, "tlLogic", id=name, type="static", programID=0, offset=0)
        for state, green in zip(states, OWN_GREENS, strict=True):
            _add(logic, "phase", duration=green, state=state)
            _add(logic, "phase", duration=timing.yellow[0], state=state.replace("G", "y"))
            if timing.all_red[0]:
                _add(logic, "phase", duration=timing.all_red[0], state=state.replace("G", "r"))
    return root


def routes_file(road: GeneratedRoad, seed: int) -> bytes:
    layout, routing, settings = road.layout, road.demand.routing, road.layout.settings
    root = Element("routes")
    driver = {"tau": settings.tau, "sigma": settings.sigma, "speedDev": settings.speed_dev}
    driver |= _KEEP_LANE | _PASS_ON_THE_RIGHT
    body = {"length": settings.vehicle_length, "accel": settings.accel, "decel": settings.decel}
    _add(root, "vType", id="car", minGap=settings.min_gap, **body, **driver)
    trips = [
        (depart, str(i), "car", origin, goal)
        for i, (depart, origin, goal) in enumerate(
            zip(*(column.tolist() for column in road.demand.draw(seed)), strict=True)
        )
    ]
    for i, bus in enumerate(road.buses):
        _add(root, "vType", id=f"line{i}", vClass="bus", length=BUS_LENGTH, minGap=settings.min_gap, **driver)
        first = np.random.default_rng([seed, i + 1]).uniform(0, bus.line.headway)
        departs = np.arange(first, settings.horizon, bus.line.headway).astype(int).tolist()
        trips += [(depart, f"line{i}.{k}", f"line{i}", bus.origin, bus.goal) for k, depart in enumerate(departs)]

    lanes = {}  # the lanes that a trip starts and ends in
    for origin, goal in sorted({trip[3:] for trip in trips}):
        links = routing.links(origin, goal)
        _add(root, "route", id=f"{origin}-{goal}", edges=" ".join(layout.link_ids[link] for link in links))
        lanes[origin, goal] = [routing.lane[link, goal] - layout.first_lane[link] for link in (links[0], links[-1])]
    for depart, name, kind, origin, goal in sorted(trips, key=lambda trip: trip[0]):
        start, end = lanes[origin, goal]
        where = {"departLane": start, "departSpeed": "max", "arrivalLane": end}
        vehicle = _add(root, "vehicle", id=name, type=kind, route=f"{origin}-{goal}", depart=depart, **where)
        if kind != "car":
            bus = road.buses[int(kind.removeprefix("line"))]
            for link in bus.stops:
                lane = f"{layout.link_ids[link]}_{routing.lane[link, goal] - layout.first_lane[link]}"
                middle = layout.length[link] / 2
                _add(vehicle, "stop", lane=lane, endPos=middle, duration=bus.line.dwell, parking=bus.line.bays)
    return tostring(root)
