"""Threads that share the parts of a step, and stay awake for the next.

A step takes milliseconds. Virtual machines put threads that wake each other so often on one physical core, so these
wait actively for a moment, as OpenMP's do. Numba's own pools fail after a fork, or when two threads call at once.
"""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from cmp_gym.engines.fast.compiling import add, entry_point

PATIENCE = 50_000  # looks, or some 20 ms, before an idle thread goes to sleep


def _give_way(_: Any) -> Any:
    """Let another thread have the core, if one wants it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if os.name == "posix":
            builder.call(get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), "sched_yield"), [])

    return numba.void(), generate


give_way: Any = intrinsic(_give_way)


@entry_point
def _tell_and_wait(told: np.ndarray, amount: int, watched: np.ndarray, least: int) -> bool:
    """Add to one counter, and say whether the other reaches ``least`` soon. Python's lock is free meanwhile."""
    add(told, amount)
    for _ in range(PATIENCE):
        if add(watched, 0) >= least:
            return True
        give_way()
    return False


class _Round:
    def __init__(self, number: int, work: Callable[[Any], Any], items: Sequence[Any]) -> None:
        self.number, self._work, self._left = number, work, deque(enumerate(items))
        self.results: list[Any] = [None] * len(items)
        self.errors: list[Exception] = []
        self.done = np.zeros(1, np.int64)

    def help(self) -> int:
        """Do items while there are any, and return how many."""
        count = 0
        while True:
            try:
                k, item = self._left.popleft()
            except IndexError:
                return count
            count += 1
            try:
                self.results[k] = self._work(item)
            except Exception as error:
                self.errors.append(error)


class Crew:
    def __init__(self, helpers: int) -> None:
        self.owner, self._pool = os.getpid(), ThreadPoolExecutor(helpers)
        self._helpers: list[Future[None] | None] = [None] * helpers
        self._round, self._posted = _Round(0, print, ()), np.zeros(1, np.int64)

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """The caller works too, so nothing waits for a helper that has just gone to sleep."""
        now = self._round = _Round(self._round.number + 1, work, items)
        _tell_and_wait(self._posted, now.number - self._posted[0], self._posted, 0)
        self._helpers = [own if own and not own.done() else self._pool.submit(self._serve) for own in self._helpers]
        count = now.help()
        while not _tell_and_wait(now.done, count, now.done, len(items)):
            count = 0
        for error in now.errors:
            raise error
        return now.results

    def _serve(self) -> None:
        awake = True
        while awake:
            now = self._round
            awake = _tell_and_wait(now.done, now.help(), self._posted, now.number + 1)

    def close(self) -> None:
        self._pool.shutdown()
