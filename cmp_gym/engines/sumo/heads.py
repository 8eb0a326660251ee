"""Shows the signal states on time, and extends the red while a junction is blocked."""

import heapq
from functools import cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from cmp_gym.engines.sumo.plan import Plan
from cmp_gym.traffic.signals import EPSILON


class Change(NamedTuple):
    time: float  # s
    signal: int
    state: str
    latest: float = 0  # s; until then, its new greens wait for a blocked junction to clear


class Heads:
    def __init__(self, sumo: Any, plan: Plan) -> None:
        self._sumo, self._ids, self._step_length = sumo, plan.signal_ids, plan.step_length
        self._due: list[tuple[float, int, Change]] = []
        self._order = count()
        self._inside = cache(self._lanes_inside)
        self._extended = np.zeros(len(self._ids))

    def add(self, change: Change, at: float | None = None) -> None:
        heapq.heappush(self._due, (change.time if at is None else at, next(self._order), change))

    def show(self, now: float) -> None:
        lights = self._sumo.trafficlight
        while self._due and self._due[0][0] <= now + EPSILON:
            change = heapq.heappop(self._due)[2]
            name, state = self._ids[change.signal], change.state
            if now < change.latest - EPSILON and self._blocked(change, now):
                pairs = zip(lights.getRedYellowGreenState(name), state, strict=False)
                state = "".join("r" if new in "Gg" and old not in "Gg" else new for old, new in pairs)
                if state != change.state:
                    self._extended[change.signal] += self._step_length
                    self.add(change, now + self._step_length)
            lights.setRedYellowGreenState(name, state)

    def extensions(self) -> np.ndarray:
        """[S] seconds by which reds were extended since the last call."""
        seconds, self._extended = self._extended, np.zeros_like(self._extended)
        return seconds

    def _blocked(self, change: Change, now: float) -> bool:
        """From when a vehicle stands inside on a link that gets red, until all such links are empty.

        Crossing traffic that starts sooner can surround that vehicle, and then nobody moves again.
        """
        lane = self._sumo.lane
        vehicles = lane.getLastStepVehicleNumber if now > change.time + EPSILON else lane.getLastStepHaltingNumber
        links = zip(change.state, self._inside(change.signal), strict=False)
        return any(vehicles(name) for shown, lanes in links if shown == "r" for name in lanes)

    def _lanes_inside(self, signal: int) -> list[list[str]]:
        """For each link index. A turn with a waiting place in the junction has two lanes."""
        inside = []
        for links in self._sumo.trafficlight.getControlledLinks(self._ids[signal]):
            lanes = [via for _, _, via in links if via]
            inside.append(lanes + [link[4] for via in lanes for link in self._sumo.lane.getLinks(via) if link[4]])
        return inside
