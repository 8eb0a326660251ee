"""A controller as SUMO programs: a fixed one with its splits, and a NEMA one that also actuates."""

import math
from collections.abc import Sequence
from copy import deepcopy
from itertools import groupby, pairwise
from xml.etree.ElementTree import Element

from cmp_gym.importers.converted import element
from cmp_gym.importers.street.lanes import stop_lanes
from cmp_gym.importers.street.model import Controller, Link, Phase, Street, Turn
from cmp_gym.importers.street.roads import Head

Greens = dict[int, str]  # a turn's letter, by phase
_RANK = "rsgG"


class Lights:
    def __init__(self, street: Street, controller: Controller, name: str, heads: Sequence[Head]) -> None:
        self.name, self.controller, self._street = name, controller, street
        self._phases = {phase.number: phase for phase in controller.phases}
        self._greens = [self._letters(*head) for head in heads]
        unphased = (head for head, greens in zip(heads, self._greens, strict=True) if not greens)
        self.unphased = [head for head in unphased if head[1].otherwise != "g"]  # they stop, and then go when they can
        self._rest = ["s" if head in self.unphased else head[1].otherwise for head in heads]

    def _given(self, link: Link, turn: Turn) -> Greens:
        """Its own phases, or else those of the turn whose lane it uses."""
        hosts = [lane.turns[0] for lane in stop_lanes(link) if turn in lane.turns]
        through = [other for other in link.turns if other.kind == "T" and turn.kind[0] == "R"]
        for source in (turn, *hosts, *through):
            greens = dict.fromkeys(source.permitted, "g") | dict.fromkeys(source.protected, "G")
            if greens := {number: letter for number, letter in greens.items() if number in self._phases}:
                return greens
        return {}

    def _letters(self, link: Link, turn: Turn) -> Greens:
        """Only turns to the left give way on a green, and only where oncoming traffic can have one too."""
        greens, opposite = self._given(link, turn), self._street.opposite(link)
        if turn.otherwise == "g":
            return {}
        if turn.kind[0] in "TR":
            return dict.fromkeys(greens, "G")
        oncoming = [other for other in (opposite.turns if opposite else ()) if other.kind == "T"]
        oncoming = oncoming or [other for other in (opposite.turns if opposite else ()) if other.kind[0] == "R"]
        theirs = {n for other in oncoming if opposite for n in self._given(opposite, other)}
        own = turn.protected if turn.kind != "U" else ()

        def meets(number: int) -> bool:
            return number in theirs or (number not in own and any(self._concurrent(number, n) for n in theirs))

        return {number: "g" if meets(number) or turn.kind == "U" else "G" for number in greens}

    def _concurrent(self, first: int, second: int) -> bool:
        a, b = self._phases[first], self._phases[second]
        return a.barrier == b.barrier and a.ring != b.ring

    def own_heads(self) -> dict[int, int]:
        """The link indices that have green in one phase only, with its number."""
        return {head: min(greens) for head, greens in enumerate(self._greens) if len(greens) == 1}

    def fixed(self) -> Element:
        """Every phase runs its whole split. The first stage starts at the controller's offset."""
        controller, cycle = self.controller, round(10 * self.controller.cycle)  # times are in tenths of a second
        zero, changes = round(10 * controller.offset), {0, cycle}
        for phase in controller.phases:
            times = (phase.start + after for after in (0, phase.green, phase.green + phase.yellow, phase.split))
            changes |= {(round(10 * time) - zero) % cycle for time in times}
        stages = [(self._state((zero + start) % cycle), end - start) for start, end in pairwise(sorted(changes))]
        runs = ((state, sum(time for _, time in same) / 10) for state, same in groupby(stages, lambda stage: stage[0]))
        own = {"id": self.name, "type": "static", "programID": "0", "offset": float(controller.offset)}
        return element("tlLogic", own, (element("phase", {"duration": time, "state": state}) for state, time in runs))

    def _state(self, time: int) -> str:
        cycle, shown = round(10 * self.controller.cycle), []
        for greens, rest in zip(self._greens, self._rest, strict=True):
            letters = []
            for number, letter in greens.items():
                phase = self._phases[number]
                since = (time - round(10 * phase.start)) % cycle / 10
                if since < phase.green or (since < round(phase.split, 1) and self._overlaps(greens, phase)):
                    letters.append(letter)
                elif since < round(phase.green + phase.yellow, 1):
                    letters.append("Y" if letter == "G" else "y")
            shown.append(max(letters, key="ygYG".index, default=rest).replace("Y", "y"))
        return "".join(shown)

    def _overlaps(self, greens: Greens, phase: Phase) -> bool:
        """Whether a turn keeps its green into the phase that follows."""
        for number, letter in greens.items():
            gap = (self._phases[number].start - phase.start - phase.split + 0.15) % self.controller.cycle
            if gap < 0.3 and _RANK.index(letter) >= _RANK.index(greens[phase.number]):
                return True
        return False

    def actuated(self, always_called: bool = False) -> Element | None:
        """None where SUMO's controller cannot express the plan: it has two rings of two phases on two sides."""
        controller = self.in_whole_seconds()
        sides = _sides(controller)
        overlaps = any(
            self._overlaps(greens, self._phases[number])
            for greens in self._greens
            for number, letter in greens.items()
            if len(greens) > 2 and letter == "G"
        )
        if sides is None or overlaps or max(self._phases) > 8 or min(p.green for p in controller.phases) < 1:
            return None
        called = {kind: [p.number for p in controller.phases if p.recall == kind] for kind in ("min", "max")}
        coordinated, barrier = controller.mode == "coordinated", sides[0][0][-1]
        parameters = {
            f"ring{r + 1}": [number for side in sides for number in [0, *(p.number for p in side[r])][-2:]]
            for r in range(2)
        }
        parameters["coordinatePhases"], parameters["barrierPhases"] = ([r[-1].number for r in side] for side in sides)
        parameters["minRecall"] = called["min"]
        parameters["maxRecall"] = list(self._phases) if always_called else called["max"]
        if coordinated:  # also one that leads a lagging turn holds until its force-off
            parameters["maxRecall"] = sorted({*parameters["maxRecall"], *controller.reference} & self._phases.keys())
        values: dict[str, object] = {key: ",".join(map(str, numbers)) for key, numbers in parameters.items()}
        values |= {"total-cycle-length": float(controller.cycle), "controllerType": "Type170"}
        values |= {"coordinate-mode": str(coordinated).lower(), "fixForceOff": str(controller.fixed_force_offs).lower()}
        # SUMO's Type 170 counts from the barrier after the coordinated phases.
        offset = round((barrier.start + barrier.split) % controller.cycle, 1) if coordinated else 0.0
        own = {"id": self.name, "type": "NEMA", "programID": "actuated", "offset": offset}
        listed = (element("param", {"key": key, "value": value}) for key, value in values.items())
        return element("tlLogic", own, [*listed, *map(self._phase, controller.phases)])

    def in_whole_seconds(self) -> Controller:
        """As SUMO's controller can run it: on its time steps, with both rings' greens ending together at a barrier."""
        controller = deepcopy(self.controller)
        for phase in controller.phases:
            start, clearance = round(phase.start + 0.01), math.ceil(phase.yellow + phase.all_red - 0.01)
            end = round((phase.start + phase.split + 0.01) % controller.cycle)
            phase.start, phase.split, phase.yellow = (
                start,
                (end - start) % round(controller.cycle),
                math.ceil(phase.yellow),
            )
            phase.all_red = max(clearance - phase.yellow, phase.all_red > 0)
        for side in _sides(controller) or ():
            longest = max(ring[-1].yellow + ring[-1].all_red for ring in side)
            for ring in side:
                ring[-1].all_red = longest - ring[-1].yellow
        controller.cycle = round(controller.cycle)
        return controller

    def _phase(self, phase: Phase) -> Element:
        state = "".join(greens.get(phase.number, rest) for greens, rest in zip(self._greens, self._rest, strict=True))
        times = {"duration": phase.green, "minDur": min(phase.min_green, phase.green), "maxDur": phase.green}
        times |= {"vehext": phase.gap, "yellow": phase.yellow, "red": phase.all_red}
        return element("phase", {"name": phase.number, **{k: float(v) for k, v in times.items()}, "state": state})


def _sides(controller: Controller) -> list[list[list[Phase]]] | None:
    """For each side of the barrier, the coordinated one first, each ring's phases."""
    phases = controller.phases
    sides = [
        [list(ring) for _, ring in groupby(side, lambda phase: phase.ring)]
        for _, side in groupby(phases, lambda phase: phase.barrier)
    ]
    if all(len(side) == 1 for side in sides):  # one ring can have its barriers anywhere
        last = max((k for k, phase in enumerate(phases) if phase.number in controller.reference), default=0)
        phases = phases[last + 1 :] + phases[: last + 1]
        sides = [[phases[: len(phases) // 2]], [phases[len(phases) // 2 :]]]
    if len(sides) != 2 or any(len(side) > 2 or max(map(len, side)) > 2 for side in sides):
        return None
    sides.sort(key=lambda side: not any(p.number in controller.reference for ring in side for p in ring))
    return [(side * 2)[:2] for side in sides]
