"""A generated corridor as a Synchro file would describe it: a wide arterial, its cross streets and a diamond."""

from itertools import pairwise
from random import Random

from cmp_gym.importers.street.lanes import IDEAL_FLOW, lane_groups
from cmp_gym.importers.street.model import Controller, DetectorPlace, Link, Node, Street, Turn
from cmp_gym.training.generated.layout import Layout, Line, Style, log_uniform
from cmp_gym.training.generated.timing_sheets import critical_ratio, draw_phasing, time_sheets
from cmp_gym.training.generated.traffic import draw_routes

MPH = 0.447  # m/s
MAIN, RAMP = "main", "ramp"
ROUTES_PER_SIGNAL = 1500
TURNING = (0.1, 0.7)  # the range of a turn's share, against 1 for going straight on
LOADS = (0.5, 1.05)  # of the saturation flow that the busiest signal's critical movements need in all
_TURN_FACTORS = {"L": 0.95, "T": 1, "R": 0.85}  # the Highway Capacity Manual's factors on the saturation flow
_BOUNDS = "EB", "NB", "WB", "SB"


def draw_corridor(rng: Random) -> Street:
    """It runs from west to east."""
    layout = Layout(Style(log_uniform(rng, 220, 800), 0.4, 1, rng.random(), 1, rng.uniform(0, 1.3), 0, 0), 1)
    street = layout.street
    street.controllers = [Controller(nodes, 0, []) for nodes in _lay_out(rng, layout)]
    approaches = [link for link in street.links.values() if street.nodes[link.end].kind == "signal"]
    for link in approaches:
        _add_turns(rng, layout, link)
    draw_routes(rng, layout, ROUTES_PER_SIGNAL, TURNING)
    _add_turn_lanes(rng, layout, approaches)
    for controller in street.controllers:
        draw_phasing(rng, street, controller, layout.style.protection)
    scale = rng.uniform(*LOADS) / max(critical_ratio(street, controller) for controller in street.controllers)
    peak_hour_factor, heavy_share = rng.choice((1, 0.95, 0.92, 0.88)), rng.choice((0.02, 0.02, 0.05))
    for link in approaches:
        for turn in link.turns:
            turn.volume, turn.peak_hour_factor, turn.heavy_share = (
                round(turn.volume * scale),
                peak_hour_factor,
                heavy_share,
            )
        for group in lane_groups(link):
            factor = sum(group.share(turn) * _TURN_FACTORS[turn.kind] for turn in group.turns) / (1 + heavy_share)
            lanes = len(group.lanes)
            max(group.turns, key=lambda turn: turn.lanes).saturation_flow = IDEAL_FLOW * lanes**0.93 * factor
    _add_detectors(rng, approaches)
    time_sheets(rng, street)
    return street


def _lay_out(rng: Random, layout: Layout) -> list[list[str]]:
    """Returns each controller's nodes."""
    street, lanes, count = layout.street, rng.choice((1, 2, 2, 2, 3, 3)), rng.choice((1, 2, 3, 4, 5, 5, 6, 6, 7, 8))
    main = layout.lines[MAIN] = Line(MAIN, lanes, MPH * rng.choice((30, 35, 40, 40, 45, 45, 50)), lanes, 0, True)
    diamond = rng.randrange(count) if rng.random() < 0.35 else None
    major_share = rng.uniform(0.2, 0.8)  # of the cross streets
    along, controllers, x = ["west"], [], rng.uniform(200, 500)
    street.nodes["west"] = Node(0, 0, "end")
    for k in range(count):
        if k == diamond:
            nodes, weight = [f"{k}a", f"{k}b"], log_uniform(rng, 0.4, 1.5)
            for name, way in zip(nodes, (-1, 1), strict=True):
                ramp = Line(f"{RAMP}{name}", rng.choice((1, 2)), MPH * 35, weight, way, True)
                _add_cross_street(rng, layout, name, x, ramp, (-1, 1))
                x += rng.uniform(85, 170) * (way < 0)
            controllers += [nodes] if rng.random() < 0.7 else [[name] for name in nodes]
        else:
            nodes, is_major = [str(k)], rng.random() < (0.7 if count == 1 else major_share)
            lanes = rng.choice((2, 2, 3)) if is_major else rng.choice((1, 1, 1, 2))
            weight = lanes * log_uniform(rng, 0.45, 1.1) if is_major else log_uniform(rng, 0.07, 0.7)
            line = Line(
                f"cross{k}", lanes, MPH * rng.choice((35, 40, 45) if is_major else (25, 30, 35)), weight, 0, True
            )
            sides = (rng.choice((-1, 1)),) if not is_major and rng.random() < 0.25 else (-1, 1)
            _add_cross_street(rng, layout, nodes[0], x, line, sides)
            controllers.append(nodes)
        along += nodes
        x += max(layout.style.block * log_uniform(rng, 0.4, 1.6), 110)
    street.nodes["east"] = Node(street.nodes[along[-1]].x + rng.uniform(200, 500), 0, "end")
    for west, east in pairwise([*along, "east"]):
        _join(street, west, east, main)
    return controllers


