"""The program of the ``actuated`` agent."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from cmp_gym.traffic.heads import ALL_RED, WALK, YELLOW, Program, state
from cmp_gym.traffic.network import Network

MAX_ACTUATED_GREEN = 50  # s, netconvert's default


def actuated_file(programs: Sequence[Program], network: Network) -> bytes:
    """SUMO's gap-based control on the same phases and clearances that agents get."""
    root, timing = Element("additional"), network.timing
    shortest, longest = f"{timing.min_green:g}", f"{max(MAX_ACTUATED_GREEN, timing.min_green):g}"
    stages = {WALK: timing.pedestrian_clearance, YELLOW: timing.pair_yellow, ALL_RED: timing.pair_all_red}
    for signal, (name, program) in enumerate(zip(network.signal_ids, programs, strict=True)):
        logic = SubElement(root, "tlLogic", id=name, type="actuated", programID="cmp-gym-actuated", offset="0")
        for phase, green in enumerate(program.states):
            SubElement(logic, "phase", state=green, duration=shortest, minDur=shortest, maxDur=longest)
            after = (phase + 1) % len(program.states)
            for stage, table in stages.items():
                if seconds := table[signal, phase, after]:
                    SubElement(logic, "phase", state=state(program, phase, after, stage), duration=f"{seconds:g}")
    return tostring(root)
