"""Which legs of a signal get a pedestrian crossing, in which phase it walks, and how many people use it."""

from collections.abc import Iterator, Set

from cmp_gym._words import plural
from cmp_gym.importers.converted import Converted
from cmp_gym.importers.street.lanes import phases_of
from cmp_gym.importers.street.model import Controller, Crossing, Ends, Link, Phase, Street, angle_between

SQUARE = 50  # degrees by which a leg may be off a right angle, and still lie beside an approach


def plan_crossings(street: Street, controller: Controller, impossible: Set[Ends] = frozenset()) -> list[Crossing]:
    """A leg is a junction and a neighbouring node. The ``impossible`` ones get no crossing.

    A phase's crossings carry the pedestrians of the turns into their legs, or its calls if those are more.
    """
    legs, crossings = _Legs(street, controller, impossible), []
    walks = legs.walk_phases()
    for phase in controller.phases:
        counted = {leg: legs.pedestrians(leg) for leg, own in walks.items() if own is phase}
        uncounted = max(phase.pedestrian_calls - sum(counted.values()), 0)
        flows = {leg: flow + uncounted / len(counted) for leg, flow in counted.items()}
        crossings += [Crossing(*leg, phase.number, flow) for leg, flow in flows.items() if flow]
    return crossings


class _Legs:
    def __init__(self, street: Street, controller: Controller, impossible: Set[Ends]) -> None:
        self._street, self._controller = street, controller
        self._approaches = {node: street.approaches(node) for node in controller.nodes}
        links = [link for own in self._approaches.values() for link in own]
        self._numbers = {turn: phases_of(controller, link, turn) for link in links for turn in link.turns}
        ends = ((link.end, leg) for link in links for leg in (link.start, *(turn.to for turn in link.turns)))
        self._legs = [leg for leg in dict.fromkeys(ends) if leg not in impossible]

    def pedestrians(self, leg: Ends) -> float:
        """An hour. The right and the left turn into a leg meet the same ones."""
        turns = (turn for link in self._approaches[leg[0]] for turn in link.turns if turn.to == leg[1])
        return max((turn.pedestrians for turn in turns), default=0)

    def walk_phases(self) -> dict[Ends, Phase]:
        phases = self._controller.phases
        with_vehicles = {number for numbers in self._numbers.values() for number in numbers}
        on_foot = [phase for phase in phases if phase.walk and phase.number not in with_vehicles]
        exclusive = [p for p in on_foot if not any(self._controller.concurrent(p.number, n) for n in with_vehicles)]
        walks: dict[Ends, Phase] = {}
        for leg in self._legs:
            choices = [*exclusive, *self._beside(leg, "R")]
            if self.pedestrians(leg):
                choices += [*on_foot, *self._beside(leg, "L")]
            if phase := next((phase for phase in choices if self._is_safe(leg, phase)), None):
                walks[leg] = phase
        for phase in phases:  # calls for a phase with no leg on its right, as at a T junction
            if phase.pedestrian_calls and phase not in walks.values():
                free = (leg for leg in self._legs if leg not in walks or not walks[leg].pedestrian_calls)
                beside = (leg for leg in free if phase in on_foot or phase in self._beside(leg, "L"))
                if safe := [leg for leg in beside if self._is_safe(leg, phase)]:
                    walks[max(safe, key=lambda leg: (self.pedestrians(leg), leg not in walks))] = phase
        return walks

    def _beside(self, leg: Ends, side: str) -> list[Phase]:
        """The phases of the approaches that have the leg on that side, with the best for pedestrians first."""
        numbers = set()
        for link in self._approaches[leg[0]]:
            if self._side(link, leg) == side:
                turns = [turn for turn in link.turns if turn.kind == "T"] or link.turns
                numbers |= {number for turn in turns for number in self._numbers[turn]}
        phases = (phase for phase in self._controller.phases if phase.number in numbers)
        # Nothing that retiming changes may count, or a retimed file would have other crossings.
        return sorted(phases, key=lambda own: (-own.pedestrian_calls, not own.walk, -own.min_green, own.number))

    def _side(self, link: Link, leg: Ends) -> str:
        if turn := next((turn for turn in link.turns if turn.to == leg[1]), None):
            return turn.kind[0]
        angle = self._street.heading(*leg) - self._street.heading(link.start, link.end)
        return "R" if angle_between(angle, -90) < SQUARE else "L" if angle_between(angle, 90) < SQUARE else ""

    def _is_safe(self, leg: Ends, phase: Phase) -> bool:
        """Only permitted turns into the leg, and turns that always yield, may pass a crossing while it walks."""
        for link in self._approaches[leg[0]]:
            for turn in (turn for turn in link.turns if leg[1] in (link.start, turn.to)):
                if turn.kind == "T" and not self._numbers[turn]:
                    return False
                for number in self._numbers[turn]:
                    yields = link.start != leg[1] and turn.kind != "T" and number not in turn.protected
                    if not yields and self._controller.concurrent(phase.number, number):
                        return False
        return True


def note_crossings(street: Street, converted: Converted) -> None:
    crossings = [crossing for controller in street.controllers for crossing in controller.crossings]
    if crossings:
        converted.assumed.append(
            f"{sum(crossing.flow for crossing in crossings):,.0f} pedestrians an hour arrive at random, from both "
            f"sides of {plural(len(crossings), 'crossing')}. Each pedestrian call is one pedestrian."
        )
    legs = {(crossing.node, crossing.leg) for crossing in crossings}
    turns = ((link.end, turn) for link in street.links.values() for turn in link.turns if turn.pedestrians)
    converted.note(
        "Pedestrians are left out where their leg has no crossing that a signal phase can serve",
        (f"{turn.name} at {node}" for node, turn in turns if (node, turn.to) not in legs),
    )
    calls = [(name, own, phase) for name, own, phase in _phases(street, False) if phase.pedestrian_calls]
    converted.note(
        "Pedestrian calls with no crossing only call their phase, and hold up no vehicle",
        (name for name, own, phase in calls if phase.walk and own.mode != "pretimed"),
    )
    converted.note(
        "Pedestrian calls with no crossing are left out where the phase is pretimed or has no Walk",
        (name for name, own, phase in calls if not phase.walk or own.mode == "pretimed"),
    )
    walking = list(_phases(street, True))
    converted.assume(
        "With no Walk, pedestrians cross during the green of", (name for name, _, phase in walking if not phase.walk)
    )
    converted.warn(
        "Pretimed greens that cut the walk or the flashing don't walk short",
        (name for name, own, phase in walking if own.mode == "pretimed" and phase.walk and not phase.walk_fits),
    )


def _phases(street: Street, with_crossing: bool) -> Iterator[tuple[str, Controller, Phase]]:
    for controller in street.controllers:
        for phase in controller.phases:
            if controller.has_crossing(phase) == with_crossing:
                yield f"phase {phase.number} at {controller.nodes[0]}", controller, phase