def _add_cross_street(rng: Random, layout: Layout, name: str, x: float, line: Line, sides: tuple[int, ...]) -> None:
    street, layout.lines[line.name] = layout.street, line
    street.nodes[name] = Node(x, 0, "signal")
    for side in sides:
        end = f"{name}{'ns'[side < 0]}"
        street.nodes[end] = Node(x, side * rng.uniform(130, 450), "end")
        south, north = (end, name)[::-side]
        _join(street, south, north, line)


def _join(street: Street, first: str, second: str, line: Line) -> None:
    """The first is to the west or the south."""
    for start, end in [(first, second)] * (line.only >= 0) + [(second, first)] * (line.only <= 0):
        street.links[start, end] = Link(start, end, line.speed, line.lanes, street=line.name)


def _add_turns(rng: Random, layout: Layout, link: Link) -> None:
    street = layout.street
    heading = street.heading(link.start, link.end)
    exits = {round((street.heading(*ends) - heading) / 90) % 4: ends[1] for ends in street.links if ends[0] == link.end}
    bound = _BOUNDS[round(heading / 90) % 4]
    for quarter, kind in ((1, "L"), (0, "T"), (3, "R")):
        if quarter in exits and not (kind == "T" and link.street.startswith(RAMP) and rng.random() < 0.5):
            link.turns.append(Turn(bound + kind, exits[quarter], link.lanes * (kind == "T")))


def _add_turn_lanes(rng: Random, layout: Layout, approaches: list[Link]) -> None:
    """Busy turns get more lanes and longer bays, as an engineer would give them."""
    busiest = max(turn.volume / turn.lanes for link in approaches for turn in link.turns if turn.lanes)
    for link in approaches:
        goes_through, is_wide = any(turn.lanes for turn in link.turns), link.lanes > 1 or link.street == MAIN
        for turn in (turn for turn in link.turns if turn.kind != "T"):
            load = turn.volume / busiest
            chance = 0.5 * layout.style.right_lane + load if turn.kind == "R" else 0.7 + is_wide
            turn.lanes = int(not goes_through or rng.random() < chance)
            has_room = layout.street.links[link.end, turn.to].lanes > 1
            turn.lanes += turn.lanes and turn.kind == "L" and has_room and load > rng.uniform(0.3, 0.9)
            if turn.lanes and (goes_through or turn.kind == "R"):
                turn.bay, turn.bay_lanes = log_uniform(rng, 25, 70) + 80 * min(load, 1) * rng.random(), turn.lanes
            turn.otherwise = "s" if turn.kind == "R" and rng.random() < 0.92 else "r"


def _add_detectors(rng: Random, approaches: list[Link]) -> None:
    """An agency has one habit for its turn lanes, one for cross streets and one for the main street."""
    short = DetectorPlace(0, rng.choice((1.8, 6.1, 6.1, 6.1, 9)))
    long = DetectorPlace(0, rng.choice((12, 15.2, 15.2, 20, 30)))
    near, far = DetectorPlace(28.7, 1.8), DetectorPlace(rng.uniform(55, 110), 1.8)
    turning = rng.choice(([short], [long]))
    across = rng.choice(([short], [long], [long], [short, near], [short, near]))
    main = rng.choice((across, across, across, across, [], [], [], [near], [far], [*turning, far]))
    set_back = rng.random() < 0.25  # so that a left turn that is also permitted calls its phase only with a queue
    for link in approaches:
        for turn in link.turns:
            if set_back and turn.kind == "L" and turn.protected and turn.permitted:
                turn.detectors = [DetectorPlace(15, 9)]
            else:
                turn.detectors = turning if turn.kind != "T" else main if link.street == MAIN else across
