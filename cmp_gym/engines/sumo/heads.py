"""Shows in SUMO what the signal machine says."""

from functools import cache
from typing import Any

import numpy as np

from cmp_gym.engines.sumo.plan import Plan
from cmp_gym.traffic import heads
from cmp_gym.traffic.signals import EPSILON, Signals, extend, may_extend, stage


class Heads:
    def __init__(self, sumo: Any, plan: Plan, signals: Signals) -> None:
        self._sumo, self._plan, self._signals = sumo, plan, signals
        self._inside = cache(self._lanes_inside)
        self._state = cache(lambda s, *switch: heads.state(plan.programs[s], *switch))
        self._shown = [""] * len(plan.programs)

    def show(self) -> None:
        """Before each time step."""
        plan, signals = self._plan, self._signals
        for s in np.flatnonzero(signals.green_at[0] >= signals.now[0] - EPSILON).tolist():
            old, new = int(signals.previous[0, s]), int(signals.phase[0, s])
            if may_extend(plan.rules, signals, 0, s):
                lane = self._sumo.lane
                stopping = zip(plan.programs[s].states[new], self._inside(s), strict=False)
                used = [name for shown, lanes in stopping if shown == "r" for name in lanes]
                used = list(filter(lane.getLastStepVehicleNumber, used))
                extend(plan.rules, signals, 0, s, bool(used), any(map(lane.getLastStepHaltingNumber, used)))
            state = self._state(s, old, new, stage(plan.rules, signals, 0, s))
            if state != self._shown[s]:
                self._sumo.trafficlight.setRedYellowGreenState(plan.signal_ids[s], state)
                self._shown[s] = state

    def _lanes_inside(self, signal: int) -> list[list[str]]:
        """For each head. A turn with a waiting place in the junction has two lanes."""
        inside = []
        for links in self._sumo.trafficlight.getControlledLinks(self._plan.signal_ids[signal]):
            lanes = [via for _, _, via in links if via]
            inside.append(lanes + [link[4] for via in lanes for link in self._sumo.lane.getLinks(via) if link[4]])
        return inside
