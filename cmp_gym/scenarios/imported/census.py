"""Asks SUMO which vehicles it runs and where they go, by running the network under its own programs.

So whatever makes, scales, removes or diverts a vehicle is counted, known to us or not.
"""

import hashlib
import json
import subprocess
import sys
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from cmp_gym._cache import cached
from cmp_gym._errors import InputError
from cmp_gym.scenarios.generated.demand import MAX_VEHICLES
from cmp_gym.scenarios.sumo_tools import QUIET, Scratch, arguments, first_error, sumo_environment

# Random demand is averaged over runs until there are enough vehicles. No result is reported on these seeds.
SEEDS, ENOUGH = range(1_000_000, 1_000_020), 2000
_WORKER = Path(__file__).with_name("census_worker.py")
# A vehicle that is stuck or has crashed is still demand for the rest of its route.
_OPTIONS = {"time-to-teleport.remove": False, "collision.action": "warn", "keep-after-arrival": 1, **QUIET}

Routes = dict[tuple[str, tuple[str, ...]], float]  # vehicles, by their class and their edges


def count_routes(files: Mapping[str, bytes], options: Mapping[str, object], steps: int) -> Routes:
    request = {
        "arguments": arguments({**options, **_OPTIONS}),
        "steps": steps,
        "seeds": list(SEEDS),
        "enough": ENOUGH,
        "limit": MAX_VEHICLES,
    }
    inputs = {**files, "request.json": json.dumps(request).encode()}
    key = hashlib.sha256(metadata.version("libsumo").encode() + _WORKER.read_bytes())
    for content in inputs.values():
        key.update(hashlib.sha256(content).digest())
    return {(kind, tuple(edges)): count for count, kind, *edges in cached(key.hexdigest(), lambda: _run(inputs))}


def _run(files: Mapping[str, bytes]) -> Any:
    with Scratch(files) as folder, (folder.path / "log").open("w+", errors="replace") as log:
        command, env = [sys.executable, "-P", str(_WORKER)], sumo_environment()
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, cwd=folder.path, env=env) as sumo:
            code = sumo.wait()
        if code:
            log.seek(0)
            said = log.read()
            last = "".join(said.strip().splitlines()[-1:])
            raise InputError(first_error(said) or f"SUMO stopped with code {code}. {last}".strip())
        return json.loads((folder.path / "answer.json").read_bytes())
