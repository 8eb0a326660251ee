"""What an engineer should check in a street's own numbers before simulating it."""

import math

from cmp_gym._words import plural
from cmp_gym.importers.converted import Converted
from cmp_gym.importers.street.lanes import IDEAL_FLOW, lane_groups, signalised_groups
from cmp_gym.importers.street.model import Street
from cmp_gym.importers.street.routes import arriving_volumes

HIGH_V_C = 1.2


def audit(street: Street, converted: Converted) -> None:
    converted.warn(f"Lane groups with v/c over {HIGH_V_C} in the peak 15 minutes", _overloaded(street))
    if "demand" not in converted.settings.get("guessed", ()):  # a guess balances, but for rounding
        converted.warn("Links whose volumes do not balance, in veh/h", _unbalanced(street))
    short = (g for g, _ in signalised_groups(street) if g.goes_through and any(lane.is_bay for lane in g.lanes))
    converted.warn("Through lanes in a bay, whose group falls below its saturation flow once the bay is empty", short)
    controlled = [node for controller in street.controllers for node in controller.nodes]
    busy = {link.end for link in street.links.values() if any(turn.volume for turn in link.turns)}
    converted.warn("Signals with no volumes, which no traffic passes", (n for n in controlled if n not in busy))
    left_out = (name for name, node in street.nodes.items() if node.kind == "signal" and name not in controlled)
    reasons = {True: "no two streams meet", False: "no lanes"}
    converted.warn("Signals left out", (f"{name} ({reasons[bool(street.approaches(name))]})" for name in left_out))


def _overloaded(street: Street) -> list[str]:
    """The worst first."""
    found = []
    controllers = {node: controller for controller in street.controllers for node in controller.nodes}
    for group in (group for link in street.links.values() for group in lane_groups(link)):
        if group.link.end in controllers:
            opposite = street.opposite(group.link)
            oncoming = sum(turn.volume for turn in opposite.turns if turn.kind[0] in "TR") if opposite else 0
            capacity = group.capacity(controllers[group.link.end], oncoming)
        else:  # without a signal, this is only an upper bound
            capacity = group.saturation_flow or IDEAL_FLOW * len(group.lanes)
        load = f"{group.volume:,.0f} veh/h on {plural(len(group.lanes), 'lane')}"
        if capacity:
            ratio = sum(turn.volume / turn.peak_hour_factor for turn in group.turns) / capacity
            found.append((ratio, f"{group} (v/c {ratio:.2f}; {load})"))
        elif group.volume and group.saturation_flow:
            found.append((math.inf, f"{group} (no effective green; {load})"))
    return [text for ratio, text in sorted(found, reverse=True) if ratio > HIGH_V_C]


def _unbalanced(street: Street) -> list[str]:
    """The largest difference first."""
    found = []
    for ends, (origin, entering) in arriving_volumes(street).items():
        turns = street.links[ends].turns
        leaving = sum(round(turn.volume) for turn in turns)
        if turns and leaving != entering:
            found.append((abs(leaving - entering), f"{origin} to {ends[1]} ({entering:,} in; {leaving:,} out)"))
    return [text for _, text in sorted(found, reverse=True)]
