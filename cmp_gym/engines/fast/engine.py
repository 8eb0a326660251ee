"""The fast engine: a batch of environments in arrays, stepped by compiled code."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numba import typeof

from cmp_gym._errors import InputError
from cmp_gym.engines.fast.limits import checked_road
from cmp_gym.engines.fast.state import (
    FAR,
    VECTOR,
    Cars,
    Driving,
    Links,
    Sensing,
    empty_batch,
    make_road,
    widened,
)
from cmp_gym.engines.fast.stepping import advance
from cmp_gym.engines.fuel import fuel_model
from cmp_gym.engines.protocol import EASTBOUND, WESTBOUND, OwnProgram, Snapshot, Trips
from cmp_gym.scenarios.generated import layout as geometry
from cmp_gym.scenarios.generated.demand import Vehicles
from cmp_gym.scenarios.scenario import Scenario
from cmp_gym.traffic.features import FEATURES
from cmp_gym.traffic.signals import make_rules, make_signals

ENVS_PER_THREAD = 8  # with fewer, handing work to a thread costs more than it saves
_TIMES = ("depart", "entered", "first_line", "arrived")
_TOTALS = ("time_loss", "fuel", "stops", "longest_stop")


def _split(count: int, parts: int) -> list[tuple[int, int]]:
    """The start and stop of each of ``parts`` even ranges."""
    return list(pairwise(count * i // parts for i in range(parts + 1)))


class FastEngine:
    step_length = 1.0

    def __init__(self, scenario: Scenario, batch: int, threads: int) -> None:
        generated = checked_road(scenario)
        self._layout, self._demand, self._network = generated.layout, generated.demand, scenario.network
        settings = self._layout.settings
        self._road = make_road(generated)
        f32, length = np.float32, settings.vehicle_length
        driving = Driving(
            limit=f32(self._layout.speed),
            accel=f32(settings.accel),
            decel=f32(settings.decel),
            tau=f32(settings.tau),
            length=f32(length),
            spacing=f32(length + settings.min_gap),
            fuel=fuel_model(settings),
        )
        sensing = Sensing(
            float(settings.connected_share),
            float(settings.speed_noise),
            f32(settings.car_occupancy),
            float(scenario.network.timing.decision_interval),
            f32(settings.sensing_range or FAR),
        )
        self._tables = (self._road, driving, sensing, make_rules(scenario.network))
        self._shape = (len(FEATURES), batch, scenario.network.n_movements)
        self._no_actions = np.zeros((0, scenario.network.n_signals), np.int64)
        threads = max(1, min(threads, batch // ENVS_PER_THREAD))
        self._shares = np.array(_split(batch, threads), np.int64)
        self._advance: Any = None
        self._pool: tuple[int, ThreadPoolExecutor] | None = None
        self.signals = make_signals(scenario.network, batch)

    def reset(self, seeds: Sequence[int]) -> None:
        self.signals = make_signals(self._network, len(seeds))
        self._seeds = np.array(seeds, np.uint64)
        first = {seed: env for env, seed in reversed(list(enumerate(seeds)))}
        drawn = dict(zip(first, self._map(self._demand.draw, list(first)), strict=True))
        self._counts = [len(drawn[seed].depart) for seed in seeds]
        batch = self._batch = empty_batch(self._road, len(seeds), max(self._counts) + 1)
        self._slots_used = 1
        self._map(lambda seed: self._queue_up(first[seed], drawn[seed]), list(first))
        trips = batch.trips.view(np.uint8)  # plain bytes copy far quicker than records
        for env, seed in enumerate(seeds):
            if first[seed] != env:
                trips[env], batch.entries[env] = trips[first[seed]], batch.entries[first[seed]]

    def _queue_up(self, env: int, vehicles: Vehicles) -> None:
        """Line an environment's vehicles up outside their entry lanes."""
        road, trips, entries = self._road, self._batch.trips[env], self._batch.entries[env]
        lane = road.lane[self._layout.entry_link[vehicles.origin], vehicles.goal]
        order = np.argsort(lane.astype(np.min_scalar_type(len(road.lanes))), kind="stable")
        trips["key"][: len(order)] = order
        for name, values in vehicles._asdict().items():
            trips[name][: len(order)] = values[order]
        trips["entered"] = trips["first_line"] = trips["arrived"] = np.inf
        waiting = np.bincount(lane, minlength=len(road.lanes))[road.entry_lanes]
        entries["end"] = np.cumsum(waiting)
        entries["next"] = entries["end"] - waiting
        entries["due"] = np.where(waiting > 0, trips["depart"][entries["next"]], np.inf)

    def step(self, actions: np.ndarray | None, seconds: float) -> np.ndarray:
        if isinstance(actions, OwnProgram):
            raise InputError(f"{actions.program!r} runs inside SUMO. Use engine 'sumo'.")
        steps = round(seconds)
        needed = self._slots_used + steps * len(self._road.entry_lanes) + VECTOR  # a car a lane and second
        if needed > self._batch.cars.shape[2]:
            self._batch = widened(self._batch, needed)
        readings = np.empty(self._shape, np.float32)
        actions = self._no_actions if actions is None else np.ascontiguousarray(actions, np.int64)
        arguments = self._tables, self._batch, self.signals, self._seeds, actions, steps, readings, self._shares.copy()
        if self._advance is None:  # the types never change, and checking them would double a step's time
            self._advance = advance.compile(tuple(map(typeof, (*arguments, 0))))
        self._slots_used = max(self._map(partial(self._advance, *arguments), range(len(self._shares))))
        return readings

    def _map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """``work`` on each item, on all of the engine's threads."""

        def each(part: Sequence[Any]) -> list[Any]:
            return list(map(work, part))

        threads = len(self._shares)
        if threads == 1:
            return each(items)
        own, *rest = (items[start:stop] for start, stop in _split(len(items), threads))
        others = [self._threads().submit(each, part) for part in rest]
        return each(own) + [result for other in others for result in other.result()]

    def _threads(self) -> ThreadPoolExecutor:
        """Plain threads, since Numba's own pools fail after a fork or when two threads call at once."""
        if self._pool is None or self._pool[0] != os.getpid():
            self._pool = os.getpid(), ThreadPoolExecutor(len(self._shares) - 1)
        return self._pool[1]

    def cars(self, env: int) -> tuple[Cars, Links]:
        """The cars on the road."""
        used = slice(1, int(self._batch.end[env, 0]))
        return Cars(*self._batch.cars[env, :, used]), Links(*self._batch.links[env, :, used])

    def snapshot(self, env: int) -> Snapshot:
        cars, links = self.cars(env)
        trips = self._batch.trips[env, links.trip]
        return Snapshot(
            vehicle=trips["key"].astype(int),
            xy=self._layout.point(links.lane.astype(int), cars.position),
            speed=cars.speed.copy(),
            direction=self._direction(trips),
            aspect=self._batch.tally["aspect"][env, :-1].astype(np.int8),
        )

    def trips(self, env: int) -> Trips:
        trips = self._batch.trips[env, : self._counts[env]]
        cars, links = self.cars(env)
        for name in _TOTALS:
            trips[name][links.trip] = getattr(cars, name)
        recorded: dict[str, Any] = {name: trips[name].copy() for name in (*_TIMES, *_TOTALS)}
        return Trips(
            **recorded,
            direction=self._direction(trips),
            minor=(self._layout.zone_side % 2 == 1)[trips["origin"]],
            occupancy=np.full(len(trips), self._layout.settings.car_occupancy),
            bus=np.zeros(len(trips), bool),
        )

    def _direction(self, trips: np.ndarray) -> np.ndarray:
        layout = self._layout
        side, row = layout.zone_side, layout.cell[layout.zone_signal, 1]
        across = (row[:, None] == row) & (side[:, None] == geometry.WEST) & (side == geometry.EAST)
        table = (EASTBOUND * across + WESTBOUND * across.T).astype(np.int8)
        return table[trips["origin"], trips["goal"] // self._demand.routing.choices]

    def close(self) -> None:
        if self._pool is not None:
            self._pool[1].shutdown()
            self._pool = None
