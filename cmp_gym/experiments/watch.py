"""Calls into a user's agent, which may neither end the program nor hold it for ever."""

import contextlib
import ctypes
import itertools
import math
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import Any

from cmp_gym._errors import InputError, SimulationError
from cmp_gym.agents.episodes import needs_lanes, reset_agent
from cmp_gym.experiments import DEFAULT_TIMEOUT

POLL = 0.05  # s between looks at a pulse
PULSE_BYTES = 8
IMPORT, CONSTRUCTOR, RESET, ACT = range(4)
_CALLS = ("Its import", "Its constructor", "reset()", "act()")
_IDLE = bytes(PULSE_BYTES)
_numbers = itertools.count(len(_CALLS), len(_CALLS))


class Hang(SimulationError):
    """A call into an agent ran over the limit."""


class _Interrupt(BaseException):
    """Not an ``Exception``, so that it passes an agent's ordinary handlers."""


@dataclass(frozen=True)
class Limit:
    """On each call into an agent. Only in a process of its own, ``apart``, can every kind of hang be ended."""

    seconds: float
    apart: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.seconds, bool) or not isinstance(self.seconds, int | float) or not self.seconds > 0:
            raise InputError(f"timeout must be a number of seconds above 0, or inf for none. Got {self.seconds!r}.")


DEFAULT_LIMIT = Limit(DEFAULT_TIMEOUT)


class Pulse:
    """Which call is under way, in memory that a watcher in another thread or process can read."""

    def __init__(self, memory: Any) -> None:
        self.memory = memory
        self.hang: Hang | None = None
        self._seen, self._looked, self._waited = _IDLE, time.monotonic(), 0.0

    def overdue(self, seconds: float) -> Hang | None:
        """The watcher calls this every ``POLL`` seconds."""
        seen, now = bytes(self.memory[:]), time.monotonic()
        # A long gap means that the whole program was suspended, which is not the agent's doing.
        self._waited = self._waited + min(now - self._looked, 1) if seen == self._seen != _IDLE else 0
        self._seen, self._looked = seen, now
        if self._waited < seconds:
            return None
        call = _CALLS[int.from_bytes(seen) % len(_CALLS)]
        return Hang(f"{call} timed out after {seconds:g} s. If it needs longer, raise --timeout (in Python, timeout=).")


current_pulse: ContextVar[Pulse] = ContextVar("pulse")


def watched(call: int, function: Callable[..., Any], *arguments: Any) -> Any:
    pulse = current_pulse.get()
    try:
        try:
            pulse.memory[:] = (next(_numbers) + call).to_bytes(PULSE_BYTES)
            result = function(*arguments)
        finally:
            pulse.memory[:] = _IDLE
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        if isinstance(error, Exception) and not pulse.hang:
            raise
        raise pulse.hang or SimulationError(f"{_CALLS[call]} raised {error!r} ({place(error)}).") from None
    if pulse.hang:  # the agent caught the interrupt
        raise pulse.hang
    return result


def place(error: BaseException) -> str:
    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    # Code that was pickled keeps its file's name only among its globals.
    return f"{frame.f_globals.get('__file__', frame.f_code.co_filename)}, line {line}"


class Watched:
    """An agent, each call to which is timed."""

    def __init__(self, build: Callable[[], Any]) -> None:
        self._agent = watched(CONSTRUCTOR, build)
        self.lane_readings = needs_lanes(self._agent)

    def reset(self, seed: Any) -> None:
        watched(RESET, reset_agent, self._agent, seed)

    def act(self, obs: Any) -> Any:
        return watched(ACT, self._agent.act, obs)


@contextlib.contextmanager
def watching(seconds: float) -> Iterator[None]:
    """Keep the limit in this thread, by an exception. Compiled code that never returns to Python is beyond it."""
    pulse, done, thread = Pulse(bytearray(PULSE_BYTES)), threading.Event(), threading.get_ident()
    by_signal = hasattr(signal, "pthread_kill") and threading.current_thread() is threading.main_thread()

    def keep_watch() -> None:
        while not done.wait(POLL):
            if hang := pulse.overdue(seconds):
                pulse.hang = hang
                if by_signal:  # which also ends a sleep
                    signal.pthread_kill(thread, signal.SIGUSR2)
                else:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Interrupt))

    with contextlib.ExitStack() as stack:
        stack.callback(current_pulse.reset, current_pulse.set(pulse))
        if seconds < math.inf:
            if by_signal:
                stack.callback(signal.signal, signal.SIGUSR2, signal.signal(signal.SIGUSR2, _interrupt))
                tracer = sys.gettrace()
                stack.callback(lambda: sys.settrace(tracer) if pulse.hang else None)
            watcher = threading.Thread(target=keep_watch, daemon=True)
            watcher.start()
            stack.callback(watcher.join)
            stack.callback(done.set)
        yield


def _interrupt(_: int, frame: FrameType | None) -> None:
    """Raises now, and again at the agent's next line, which gets it out of an ``except`` in a loop."""

    def again(_frame: FrameType, event: str, _argument: Any) -> Any:
        if event == "line":
            raise _Interrupt
        return again

    if current_pulse.get().memory == _IDLE:
        return
    while frame and frame.f_code is not watched.__code__:
        frame.f_trace, frame = again, frame.f_back
    sys.settrace(lambda *_: None)
    raise _Interrupt
