"""The SUMO engine. The signal machine runs here, and the SUMO process shows the states it is sent."""

import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cmp_gym._errors import InputError
from cmp_gym.engines.protocol import OwnProgram, Snapshot, Trips
from cmp_gym.engines.sumo.heads import Change
from cmp_gym.engines.sumo.plan import STATISTICS, TRIPINFO, make_plan
from cmp_gym.engines.sumo.process import SumoProcess
from cmp_gym.engines.sumo.road import ROUTES, routes_file, sumo_input
from cmp_gym.engines.sumo.states import actuated_file, transition
from cmp_gym.scenarios.scenario import SCHEDULES, GeneratedRoad, Scenario
from cmp_gym.scenarios.sumo_tools import QUIET, arguments, explain, program_path
from cmp_gym.traffic.interlocks import Interlocks
from cmp_gym.traffic.signals import (
    SHOWS_GREEN,
    SHOWS_RED,
    SHOWS_YELLOW,
    guarded,
    make_rules,
    make_signals,
    switch,
    watch,
)

_ACTUATED = "actuated.xml"
_AGENT = "agent"


class SumoEngine:
    def __init__(self, scenario: Scenario, gui: bool = False, pictures: bool = False) -> None:
        self._scenario, self._network, self._gui, self._pictures = scenario, scenario.network, gui, pictures
        if gui and sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError("sumo-gui needs a display, and DISPLAY is not set. A GIF or 'rgb_array' needs none.")
        road = scenario.road
        given = sumo_input(scenario, road) if isinstance(road, GeneratedRoad) else road
        self._input = replace(given, files={**given.files, _ACTUATED: actuated_file(given.programs, scenario.network)})
        self._interlocks = Interlocks(scenario.network)
        self._plan = make_plan(scenario, self._input, self._interlocks.feeders)
        self._rules = make_rules(scenario.network)
        self._process: SumoProcess | None = None
        self.step_length = self._input.step_length
        self.signals = make_signals(scenario.network, 1)

    def reset(self, seeds: Sequence[int]) -> None:
        (self._seed,) = seeds
        if self._process is None or not self._process.alive:
            self.close()
            self._process = SumoProcess(self._input.files)
        if isinstance(self._scenario.road, GeneratedRoad):
            self._process.folder.write({ROUTES: routes_file(self._scenario.road, self._seed)})
        self.signals = make_signals(self._network, 1)
        self._turning = np.zeros(self._network.n_movements, np.int32)
        self._control = ""  # who runs the signals in this episode; the first action decides
        self._start()

    def _start(self, additional: str = "") -> None:
        options = {"time-to-teleport": -1, "collision.action": "warn", **self._input.run_options(additional)}
        if self._scenario.settings.teleport is not None:
            options["time-to-teleport"] = self._scenario.settings.teleport or -1
        options |= {
            "seed": self._seed,
            "tripinfo-output": TRIPINFO,
            "tripinfo-output.write-unfinished": True,
            "tripinfo-output.write-undeparted": True,
            "statistic-output": STATISTICS,
            "precision": 3,
            **QUIET,
            **({"start": True, "quit-on-end": True, "delay": 50} if self._gui else {}),
        }
        command = [program_path("sumo-gui" if self._gui else "sumo"), *arguments(options)]
        self._call("start", command, self._plan, self._seed, self._gui)

    def step(self, actions: np.ndarray | None, seconds: float) -> np.ndarray:
        changes = [] if actions is None else self._decide(actions)
        steps = round(seconds / self.step_length)
        readings, standing, passed, self._turning, extensions = self._call("advance", changes, steps)
        signals = self.signals
        signals.now[0] = round(signals.now[0] + seconds, 6)
        signals.standing[0] = standing
        signals.passed[0] += passed
        signals.green_at[0] += extensions
        if self._control != _AGENT:
            self._follow_program()
        return readings[:, None]

    def _decide(self, actions: np.ndarray) -> list[Change]:
        """Run the signal machine, and list the states to show from now on."""
        signals, network, programs = self.signals, self._network, self._input.programs
        control = actions.program if isinstance(actions, OwnProgram) else _AGENT
        changes = []
        if not self._control:
            self._control = control
            if control == "actuated":
                self._start(_ACTUATED)
            elif control == "native" and SCHEDULES in self._input.files:
                self._start(SCHEDULES)
            changes = [Change(0, s, program.states[0]) for s, program in enumerate(programs)]
        if control != self._control:
            raise InputError("'native' and 'actuated' run whole episodes. Call reset() before changing control.")
        watch(self._rules, signals, 0)
        if control != _AGENT:
            return []
        wanted = self._guarded(actions[0])
        for s in np.flatnonzero(wanted != signals.phase[0]).tolist():
            time = float(signals.now[0])
            for seconds, state in transition(programs[s], network.timing, s, signals.phase[0, s], wanted[s]):
                changes.append(Change(time, s, state))
                time += seconds
            changes.append(Change(time, s, programs[s].states[wanted[s]], time + self._input.red_extension))
            switch(self._rules, signals, 0, s, wanted[s])
        return changes

    def _guarded(self, request: np.ndarray) -> np.ndarray:
        interval = self._network.timing.decision_interval
        allowed = [guarded(self._rules, self.signals, 0, s, phase, interval) for s, phase in enumerate(request)]
        phases, firm = np.array(allowed, int).T
        wanted = phases.copy()
        self._interlocks.protect(wanted, firm, self._turning)
        self.signals.overruled[0] += np.count_nonzero((wanted != phases) & (phases == request))
        return wanted

    def _follow_program(self) -> None:
        """Keep the observed phase in step with a program that runs inside SUMO."""
        signals = self.signals
        for s, (state, program) in enumerate(zip(self._call("states"), self._input.programs, strict=True)):
            if state in program.states and program.states[signals.phase[0, s]] != state:
                signals.phase[0, s], signals.green_at[0, s] = program.states.index(state), signals.now[0]

    def snapshot(self, env: int) -> Snapshot:
        (vehicle, xy, speed, direction), states = self._call("snapshot")
        shows = dict.fromkeys("Gg", SHOWS_GREEN) | dict.fromkeys("yY", SHOWS_YELLOW)
        aspect = [
            max(shows.get(states[s][index], SHOWS_RED) for index in indices)
            for s, indices in zip(self._network.signal, self._input.link_indices, strict=True)
        ]
        return Snapshot(vehicle, xy, speed, direction, np.array(aspect, np.int8))

    def trips(self, env: int) -> Trips:
        trips: Trips = self._call("finish", self._pictures)
        return trips

    def _call(self, method: str, *values: Any) -> Any:
        assert self._process
        try:
            return self._process.call(method, *values)
        except InputError as error:
            raise InputError(f"SUMO refused {self._scenario.name}: {explain(error, self._input.sources)}") from None

    def close(self) -> None:
        if self._process is not None:
            self._process.close()
            self._process = None
