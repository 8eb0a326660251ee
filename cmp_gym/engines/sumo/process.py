"""The process that holds one simulation. libsumo allows only one in a process."""

import contextlib
import os
import pickle
import subprocess
import sys
import weakref
from collections.abc import Mapping
from typing import Any

from cmp_gym._errors import InputError, SimulationError
from cmp_gym.scenarios.sumo_tools import Scratch, first_error, sumo_environment

LOG = "sumo.log"
# The package's __init__ is not run: it loads Gymnasium, which takes a sixth of the worker's start.
_BOOT = """
import importlib.util as util, sys
sys.path[:] = sys.argv[2:]
sys.modules["cmp_gym"] = util.module_from_spec(util.find_spec("cmp_gym"))
from cmp_gym.engines.sumo.worker import serve
serve()
"""


class SumoProcess:
    """A plain subprocess, since daemonic workers may not start multiprocessing children."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self.folder = Scratch(files)
        with (self.folder.path / LOG).open("ab") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _BOOT, str(os.getpid()), *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.folder.path,
                env=sumo_environment() | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )
        self.close = weakref.finalize(self, _stop, self._process, self.folder, os.getpid())

    @property
    def alive(self) -> bool:
        return self.close.alive and self._process.poll() is None

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the worker's session. Any failure ends the process."""
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(pickle.dumps((method, arguments), pickle.HIGHEST_PROTOCOL))
            self._process.stdin.flush()
            refused, result = pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            log = self._log()
            self.close()
            detail = first_error(log) or "".join(log.strip().splitlines()[-1:])
            raise SimulationError(
                f"The SUMO process died (exit code {self._process.returncode}). "
                f"{f'Its last words: {detail} ' if detail else ''}Call reset() to start a new one."
            ) from None
        except BaseException:  # after Ctrl-C, the next answer would belong to this call
            self.close()
            raise
        if refused:
            reason = first_error(self._log()) or " ".join(result.split())
            self.close()
            raise InputError(reason)
        return result

    def _log(self) -> str:
        with contextlib.suppress(OSError):
            return (self.folder.path / LOG).read_text(errors="replace")
        return ""


def _stop(process: "subprocess.Popen[bytes]", folder: Scratch, owner: int) -> None:
    if os.getpid() != owner:
        return
    if os.name == "posix" and process.poll() is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, 9)  # the group also holds sumo-gui
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            assert pipe
            pipe.close()
    folder.close()
