"""Vehicles, their routes and their stops as the lane model's tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.road import Road, table
from cmp_gym.engines.protocol import OFF_CORRIDOR
from cmp_gym.engines.trips import Corridors, vehicle_key
from cmp_gym.scenarios.imported.census import Due
from cmp_gym.scenarios.scenario import SumoInput

MOST_REMAINING = 2**24  # entries of the router's table; for further destinations it searches blindly
_LANES = {
    "random": st.RANDOM,
    "free": st.FREE,
    "allowed": st.FREE,
    "best": st.BEST,
    "best_prob": st.LIKELY,
    "first": st.FIRST,
}
_POSITIONS = {
    "random": st.RANDOM,
    "random_location": st.RANDOM,
    "free": st.FREE,
    "random_free": st.RANDOM_FREE,
    "last": st.LAST,
}
_POSITIONS |= dict.fromkeys(("base", "stop", "splitFront"), st.BASE)
_SPEEDS = {
    "random": st.RANDOM,
    "max": st.FASTEST,
    "desired": st.DESIRED,
    "speedLimit": st.LIMIT,
    "last": st.LAST,
    "avg": st.MEAN,
}
PARKS = 1 | 64  # among SUMO's flags of a stop


class Fleet:
    """``routes``, ``stops`` and ``remaining`` grow as ``plans`` meets new ones."""

    def __init__(
        self, road: Road, sumo: SumoInput, corridors: Corridors, names: Sequence[str], kinds: np.ndarray
    ) -> None:
        self._road, self._sumo, self._corridors, self._kinds = road, sumo, corridors, kinds
        self._kind = {name: number for number, name in enumerate(names)}
        self._routes: dict[tuple[str, ...], dict[str, Any]] = {}
        self._edges: list[int] = []
        self._stops: list[dict[str, Any]] = []
        self._destinations: dict[int, int] = {}
        self.remaining = np.zeros((1, len(road.edges)), np.float32)
        self.routes, self.stops, self.most_edges = np.zeros(0, np.int32), table(st.STOP, []), 1
        self._adapts = float(sumo.options.get("device.rerouting.adaptation-interval", 1)) > 0

        edges, turns = road.edges, road.turns
        time = np.append(edges["length"] / edges["speed"] + edges["penalty"], 0)
        self.free_costs = (time[turns["via"]] + time[turns["second_via"]] + time[turns["to"]]).astype(np.float32)
        starts = np.repeat(np.arange(len(edges), dtype=np.int32), edges["end_turn"] - edges["first_turn"])
        self._backwards = csr_array((self.free_costs + 1e-6, (turns["to"].copy(), starts)), shape=(len(edges),) * 2)

    def plans(self, vehicles: Sequence[tuple[Due, Mapping[str, str]]]) -> np.ndarray:
        """Each vehicle comes with the attributes that its element has written."""
        plans = table(st.PLAN, [self._plan(*vehicle) for vehicle in vehicles])
        self.routes, self.stops = np.array(self._edges, np.int32), table(st.STOP, self._stops)
        if new := list(self._destinations)[len(self.remaining) - 1 :]:
            found = np.minimum(dijkstra(self._backwards, indices=new), st.FAR)
            self.remaining = np.concatenate([self.remaining, found], dtype=np.float32)
        return plans

    def _plan(self, due: Due, written: Mapping[str, str]) -> dict[str, Any]:
        options, step, graph = self._sumo.options, self._sumo.step_length, self._road.graph
        edges = due.edges
        if written.get("arrivalEdge", "").isdigit():
            edges = edges[
                : int(written["arrivalEdge"]) + 1 - int(written.get("departEdge", "0").replace("random", "0"))
            ]
        row = dict(self._route(tuple(edges)))
        first, last = (graph.edges[name].lanes[0].pavement.length for name in (edges[0], edges[-1]))
        depart, kind = max(due.depart - self._sumo.begin, 0), self._kind[due.kind]
        row |= {"depart": depart, "due": math.ceil(depart / step - 1e-6), "kind": kind, "key": vehicle_key(due.name)}
        row["direction"] = OFF_CORRIDOR if self._kinds["bus"][kind] else row["direction"]
        row["lane_rule"], row["lane"] = _rule(
            written.get("departLane", options.get("default.departlane", "best_prob")), _LANES
        )
        row["position_rule"], position = _rule(
            written.get("departPos", "base") if written else due.position, _POSITIONS
        )
        row["speed_rule"], speed = _rule(written.get("departSpeed", options.get("default.departspeed", "avg")), _SPEEDS)
        rule, goal = _rule(
            written.get("arrivalPos", last if written or due.rider_goal is None else due.rider_goal), _GOALS
        )
        goal = {st.GIVEN: _along(goal, last), st.RANDOM: np.nan, st.MEAN: last / 2, st.LAST: last}[rule]
        row |= {"position": _along(position, first), "speed": speed * step, "goal": goal}
        lane = written.get("arrivalLane", "")
        row["goal_lane"] = int(lane) if lane.isdigit() and int(lane) < len(graph.edges[edges[-1]].lanes) else -1
        row["factor"], row["destination"] = float(written.get("speedFactor", 0)), -1
        if due.routed and self._adapts and len(edges) > 1:
            row["destination"] = self._destination(graph.edges[edges[-1]].number)
        row["first_stop"] = len(self._stops)
        self._add_stops(due, edges)
        row["end_stop"] = len(self._stops)
        self.most_edges = max(self.most_edges, len(edges))
        return row

    def _route(self, edges: tuple[str, ...]) -> dict[str, Any]:
        if edges not in self._routes:
            numbers = [self._road.graph.edges[name].number for name in edges]
            direction, minor, first = self._corridors.classify(edges)
            row = {"first_edge": len(self._edges), "edges": len(edges), "entry": numbers[0]}
            self._routes[edges] = row | {"direction": direction, "minor": minor, "first_movement": first}
            self._edges += numbers
        return self._routes[edges]

    def _destination(self, edge: int) -> int:
        if len(self._destinations) * len(self._road.edges) < MOST_REMAINING:
            self._destinations.setdefault(edge, 1 + len(self._destinations))
        return self._destinations.get(edge, 0)

    def _add_stops(self, due: Due, edges: Sequence[str]) -> None:
        step, place, reached = self._sumo.step_length, 0, -1.0
        for name, start, end, duration, until, flags in due.stops:
            lane = self._road.graph.lanes[name]
            place += place < len(edges) and edges[place] == lane.edge.name and end < reached  # on the next lap
            if lane.edge.name in edges[place:] and (duration > 0 or until > 0):
                place, reached = place + list(edges[place:]).index(lane.edge.name), end
                times = {
                    "steps": round(max(duration, 0) / step),
                    "until": round(max(until - self._sumo.begin, 0) / step),
                }
                self._stops.append(
                    {"start": start, "end": end, "place": place, "lane": lane.index, "parks": flags & PARKS} | times
                )


_GOALS = {"random": st.RANDOM, "center": st.MEAN, "max": st.LAST}


def _rule(value: str | float, words: Mapping[str, int]) -> tuple[int, float]:
    return (words[str(value)], 0) if value in words else (st.GIVEN, float(value))


def _along(position: float, length: float) -> float:
    """A negative position counts from the end."""
    return min(max(position + length * (position < 0), 0), length)
