"""Counts the steps behind ``approach_time_s``."""

from collections.abc import Mapping
from typing import Any


class Approaches:
    def __init__(self, edge: Any, vehicle: Any, signals: Mapping[str, int]) -> None:
        self._vehicles_on, self._road_of, self._signals = edge.getLastStepVehicleNumber, vehicle.getRoadID, signals
        self.steps = 0  # of all vehicles
        self.returning: dict[str, dict[int, int]] = {}  # for those that enter a signal twice, their last step at each

    def update(self, now: int) -> None:
        self.steps += sum(map(self._vehicles_on, self._signals))
        for name, last in self.returning.items():
            if (signal := self._signals.get(self._road_of(name))) is not None:
                self.steps += now - 1 - last.get(signal, now - 1)
                last[signal] = now
