"""The state strings that SUMO shows on the way from one phase to another."""

from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from cmp_gym.scenarios.imported.programs import SERVICE
from cmp_gym.scenarios.scenario import Program
from cmp_gym.traffic.network import RED, Network, Timing

MAX_ACTUATED_GREEN = 50  # s, netconvert's default


def transition(program: Program, timing: Timing, signal: int, old: int, new: int) -> Iterator[tuple[float, str]]:
    """(seconds, state) for the pedestrian clearance, the yellow and the all-red, where there is one."""
    links = [
        _stages(*pair, i in program.crossings)
        for i, pair in enumerate(zip(program.states[old], program.states[new], strict=True))
    ]
    durations = [
        table[signal, old, new] for table in (timing.pedestrian_clearance, timing.pair_yellow, timing.pair_all_red)
    ]
    for stage, seconds in enumerate(durations):
        if seconds:
            yield float(seconds), "".join(link[stage] for link in links)


def _stages(before: str, after: str, crossing: bool) -> str:
    if SERVICE.get(after, RED) < SERVICE.get(before, RED):
        if crossing:
            return after * 3 if after == "g" else "rrr"
        return before + "yr"
    if (before, after) == ("s", "r"):  # turn on red: its drivers stop at the line already
        return before + "rr"
    return before * 3


def actuated_file(programs: Sequence[Program], network: Network) -> bytes:
    """SUMO's gap-based control on the same phases and clearances that agents get."""
    root, timing = Element("additional"), network.timing
    shortest, longest = f"{timing.min_green:g}", f"{max(MAX_ACTUATED_GREEN, timing.min_green):g}"
    for signal, (name, program) in enumerate(zip(network.signal_ids, programs, strict=True)):
        logic = SubElement(root, "tlLogic", id=name, type="actuated", programID="cmp-gym-actuated", offset="0")
        for phase, state in enumerate(program.states):
            SubElement(logic, "phase", state=state, duration=shortest, minDur=shortest, maxDur=longest)
            for seconds, passing in transition(program, timing, signal, phase, (phase + 1) % len(program.states)):
                SubElement(logic, "phase", state=passing, duration=f"{seconds:g}")
    return tostring(root)
