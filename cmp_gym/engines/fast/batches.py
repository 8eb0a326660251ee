"""What both sets of kernels need around them: threads, and the signal machine's tables."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numba import typeof

from cmp_gym._errors import InputError
from cmp_gym.engines.fast.crew import Crew
from cmp_gym.engines.own_program import AGENT, control_of
from cmp_gym.traffic.features import FEATURES
from cmp_gym.traffic.signals import Rules, make_signals

ENVS_PER_THREAD = 8  # with fewer, handing work to a thread costs more than it saves


def _split(count: int, parts: int) -> list[tuple[int, int]]:
    """The start and stop of each of ``parts`` even ranges."""
    return list(pairwise(count * i // parts for i in range(parts + 1)))


class BatchEngine:
    def __init__(self, rules: Rules, batch: int, threads: int) -> None:
        self._rules, self.step_length = rules, rules.step_length
        self._shape = (len(FEATURES), batch, len(rules.service))
        self._no_actions = np.zeros((0, len(rules.yellow)), np.int64)
        self._shares = np.array(_split(batch, max(1, min(threads, batch // ENVS_PER_THREAD))), np.int64)
        self._compiled: Any = None
        self._crew: Crew | None = None
        self._begin([0] * batch)

    def _begin(self, seeds: Sequence[int]) -> None:
        self.signals, self._seeds = make_signals(self._rules, len(seeds)), np.array(seeds, np.uint64)
        self._control = ""

    def _advance(
        self, advance: Any, tables: Any, batch: Any, actions: np.ndarray | None, steps: int
    ) -> tuple[np.ndarray, int]:
        """The readings [F, B, M], and the largest answer of the kernel on any thread."""
        if actions is not None:
            self._control = control_of(actions, self._control)
            if self._control == "actuated":
                raise InputError("'actuated' runs inside SUMO. Use engine 'sumo'.")
        readings = np.empty(self._shape, np.float32)
        actions = self._no_actions if actions is None else np.ascontiguousarray(actions, np.int64)
        orders = self._seeds, actions, self._control == AGENT, steps, readings, self._shares.copy()
        arguments = tables, self._rules, batch, self.signals, *orders
        if self._compiled is None:  # the types never change, and checking them would double a step's time
            self._compiled = advance.compile(tuple(map(typeof, (*arguments, 0))))
        return readings, max(self._map(partial(self._compiled, *arguments), range(len(self._shares))))

    def _map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """``work`` on each item, on all of the engine's threads."""
        if len(self._shares) == 1:
            return list(map(work, items))
        if self._crew is None or self._crew.owner != os.getpid():
            self._crew = Crew(len(self._shares) - 1)
        return self._crew.map(work, items)

    def close(self) -> None:
        if self._crew is not None:
            self._crew.close()
            self._crew = None
