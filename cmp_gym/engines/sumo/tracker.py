"""Follows every vehicle through a SUMO run with as few calls as possible.

Each step asks only for speeds. The distance to the next stop line follows from them, and SUMO is
asked where a vehicle is when it departs or reaches that line.
"""

from typing import Any

import numpy as np

from cmp_gym.engines.fuel import fuel_rate
from cmp_gym.engines.sumo.plan import Plan
from cmp_gym.engines.sumo.routes import Lookup, Route
from cmp_gym.engines.trips import vehicle_key
from cmp_gym.traffic.chance import uniform
from cmp_gym.traffic.features import STOPPED_SPEED

# Rows of Tracker.table. The first group outlives the trip.
FIRST_LINE, FUEL, STOPS, LONGEST_STOP, DIRECTION, MINOR, OCCUPANCY, BUS = range(8)
RECORDED = 8
SPEED, DISTANCE, MOVEMENT, PLACE, SEEN, DWELLING, STOPPED_FOR, KEY, SERIAL = range(RECORDED, 17)
INSIDE = -2  # the PLACE of a stop line within a junction


class Tracker:
    def __init__(self, sumo: Any, plan: Plan, seed: int) -> None:
        self.sumo, self.plan, self.seed = sumo, plan, np.array([seed], np.uint64)
        self.lookup = Lookup(sumo, plan)
        # The most frequent call, without its Python wrapper where libsumo allows it.
        self._get_speed = getattr(getattr(sumo, "_libsumo", None), "vehicle_getSpeed", sumo.vehicle.getSpeed)
        self.nowhere = len(plan.signal)  # the movement of a vehicle with no signal ahead
        self.ids: list[str] = []
        self.slots: dict[str, int] = {}
        self.routes: dict[str, tuple[str, Route]] = {}
        self.records: dict[str, list[float]] = {}
        self._table = np.zeros((SERIAL + 1, 256))
        self._steps = 0
        self.any_dwelling = False
        # Totals [M + 1] since the last reading.
        self.seconds, self.delay, self.outflow, self.passed = np.zeros((4, self.nowhere + 1))

    @property
    def now(self) -> float:
        return self._steps * self.plan.step_length

    @property
    def table(self) -> np.ndarray:
        """A column for each vehicle in ``ids``."""
        return self._table[:, : len(self.ids)]

    def update(self) -> None:
        """Take in the step that SUMO has just made."""
        simulation, dt = self.sumo.simulation, self.plan.step_length
        for name in simulation.getArrivedIDList():
            if name in self.slots:
                self._remove(name)
        known = len(self.ids)
        for name in simulation.getDepartedIDList():
            self._add(name)
        self._note_dwelling()

        table = self.table
        speed = np.fromiter(map(self._get_speed, self.ids), float, len(self.ids))
        np.maximum(speed, 0, out=speed)  # SUMO gives a negative speed during a teleport
        before = table[SPEED]
        before[known:] = speed[known:]
        stopped = speed < STOPPED_SPEED
        if self.any_dwelling:
            stopped &= table[DWELLING] == 0
        table[FUEL] += dt * fuel_rate(self.plan.fuel, speed, (speed - before) / dt)
        table[STOPS] += stopped & (before >= STOPPED_SPEED)
        table[STOPPED_FOR] = stopped * (table[STOPPED_FOR] + dt)
        np.maximum(table[LONGEST_STOP], table[STOPPED_FOR], out=table[LONGEST_STOP])
        table[SPEED] = speed

        table[DISTANCE] -= speed * dt
        for slot in np.flatnonzero(table[DISTANCE] < 1e-3).tolist():
            self._locate(slot)
        movement, inside = self.in_range()
        weight = dt * table[SEEN] * inside
        self.seconds += np.bincount(movement, weight, self.nowhere + 1)
        self.delay += np.bincount(movement, weight * (1 - speed / self.plan.free_speed[movement]), self.nowhere + 1)
        self._steps += 1

    def in_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Each vehicle's next movement, and whether it is in the sensed length and not at a stop."""
        table = self.table
        movement = table[MOVEMENT].astype(np.intp)
        inside = table[DISTANCE] <= self.plan.length[movement]
        return movement, inside & (table[DWELLING] == 0) if self.any_dwelling else inside

    def _note_dwelling(self) -> None:
        simulation = self.sumo.simulation
        starting, ending = (
            simulation.getStopStartingVehiclesIDList(),
            simulation.getStopEndingVehiclesIDList(),
        )
        for name in (*starting, *ending):
            if name in self.slots:
                self.any_dwelling = True
                self._table[DWELLING, self.slots[name]] = self.sumo.vehicle.isStopped(name)

    def _add(self, name: str) -> None:
        try:
            route = self._route(name)
        except self.sumo.TraCIException:  # it left in the step in which it came
            return
        slot = self.slots[name] = len(self.ids)
        if slot == self._table.shape[1]:
            self._table = np.concatenate([self._table, self._table], axis=1)
        self.ids.append(name)
        key = vehicle_key(name)
        share = self.plan.connected_share
        seen = share == 1 or uniform(self.seed, np.uint64(key), np.uint64(0))[0] < share
        serial = len(self.records) + slot if self.plan.irregular else key
        self._table[:, slot] = (
            *self._new_record(name, route),
            0,
            0,
            self.nowhere,
            -1,
            seen,
            0,
            0,
            key,
            serial,
        )

    def _new_record(self, name: str, route: Route) -> list[float]:
        occupancy, bus = self.lookup.load(self.sumo.vehicle.getTypeID(name))
        return [np.inf, 0, 0, 0, 0 if bus else route.direction, route.minor, occupancy, bus]

    def _remove(self, name: str) -> None:
        slot, last = self.slots.pop(name), self.ids.pop()
        self.records[name] = self._table[:RECORDED, slot].tolist()
        del self.routes[name]
        if last != name:
            self.ids[slot], self.slots[last] = last, slot
            self._table[:, slot] = self._table[:, len(self.ids)]

    def _route(self, name: str) -> Route:
        route_id = self.sumo.vehicle.getRouteID(name)
        if name not in self.routes or self.routes[name][0] != route_id:
            self.routes[name] = route_id, self.lookup.route(tuple(self.sumo.vehicle.getRoute(name)))
        return self.routes[name][1]

    def locate_all(self) -> None:
        for slot in range(len(self.ids)):
            self._locate(slot)

    def _locate(self, slot: int) -> None:
        name, vehicle, column = self.ids[slot], self.sumo.vehicle, self._table[:, slot]
        road = vehicle.getRoadID(name)
        place = vehicle.getRouteIndex(name) + road.startswith(":")
        second_line, movement = self.plan.second_lines.get(road), int(column[MOVEMENT])
        if 0 <= column[PLACE] < place or (column[PLACE] == INSIDE and second_line != movement):
            self.passed[movement] += 1
            self.outflow[movement] += column[SEEN]
            column[FIRST_LINE] = min(column[FIRST_LINE], self.now)
        ahead = self._route(name).ahead
        line, behind = ahead[place] if road else None, ahead[place - 1]
        waits_inside = road.startswith(":") and column[SPEED] < STOPPED_SPEED and self.plan.irregular
        if second_line is not None:
            distance = self.sumo.lane.getLength(vehicle.getLaneID(name)) - vehicle.getLanePosition(name)
            column[DISTANCE : PLACE + 1] = distance, second_line, INSIDE
        elif waits_inside and behind and behind.place == place - 1 and self.plan.gives_way[behind.movement]:
            # Over the line but still waiting for a gap, it needs its movement's green as much as before.
            column[DISTANCE : PLACE + 1] = 0, behind.movement, -1
        elif line is None:
            column[DISTANCE : PLACE + 1] = np.inf, self.nowhere, -1
        else:
            distance = vehicle.getDrivingDistance(name, line.edge, line.position)
            column[DISTANCE : PLACE + 1] = max(distance, 0), self._by_lane(name, line.movement), line.place

    def _by_lane(self, name: str, movement: int) -> int:
        """Where a turn's lanes get green at different times, SUMO knows which one a vehicle is heading for."""
        if options := self.plan.by_lane.get(movement):
            own = self.plan.signal_ids[self.plan.signal[movement]]
            ahead = self.sumo.vehicle.getNextTLS(name)
            return next((options[i] for signal, i, _, _ in ahead if signal == own and i in options), movement)
        return movement

    def snapshot(self) -> tuple[np.ndarray, ...]:
        xy = np.array([self.sumo.vehicle.getPosition(name) for name in self.ids]).reshape(-1, 2)
        placed = xy[:, 0] > -1e9  # not in mid-teleport
        table = self.table[:, placed]
        return table[SERIAL].astype(int), xy[placed], table[SPEED], table[DIRECTION].astype(np.int8)

    def finish(self) -> dict[str, list[float]]:
        """The first rows of the table for every vehicle, also those that still wait to enter."""
        running = dict(zip(self.ids, self.table[:RECORDED].T.tolist(), strict=True))
        waiting = self.sumo.simulation.getPendingVehicles()
        return self.records | running | {name: self._new_record(name, self._route(name)) for name in waiting}
