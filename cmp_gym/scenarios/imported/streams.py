"""Random arrivals that we wrote into a route file ourselves, so that SUMO need not be asked about them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Streams:
    routes: tuple[tuple[str, ...], ...]  # [R] edges
    rates: np.ndarray  # [periods, R] veh/h
    period: float  # s
    kinds: Mapping[str, dict[str, Any]]  # each vehicle type's values, named as libsumo's getters
    shares: tuple[float, ...]  # of the kinds
    written: Mapping[str, str]  # the flows' attributes

    def count(self, horizon: float) -> dict[tuple[str, tuple[str, ...]], float]:
        """The vehicles to expect, by their class and their edges."""
        totals = np.clip(horizon - self.period * np.arange(len(self.rates)), 0, self.period) @ self.rates / 3600
        return {("passenger", edges): total for edges, total in zip(self.routes, totals.tolist(), strict=True)}

    def draw(self, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each vehicle's departure in s, its route and its kind, in order of time."""
        rng = np.random.default_rng(seed)
        vehicles = rng.poisson(self.rates * self.period / 3600)
        period, route = np.divmod(np.repeat(np.arange(vehicles.size), vehicles.ravel()), len(self.routes))
        depart = (period + rng.random(len(route))) * self.period
        order = np.argsort(depart)
        return depart[order], route[order], rng.choice(len(self.shares), len(route), p=self.shares)
