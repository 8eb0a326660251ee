"""Books each vehicle's time loss and longest stop to the movement that it has just made."""

from collections.abc import Sequence
from typing import Any

UNBOOKED = (-1, 0.0, 0.0)


class Accounts:
    def __init__(self, vehicle: Any, gives_way: Sequence[bool]) -> None:
        self._vehicle, self._gives_way = vehicle, gives_way
        self.served, self.time_loss, self.longest_stop = ([0.0] * len(gives_way) for _ in range(3))
        self.booked: dict[str, tuple[int, float, float]] = {}  # the latest movement, the loss and the longest stop
        self.turning: set[str] = set()  # they may still wait inside the junction

    def serve(self, name: str, movement: int) -> None:
        self.served[movement] += 1
        self.booked[name] = (movement, *self.booked.get(name, UNBOOKED)[1:])
        if self._gives_way[movement]:
            self.turning.add(name)

    def charge(self, name: str, stop: float) -> None:
        movement, before, longest = self.booked[name]
        loss = max(self._vehicle.getTimeLoss(name), before)
        self.time_loss[movement] += loss - before
        self.longest_stop[movement] = max(self.longest_stop[movement], stop)
        self.booked[name] = movement, loss, max(longest, stop)

    def out_of_junctions(self) -> list[str]:
        left = sorted(name for name in self.turning if self._vehicle.getRoadID(name)[:1] != ":")
        self.turning.difference_update(left)
        return left
