"""What a vehicle's route and type say about it."""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from cmp_gym.engines.sumo.plan import Plan
from cmp_gym.engines.trips import TRANSIT, persons


class StopLine(NamedTuple):
    movement: int
    place: int  # of its edge in the route
    edge: str
    position: float  # m along that edge


class Route(NamedTuple):
    ahead: list[StopLine | None]  # for each edge of the route, and one more
    direction: int
    minor: bool
    first: int  # movement; -1 for none
    returns: bool  # it enters some signal twice


class Lookup:
    def __init__(self, sumo: Any, plan: Plan) -> None:
        self._sumo, self._plan = sumo, plan
        self.route = lru_cache(maxsize=10_000)(self._route)
        self.load = lru_cache(maxsize=None)(self._load)

    def _route(self, edges: tuple[str, ...]) -> Route:
        plan = self._plan
        ahead: list[StopLine | None] = [None, None]
        for place, links in reversed(list(enumerate(pairwise(edges)))):
            line = ahead[-1]
            if links in plan.movements:
                line = StopLine(plan.movements[links], place, links[0], self._sumo.lane.getLength(f"{links[0]}_0"))
            ahead.append(line)
        ahead.reverse()
        signals = [plan.approaches[edge] for edge in edges if edge in plan.approaches]
        return Route(ahead, *plan.corridors.classify(edges), len(set(signals)) < len(signals))

    def _load(self, vehicle_type: str) -> tuple[float, bool]:
        """Persons on board, and whether it is a transit vehicle."""
        plan, kind = self._plan, self._sumo.vehicletype.getVehicleClass(vehicle_type)
        return persons(
            kind, plan.car_occupancy, plan.line_occupancy.get(vehicle_type, plan.bus_occupancy)
        ), kind in TRANSIT
