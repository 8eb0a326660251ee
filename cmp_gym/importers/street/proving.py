"""Asks SUMO whether an actuated program keeps the plan's cycle, splits and offset when every phase is called."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from cmp_gym._errors import InputError
from cmp_gym.importers.converted import document, element
from cmp_gym.importers.street.lights import Lights
from cmp_gym.scenarios.sumo_tools import QUIET, Scratch, run_tool

CYCLES, SETTLING = 6, 3
TOLERANCE = 1  # s


def proven(network: bytes, signals: Sequence[Lights]) -> list[Lights]:
    trials = {lights: program for lights in signals if (program := lights.actuated(always_called=True)) is not None}
    if not trials:
        return []
    try:
        shown = _states(network, list(trials.values()), CYCLES * max(lights.controller.cycle for lights in trials))
    except InputError:  # SUMO refuses one of them
        half = len(signals) // 2
        return proven(network, signals[:half]) + proven(network, signals[half:]) if half else []
    return [lights for lights in trials if _keeps_plan(lights, shown[lights.name])]


def _states(network: bytes, programs: list[Element], seconds: float) -> dict[str, list[tuple[float, str]]]:
    saving = {"type": "SaveTLSSwitchStates", "dest": "out"}
    events = [element("timedEvent", saving | {"source": program.attrib["id"]}) for program in programs]
    shown = defaultdict(list)
    with Scratch({"net": network, "programs": document("additional", [*programs, *events])}) as folder:
        run_tool(
            "sumo", {"net-file": "net", "additional-files": "programs", "end": round(seconds), **QUIET}, folder.path
        )
        for change in ElementTree.parse(folder.path / "out").getroot():
            shown[change.attrib["id"]].append((float(change.attrib["time"]), change.attrib["state"]))
    return shown


def _keeps_plan(lights: Lights, shown: list[tuple[float, str]]) -> bool:
    """Each phase's heads turn yellow when the plan says. Without coordination, only the greens' lengths count."""
    controller = lights.in_whole_seconds()
    phases = {phase.number: phase for phase in controller.phases}
    for head, number in lights.own_heads().items():
        phase, ends, began = phases[number], [], 0.0
        for (_, before), (time, state) in pairwise(shown):
            began = time if state[head] in "Gg" and before[head] not in "Gg" else began
            if before[head] in "Gg" and state[head] == "y" and time > SETTLING * controller.cycle:
                ends.append((time, time - began))
        if len(ends) < CYCLES - SETTLING - 1:
            return False
        for time, green in ends:
            late = (time - phase.start - phase.green + controller.cycle / 2) % controller.cycle - controller.cycle / 2
            if abs(green - phase.green) > TOLERANCE or (controller.mode == "coordinated" and abs(late) > TOLERANCE):
                return False
    return True
