"""Worker processes that each run one call at a time, so that a crash or a hang costs only that call."""

import contextlib
import math
import mmap
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from pathlib import Path
from typing import Any

import cloudpickle
import loky

from cmp_gym._errors import InputError, SimulationError
from cmp_gym.experiments.watch import POLL, PULSE_BYTES, Limit, Pulse, current_pulse, watching
from cmp_gym.scenarios.sumo_tools import Scratch

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Crash(SimulationError):
    """A worker gave no answer."""


class Unsendable(InputError):
    """Pickling cannot carry a call to a worker."""


def packed(function: Callable[..., Any], *arguments: Any) -> bytes:
    try:
        return bytes(cloudpickle.dumps((function, arguments)))
    except Exception as error:
        raise Unsendable(f"An agent or setting cannot be sent to a worker ({error}). Use one job.") from None


class Workers:
    """Starts a process for each thread that needs one, and keeps it for the next call."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self.stopping = threading.Event()

    def call(self, work: bytes, seconds: float) -> Any:
        """The result of a ``packed`` call; or its exception, ``Hang`` or ``Crash``."""
        for _ in range(2):  # the first death may have had an outside cause
            try:
                worker = self._idle.pop()
            except IndexError:
                worker = _Worker()
            try:
                future = worker.finish(work, seconds, self.stopping)
                self._idle.append(worker)
                return future.result()
            except loky.BrokenProcessPool:
                continue
        raise Crash("Its worker process died.")

    def call_within(self, limit: Limit, function: Callable[..., Any], *arguments: Any) -> Any:
        """In a worker if the limit asks for that and the call can be sent; otherwise in this process."""
        if limit.apart and limit.seconds < math.inf:
            with contextlib.suppress(Unsendable):
                return self.call(packed(function, *arguments), limit.seconds)
        with watching(limit.seconds):
            return function(*arguments)

    def close(self) -> None:
        """Ends those that are idle."""
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().close()


class _Worker:
    def __init__(self) -> None:
        with contextlib.ExitStack() as stack:
            # Killing a worker kills its cleaners too, so its scratch folders lie inside one of ours.
            folder = stack.enter_context(Scratch({"pulse": bytes(PULSE_BYTES)})).path
            self._pulse = Pulse(stack.enter_context(_shared(folder / "pulse")))
            env = {**_ONE_THREAD, "TMPDIR": str(folder)}
            self._pool = loky.ProcessPoolExecutor(1, initializer=_begin, initargs=(os.getpid(), folder), env=env)
            stack.callback(self._pool.shutdown, kill_workers=True)
            self.close = stack.pop_all().close

    def finish(self, work: bytes, seconds: float, stopping: threading.Event) -> Any:
        """The finished future. If there is none, the worker is closed."""
        try:
            future = self._pool.submit(_run, work)
            while not wait([future], POLL).done:
                if stopping.is_set():
                    raise Crash("The run was stopped.")
                if hang := self._pulse.overdue(seconds):
                    raise hang
            if isinstance(error := future.exception(), loky.BrokenProcessPool):
                raise error
        except BaseException:
            self.close()
            raise
        return future


def _shared(path: Path) -> mmap.mmap:
    with path.open("r+b") as file:
        return mmap.mmap(file.fileno(), PULSE_BYTES)


def _run(work: bytes) -> Any:
    try:
        function, arguments = pickle.loads(work)
    except BaseException as error:
        raise Unsendable(f"A worker cannot load the agent ({type(error).__name__}: {error}).") from None
    try:
        return function(*arguments)
    finally:
        if sys.stdout:
            sys.stdout.flush()  # a worker ends by a kill, which would drop what an agent printed


def _begin(parent: int, folder: Path) -> None:
    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    current_pulse.set(Pulse(_shared(folder / "pulse")))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    if os.name == "posix":  # on Windows, the parent may be a launcher
        threading.Thread(target=exit_with_parent, daemon=True).start()
