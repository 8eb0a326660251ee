"""A plain fixed-time plan for a junction that comes without one."""

import math

from cmp_gym.importers.street.lanes import stop_lanes
from cmp_gym.importers.street.model import Controller, Link, Phase, Street, Turn
from cmp_gym.traffic.clearances import ite_all_red, ite_yellow

SATURATION = 1700  # veh/h a lane
MIN_GREEN, SHORTEST_CYCLE, LONGEST_CYCLE = 7, 60, 120  # s
BUSY_LEFT, CROSS_PRODUCT = 200, 50_000  # veh/h, and that times the oncoming flow: the usual tests for protection
LANE_WIDTH, KERBS = 3.3, 8  # m


def guess_plan(street: Street, node: str) -> Controller:
    """One street after another, each with leading protected left turns if it needs them, and Webster's cycle."""
    approaches = sorted(street.approaches(node), key=lambda link: -sum(turn.volume for turn in link.turns))
    stages: list[list[tuple[Link, Turn]]] = []
    pending = list(approaches)
    while pending:
        first = pending.pop(0)
        pair = [first, *(pending.pop(pending.index(o)) for o in [street.opposite(first)] if o in pending)]
        heads = [(link, turn) for link in pair for turn in link.turns]
        lefts = [(link, turn) for link, turn in heads if _left_lane(link, turn)]
        protect = len(pair) > 1 and any(_needs_protection(turn, pair[link is first]) for link, turn in lefts)
        stages += filter(None, [lefts, [head for head in heads if head not in lefts]] if protect else [heads])
    needs, clearances = [], []
    for number, stage in enumerate(stages, 1):
        for _, turn in stage:
            turn.protected, turn.permitted = ((), (number,)) if turn.kind[0] in "LU" else ((number,), ())
        needs.append(max(max(lane_flow(link, turn) for link, turn in stage) / SATURATION, 0.01))
        speed, links = max(link.speed for link, _ in stage), {link for link, _ in stage}
        crossed = max((len(stop_lanes(link)) for link in approaches if link not in links), default=1)
        clearances.append(
            (math.ceil(ite_yellow(speed)), math.ceil(ite_all_red(2 * crossed * LANE_WIDTH + KERBS, speed)))
        )
    lost = sum(map(sum, clearances))
    cycle = min(max((1.5 * lost + 5) / max(1 - sum(needs), 0.01), SHORTEST_CYCLE), LONGEST_CYCLE)
    phases, start = [], 0
    for number, (need, (yellow, all_red)) in enumerate(zip(needs, clearances, strict=True), 1):
        split = max(round((cycle - lost) * need / sum(needs)), MIN_GREEN) + yellow + all_red
        phases.append(Phase(number, number, 1, start, split, yellow, all_red))
        start += split
    return Controller([node], start, phases)


def _left_lane(link: Link, turn: Turn) -> bool:
    """Whether it turns left from lanes that only such turns use."""
    return all(other.kind[0] in "LU" for lane in stop_lanes(link) if turn in lane.turns for other in lane.turns)


def _needs_protection(turn: Turn, opposite: Link) -> bool:
    oncoming = sum(other.volume for other in opposite.turns if other.kind[0] in "TR")
    return oncoming > 0 and (turn.lanes > 1 or turn.volume >= BUSY_LEFT or turn.volume * oncoming >= CROSS_PRODUCT)


def lane_flow(link: Link, turn: Turn) -> float:
    lanes = [lane for lane in stop_lanes(link) if turn in lane.turns]
    return sum(other.volume for other in {other: None for lane in lanes for other in lane.turns}) / len(lanes)
