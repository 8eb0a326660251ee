"""Which of a network's signals an agent controls, and with what clearances."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import permutations
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from cmp_gym._errors import InputError
from cmp_gym.scenarios.imported.net import Net
from cmp_gym.scenarios.imported.programs import Clearance, Plan, losing, read_plan
from cmp_gym.scenarios.scenario import make_timing
from cmp_gym.scenarios.settings import ImportSettings
from cmp_gym.traffic.network import Timing

REACTION, DECELERATION, SHORTEST_YELLOW = 1.0, 3.05, 3.0  # s, m/s², s: the usual kinematic rule


def controlled_signals(net: Net, logics: Mapping[str, Element], path: Path, notes: list[str]) -> dict[str, Plan]:
    """Adds to ``notes`` what is left alone or assumed."""
    plans, remarks = {}, defaultdict(list)
    for name in sorted(net.vehicle_indices.keys() | net.crossing_indices.keys()):
        if name not in logics or net.junctions.get(name, "").startswith("rail"):
            remarks["Rail signals and level crossings are left alone"].append(name)
            continue
        crossings = net.walkers_only(name)
        links = net.vehicle_indices[name] | crossings
        if any(len(phase.get("state", "")) <= max(links) for phase in logics[name].findall("phase")):
            raise InputError(f"{path}: signal {name!r} has {max(links) + 1} links, and a phase with fewer.")
        if len({len(phase.attrib["state"]) for phase in logics[name].findall("phase")}) > 1:
            raise InputError(f"{path}: signal {name!r} has phases whose states differ in length.")
        if any(int(n) >= len(logics[name].findall("phase")) for p in logics[name] for n in p.get("next", "").split()):
            raise InputError(f"{path}: signal {name!r} has a phase whose 'next' does not exist.")
        plan = read_plan(logics[name], links, crossings)
        if len(plan.states) < 2:
            remarks["Signals with fewer than two phases are left alone"].append(name)
            continue
        if not _longest_yellow(plan):
            remarks["Programs with no yellow get one that fits the speed limit"].append(name)
        plans[name] = plan
    notes += [f"{remark}: {', '.join(names)}." for remark, names in remarks.items()]
    if not plans:
        reason = " ".join(notes[-len(remarks) :]) if remarks else "netconvert --tls.guess can add some."
        raise InputError(f"{path}: the network has no traffic signals to control. {reason}")
    return plans


def signal_timing(net: Net, plans: Mapping[str, Plan], settings: ImportSettings, step_length: float) -> Timing:
    speed: dict[str | None, float] = defaultdict(float)
    for connection in net.connections:
        speed[connection.signal] = max(speed[connection.signal], connection.lane.speed)
    phases = max(len(plan.states) for plan in plans.values())
    yellow, all_red, pedestrian = np.zeros((3, len(plans), phases, phases))
    for s, (name, plan) in enumerate(plans.items()):
        assumed = _longest_yellow(plan) or max(SHORTEST_YELLOW, round(REACTION + speed[name] / (2 * DECELERATION)))
        for (i, before), (j, after) in permutations(enumerate(plan.states), 2):
            pair, own_yellow, own_red = (s, i, j), 0.0, 0.0
            if stopping := losing(before, after, net.vehicle_indices[name]):
                found = _between(plan, before, after, stopping)
                # An assumed yellow takes the first part of the program's red.
                own_yellow, own_red = found[:2] if found.yellow else (assumed, max(found.all_red - assumed, 0))
            yellow[pair] = settings.yellow or own_yellow
            all_red[pair] = own_red if settings.all_red is None else settings.all_red
            if walkers := losing(before, after, net.walkers_only(name)):
                # Walkers keep the whole time that the program gave them, whatever the vehicles' clearance.
                own = max(_between(plan, before, after, walkers).walk - yellow[pair] - all_red[pair], 0)
                pedestrian[pair] = own if settings.pedestrian_clearance is None else settings.pedestrian_clearance
    return make_timing(settings, yellow, all_red, pedestrian, step_length)


def _between(plan: Plan, before: str, after: str, links: set[int]) -> Clearance:
    """What the program shows between two phases; if it never does, the longest that follows any of ``links``."""
    found = plan.shown.get((before, after)) or [ending for link in links for ending in plan.endings.get(link, ())]
    return Clearance(*map(max, zip(*found, strict=True)))


def _longest_yellow(plan: Plan) -> float:
    return max((ending.yellow for endings in plan.endings.values() for ending in endings), default=0)
