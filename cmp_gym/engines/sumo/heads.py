"""Shows in SUMO what the signal machine says."""

from functools import cache
from typing import Any

from cmp_gym.engines.sumo.plan import Plan
from cmp_gym.traffic import heads
from cmp_gym.traffic.signals import EPSILON, Signals, extend, may_extend, stage


class Heads:
    def __init__(self, sumo: Any, plan: Plan, signals: Signals) -> None:
        self._sumo, self._plan, self._signals = sumo, plan, signals
        self._inside = cache(self._lanes_inside)
        self._state = cache(lambda s, *switch: heads.state(plan.programs[s], *switch))
        self._shown = [""] * len(plan.programs)

    def switching(self) -> list[int]:
        """The signals that have yet to show their latest green."""
        now = self._signals.now.item() - EPSILON
        return [s for s, green_at in enumerate(self._signals.green_at[0].tolist()) if green_at >= now]

    def show(self, switching: list[int]) -> list[int]:
        """Before each time step. Returns those of the signals that are still switching."""
        plan, signals, still = self._plan, self._signals, []
        for s in switching:
            old, new = int(signals.previous[0, s]), int(signals.phase[0, s])
            if may_extend(plan.rules, signals, 0, s):
                lane = self._sumo.lane
                stopping = zip(plan.programs[s].states[new], self._inside(s), strict=False)
                used = [name for shown, lanes in stopping if shown == "r" for name in lanes]
                used = list(filter(lane.getLastStepVehicleNumber, used))
                extend(plan.rules, signals, 0, s, bool(used), any(map(lane.getLastStepHaltingNumber, used)))
            at = stage(plan.rules, signals, 0, s)
            state = self._state(s, old, new, at)
            still += [s] * (at != heads.GREEN)
            if state != self._shown[s]:
                self._sumo.trafficlight.setRedYellowGreenState(plan.signal_ids[s], state)
                self._shown[s] = state
        return still

    def _lanes_inside(self, signal: int) -> list[list[str]]:
        """For each head. A turn with a waiting place in the junction has two lanes."""
        inside = []
        for links in self._sumo.trafficlight.getControlledLinks(self._plan.signal_ids[signal]):
            lanes = [via for _, _, via in links if via]
            inside.append(lanes + [link[4] for via in lanes for link in self._sumo.lane.getLinks(via) if link[4]])
        return inside
