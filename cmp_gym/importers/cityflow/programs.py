"""CityFlow's lightphases as SUMO programs. CityFlow has no yellow, so each phase gets a clearance."""

from collections.abc import Iterator, Set
from itertools import groupby, takewhile
from xml.etree.ElementTree import Element

from cmp_gym._words import plural
from cmp_gym.importers.cityflow.reading import Intersection
from cmp_gym.importers.converted import Converted, element
from cmp_gym.scenarios.scenario import whole_steps
from cmp_gym.traffic import heads

YELLOW = 3.0  # s; the rest of a clearance is all-red
LONGEST_CLEARANCE = 10  # s

Stage = tuple[frozenset[int], float]  # the roadLinks that may go, and for how many seconds


class ProgramWriter:
    def __init__(self, step: float) -> None:
        self._step = step
        self._signals, self._borrowed, self._plain, self._never = (list[str]() for _ in range(4))

    def program(self, node: Intersection, name: str, yields: Set[tuple[int, int]]) -> Element | None:
        """None for a junction without a signal. ``yields`` pairs each roadLink with those that it yields to."""
        links = frozenset(k for k, link in enumerate(node.roadLinks) if link.laneLinks)
        written = node.trafficLight.lightphases if node.trafficLight and not node.virtual else []
        runs = groupby(written, lambda phase: links & set(phase.availableRoadLinks))
        stages = [(green, sum(phase.time for phase in same)) for green, same in runs]
        if len(stages) > 1 and stages[0][0] == stages[-1][0]:
            stages = [(stages[0][0], stages[0][1] + stages[-1][1]), *stages[1:-1]]
        if len(stages) < 2:
            self._plain += [node.id] * (not node.virtual and bool(links))
            return None
        self._signals.append(node.id)
        self._never += [node.id] * bool(links.difference(*(green for green, _ in stages)))
        phases = list(self._phases(node.id, stages))
        always = links.intersection(*(green for green, _, _ in phases))

        def letter(k: int, green: frozenset[int]) -> str:
            # One that never stops keeps one letter, since a loss of priority would take a yellow.
            foes = links if k in always else green
            return "r" if k not in green else "g" if any((k, foe) in yields for foe in foes) else "G"

        program = heads.Program(
            tuple("".join(letter(k, green) for k in range(max(links) + 1)) for green, _, _ in phases)
        )
        shown = []
        for k, (_, seconds, clearance) in enumerate(phases):
            yellow, red = (
                heads.state(program, k, (k + 1) % len(phases), at) for at in (heads.YELLOW, heads.RED_CLEARANCE)
            )
            shown += [(program.states[k], seconds), (yellow, min(clearance, YELLOW)), (red, clearance - YELLOW)]
        rounded = (
            (state, round(float(whole_steps(seconds, self._step)), 3)) for state, seconds in shown if seconds > 0
        )
        stages_shown = (element("phase", {"duration": seconds, "state": state}) for state, seconds in rounded)
        return element("tlLogic", {"id": name, "type": "static", "programID": 0, "offset": 0}, stages_shown)

    def _phases(self, name: str, stages: list[Stage]) -> Iterator[tuple[frozenset[int], float, float]]:
        """Each one's roadLinks, green and clearance. One that no clearance follows gives its last seconds to one."""
        clears = self._clearances(stages)
        following = {}  # by phase: the seconds of all the clearances between it and the next
        for k in (k for k, clear in enumerate(clears) if not clear):
            later = ((k + step) % len(stages) for step in range(1, len(stages)))
            following[k] = sum(stages[j][1] for j in takewhile(clears.__getitem__, later))
        usual = max(following.values())
        for k, own in following.items():
            green, time = stages[k]
            clearance = max(own or usual, YELLOW)
            self._borrowed += [name] * (own < clearance)
            yield green, max(time + own - clearance, 1), clearance

    @staticmethod
    def _clearances(stages: list[Stage]) -> list[bool]:
        """Whether each stage is in a run of short ones that only stop traffic of the stages on both sides."""
        count, clears = len(stages), [False] * len(stages)
        for before, (ending, _) in enumerate(stages):
            run: list[int] = []
            for k in ((before + step) % count for step in range(1, count)):
                if stages[k][1] > LONGEST_CLEARANCE or not stages[k][0] < ending:
                    break
                run.append(k)
                if all(stages[j][0] < stages[(k + 1) % count][0] for j in run):
                    for j in run:
                        clears[j] = True
        return clears

    def report(self, converted: Converted) -> None:
        signals, plain = plural(len(self._signals), "signal"), plural(len(self._plain), "junction")
        converted.read.append(f"{signals}, and {plain} without one.")
        converted.note(
            "CityFlow has no yellow. A phase that no clearance follows ends with one, within its own time, at",
            self._borrowed,
        )
        converted.note("Some roadLinks are in no phase, and stay red, at", self._never)
