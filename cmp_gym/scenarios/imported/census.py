"""Asks SUMO which vehicles it runs and where they go, by running the network under its own programs.

So whatever makes, scales, removes or diverts a vehicle is counted, known to us or not.
"""

import hashlib
import json
import subprocess
import sys
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from cmp_gym._cache import recall, remember
from cmp_gym._errors import InputError
from cmp_gym.scenarios.generated.demand import MAX_VEHICLES
from cmp_gym.scenarios.scenario import SCHEDULES, SumoInput, whole_steps
from cmp_gym.scenarios.sumo_tools import QUIET, Scratch, arguments, explain, first_error, sumo_environment

FIRST_SEED = 1_000_000  # no result is reported on it
RUNS, ENOUGH = 20, 2000  # random demand is averaged over runs until there are enough vehicles
_WORKER = Path(__file__).with_name("census_worker.py")
# A vehicle that is stuck or has crashed is still demand for the rest of its route.
_DRIVING = {"time-to-teleport.remove": False, "collision.action": "warn", "keep-after-arrival": 1}
_CALLING = {"insertion-checks": "none", "collision.action": "none", "max-num-vehicles": -1}

Routes = dict[tuple[str, tuple[str, ...]], float]  # vehicles, by their class and their edges


class Due(NamedTuple):
    """A vehicle as SUMO sends it off."""

    name: str
    depart: float  # s on SUMO's clock
    kind: str
    edges: Sequence[str]
    routed: bool = False  # SUMO picks its route by the traffic at departure
    stops: Sequence[Sequence[Any]] = ()  # lane, start, end, duration, until, SUMO's flags
    position: float = 0  # m
    rider_goal: float | None = None  # m along the last edge


class Roll(NamedTuple):
    vehicles: list[Due]
    kinds: dict[str, dict[str, Any]]  # each vehicle type's values, named as libsumo's getters
    switches: list[tuple[int, str, str]]  # time step, signal, state


def count_routes(sumo: SumoInput, horizon: float) -> Routes:
    (answer,) = _ask(sumo, horizon, _DRIVING, {"task": "count", "runs": RUNS, "enough": ENOUGH}, [FIRST_SEED])
    return {(kind, tuple(edges)): count for count, kind, *edges in answer}


def call_roll(sumo: SumoInput, horizon: float, seeds: Sequence[int], drive: bool, signals: bool) -> list[Roll]:
    """The vehicles of each seed. Only if they ``drive`` do calibrators and rerouters act on them."""
    request = {"task": "roll", "drive": drive, "signals": signals}
    answers = _ask(sumo, horizon, _DRIVING if drive else _CALLING, request, seeds)
    return [Roll([Due(**due) for due in one["vehicles"]], one["kinds"], one["switches"]) for one in answers]


def _ask(
    sumo: SumoInput, horizon: float, options: Mapping[str, object], task: dict[str, Any], seeds: Sequence[int]
) -> list[Any]:
    steps = round(float(whole_steps(horizon, sumo.step_length)) / sumo.step_length)
    given = arguments({**sumo.run_options(SCHEDULES), **options, **QUIET})
    request = json.dumps({"arguments": given, "steps": steps, "limit": MAX_VEHICLES, **task})
    files = {**sumo.files, "request.json": request.encode()}
    digest = hashlib.sha256(metadata.version("libsumo").encode() + _WORKER.read_bytes())
    for content in files.values():
        digest.update(hashlib.sha256(content).digest())
    answers = {seed: recall(f"{digest.hexdigest()}-{seed}") for seed in seeds}
    if missing := [seed for seed, answer in answers.items() if answer is None]:
        try:
            answers |= _run(files, missing)
        except InputError as error:
            raise InputError(explain(error, sumo.sources)) from None
        for seed in missing:
            remember(f"{digest.hexdigest()}-{seed}", answers[seed])
    return [answers[seed] for seed in seeds]


def _run(files: Mapping[str, bytes], seeds: list[int]) -> dict[int, Any]:
    with Scratch(files) as folder, (folder.path / "log").open("w+", errors="replace") as log:
        command, env = [sys.executable, "-P", str(_WORKER), *map(str, seeds)], sumo_environment()
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, cwd=folder.path, env=env) as sumo:
            code = sumo.wait()
        if code:
            log.seek(0)
            said = log.read()
            last = "".join(said.strip().splitlines()[-1:])
            raise InputError(first_error(said) or f"SUMO stopped with code {code}. {last}".strip())
        return {seed: json.loads((folder.path / f"{seed}.json").read_bytes()) for seed in seeds}
