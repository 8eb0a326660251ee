"""Episodes on an engine, for one environment or many in lockstep. Arrays have a leading axis B."""

from collections import deque
from collections.abc import Collection, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from gymnasium.error import ResetNeeded

from cmp_gym._errors import InputError, unknown
from cmp_gym.engines.cycles import Cycles
from cmp_gym.engines.metrics import each_episode, recovery_time
from cmp_gym.engines.movements import SAMPLE_EVERY, movement_figures
from cmp_gym.engines.observations import ObservationLayout, needs_true_readings
from cmp_gym.engines.protocol import ENGINES, Engine, Snapshot, StopLines
from cmp_gym.envs.further_readings import KEYS, FurtherReadings, keys_of
from cmp_gym.envs.replay import ReplayRecorder, marked
from cmp_gym.envs.rewards import EMISSIONS, make_reward
from cmp_gym.scenarios.incidents import Incidents
from cmp_gym.scenarios.scenario import Scenario
from cmp_gym.traffic.features import DETECTOR_FEATURES, FEATURES, Observation

if TYPE_CHECKING:
    from cmp_gym.engines.fast.engine import FastEngine
    from cmp_gym.traffic.vehicle_readings import SensedVehicles

FIRST_TRAINING_SEED, SEED_LIMIT = 1_000_000, 2**31


def traffic_seed(seed: int | None, rng: np.random.Generator) -> int:
    """A given seed is used as it is. Drawn ones stay clear of the seeds that results are reported on."""
    return int(seed if seed is not None and seed < SEED_LIMIT else rng.integers(FIRST_TRAINING_SEED, SEED_LIMIT))


def _rounded(seconds: float) -> float:
    """Sums of sub-second steps are not exact."""
    return round(1e6 * seconds) / 1e6


def _make_engine(scenario: Scenario, name: str, batch: int, threads: int, render_mode: str | None) -> Engine:
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    if name == "sumo":
        from cmp_gym.engines.sumo.engine import SumoEngine

        return SumoEngine(scenario, gui=render_mode == "human", pictures=render_mode == "rgb_array")
    if render_mode == "human":
        raise InputError("sumo-gui shows the SUMO engine only. Use engine 'sumo', or render_mode 'rgb_array'.")
    from cmp_gym.engines.fast.engine import FastEngine

    return FastEngine(scenario, batch, threads)


class Reported(NamedTuple):
    readings: np.ndarray
    further: Observation  # [B, ...] of lanes and vehicles
    detectors: np.ndarray | None


class Simulation:
    def __init__(
        self,
        scenario: Scenario,
        engine: str | Engine,
        batch: int = 1,
        threads: int = 1,
        render_mode: str | None = None,
        batched: bool = True,
    ) -> None:
        """Unless ``batched``, a batch of one gives its observations and rewards without the axis B."""
        self.scenario, self.network, self.batch = scenario, scenario.agents_network, batch
        settings = scenario.settings
        self._reward, self._true_rewards = make_reward(settings.reward), needs_true_readings(settings)
        self.engine = _make_engine(scenario, engine, batch, threads, render_mode) if isinstance(engine, str) else engine
        self._layout = ObservationLayout(scenario, batch, batched)
        self._summed, self._has_detectors = self._layout.summed, bool(scenario.network.detector_ids)
        self._interval, self._duration = self.network.timing.decision_interval, scenario.duration
        self._sample_every = SAMPLE_EVERY * np.ceil(scenario.horizon / 7200)
        self._hidden = [name for name in FEATURES if name not in settings.features]
        self._tracing = "trajectories" in settings.record
        self._lag_steps, self._lag = divmod(round(settings.latency * 1000), round(self._interval * 1000))
        self.reads = {kind for kind in KEYS if getattr(settings, kind)}  # an agent may add to them
        self.last: Observation = {}
        self.keeps_movements = False  # whether ``results`` has figures for each
        self.replayed: Sequence[int] = ()  # the environments whose ``results`` have a replay
        self.running = False
        self.time = 0.0

    def reset(self, seeds: Sequence[int], incidents: Incidents | None = None) -> Observation:
        """``incidents`` take the place of the scenario's, for these episodes."""
        self.running = False
        settings = self.scenario.settings
        incidents = settings.incidents if incidents is None else incidents
        detailed = self.keeps_movements or "accumulation" in settings.record or bool(incidents)
        self.engine.reset(seeds, detailed, incidents)
        return self._begin()

    def _begin(self) -> Observation:
        self._lost: Any = None
        self._cycles = Cycles(self.batch, self.scenario.network.n_movements) if self.keeps_movements else None
        self.running, self.time, self._warming_up = True, 0.0, self.scenario.warmup > 0
        self._latest = self._layout.at_reset()
        self._metrics: list[dict[str, float]] = []
        empty = self._layout.readings(self._latest)
        self._further = FurtherReadings(self.scenario, self.batch)
        self._detector_totals = self._layout.detectors(self._latest)[:2] if self._has_detectors else None
        self._delayed = deque(Reported(empty.copy(), {}, None) for _ in range(self._lag_steps))
        self._unreported = empty[self._summed].copy()
        self._queues: dict[float, np.ndarray] = {}  # by the time since the warm-up
        self.frames: list[tuple[float, list[Snapshot]]] = []
        self._recorders = {
            env: ReplayRecorder(self.scenario.horizon, self.scenario.warmup, self.engine.incidents[env])
            for env in self.replayed
        }
        return self._narrow(self._observe(Reported(empty, {}, None)))

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray]:
        """The observation and the rewards [B, S]. At the end of the horizon, ``running`` turns false."""
        if not self.running:
            raise ResetNeeded("No episode is running: it has ended, or has not begun. Call reset() first.")
        self.running = False  # and stays so if the engine fails
        seconds = min(self._interval, self._duration - self.time)
        actions = self.scenario.part.whole_actions(actions) if self.scenario.part else actions
        if self._lag or self._lag_steps:
            readings, reported = self._run_late(actions, seconds)
        else:
            reported = self._report(readings := self._run(actions, seconds), seconds)
        obs = self._observe(reported)
        self.running = self.time < self._duration - 1e-6
        if self._cycles and self.time > self.scenario.warmup:
            self._note_queues(self._cycles, self.time - self.scenario.warmup)
        if self._lost is not None:
            return self._narrow(obs), self._time_lost()
        return self._narrow(obs.copy()), self._reward(obs | self._for_rewards(readings), self.network)

    def reward_all_delay(self) -> None:
        """For the rest of a fork's episode. A planner that counted only sensed delay would hide traffic."""
        self._lost = self._fast.lost_time()

    def _time_lost(self) -> np.ndarray:
        before, self._lost = self._lost, self._fast.lost_time()
        return -self.network.signal_sum(self._for_agent({"delay": self._lost - before})["delay"])

    def _for_rewards(self, readings: np.ndarray) -> Observation:
        """What they are computed from, beside the observation or in its place."""
        own = self.true_readings(readings) if self._true_rewards else {}
        if self.scenario.settings.reward == EMISSIONS:
            own[EMISSIONS] = self.engine.emitted().reshape(self._layout.shape)
        return self.scenario.part.observed(own) if self.scenario.part else own

    def true_readings(self, readings: np.ndarray | None = None) -> Observation:
        """With ``true_rewards``, what ideal sensors would give, out of these readings or else the latest."""
        readings = self._layout.readings(self._latest) if readings is None else readings
        return dict(zip(FEATURES, readings[-len(FEATURES) :], strict=True))

    def _note_queues(self, cycles: Cycles, time: float) -> None:
        cycles.add(self.engine.stop_lines(), time)
        if time >= next(reversed(self._queues), -np.inf) + self._sample_every:
            self._queues[time] = self.engine.queued().astype(np.int16)
        if not self.running:
            from cmp_gym.engines.lane_groups import LaneGroups  # SciPy is slow to import

            self._stop_lines, self._lane_groups = cycles.finish(), LaneGroups(self.scenario)

    def _run(self, actions: np.ndarray | None, seconds: float) -> np.ndarray:
        """The warm-up may end between two decisions."""
        if not self._warming_up:
            return self._advance(actions, seconds)
        before = min(seconds, self.scenario.warmup - self.time)
        readings = self._advance(actions, before)
        if self.time > self.scenario.warmup - 1e-6:
            self.engine.end_warmup()
            self._warming_up = False
        if seconds > before + 1e-6:
            totals, readings = readings[self._summed], self._advance(None, seconds - before)
            readings[self._summed] += totals
        return readings

    def _advance(self, actions: np.ndarray | None, seconds: float) -> np.ndarray:
        recording = self._recorders and any(own.wants(self.time + seconds) for own in self._recorders.values())
        if self._warming_up or not (self._tracing or recording):
            self.time = _rounded(self.time + seconds)
            return self._step_engine(actions, seconds)
        tick = self.engine.step_length * max(1, round(1 / self.engine.step_length))
        end, totals = self.time + seconds, np.float32(0)
        while self.time < end - 1e-6:
            readings = self._step_engine(actions, min(tick, end - self.time))
            totals = readings[self._summed] = readings[self._summed] + totals
            actions, self.time = None, _rounded(min(self.time + tick, end))
            if self._tracing:
                self.frames.append((self.time, [self.engine.snapshot(env) for env in range(self.batch)]))
            for env, recorder in self._recorders.items():
                if recorder.wants(self.time):
                    recorder.record(self.time, self.engine.snapshot(env))
        return readings

    def _step_engine(self, actions: np.ndarray | None, seconds: float) -> np.ndarray:
        self._latest = self.engine.step(actions, seconds)
        return self._layout.readings(self._latest)

    def _run_late(self, actions: np.ndarray, seconds: float) -> tuple[np.ndarray, Reported]:
        """The present readings, and those that were taken ``latency`` before the decision that will see them."""
        early = min(self._interval - self._lag / 1000, seconds)
        present = self._run(actions, early)
        readings = present.copy()
        readings[self._summed] += self._unreported
        self._delayed.append(self._report(readings, self._interval))
        if seconds > early:
            totals, present = present[self._summed], self._run(None, seconds - early)
            self._unreported = present[self._summed]
            present[self._summed] += totals
        return present, self._delayed.popleft()

    def _report(self, readings: np.ndarray, seconds: float) -> Reported:
        """What the sensors say now, ``seconds`` after their last report."""
        if self._detector_totals is None:
            return Reported(readings, self._read_further(self.reads), None)
        detectors = self._layout.detectors(self._latest).copy()
        detectors[:2], self._detector_totals = detectors[:2] - self._detector_totals, detectors[:2].copy()
        detectors[0] = np.clip(detectors[0] / seconds, 0, 1)
        return Reported(readings, self._read_further(self.reads), detectors)

    def _read_further(self, kinds: Collection[str]) -> Observation:
        if not kinds:
            return {}
        readings = dict(zip(FEATURES, self._layout.readings(self._latest), strict=False))
        return self._further.read(kinds, self.engine, self.time, readings)

    def also_read(self, kinds: Collection[str]) -> None:
        """Switch further readings on, and add them to ``last``."""
        new, self.reads = set(kinds) - self.reads, self.reads.union(kinds)
        if new and self.last:
            fresh = self.running and self.time > 0 and not self.scenario.settings.latency
            self.last = self.last | self._for_agent(self._shaped(self._read_further(new) if fresh else {}, new))

    def _shaped(self, further: Observation, kinds: Collection[str]) -> Observation:
        if len(further) < len(keys_of(kinds)):
            further = self._further.empty(kinds) | further
        return {key: values.reshape(self._layout.shape) for key, values in further.items()}

    def signals(self) -> Observation:
        """The controller's part of the observation, which no latency delays."""
        return self._for_agent(self._layout.signals(self._latest))

    def _observe(self, reported: Reported) -> Observation:
        readings, further, detectors = reported
        obs = dict(zip(FEATURES, readings))  # noqa: B905 - to look past an array's end costs an exception
        obs |= self._layout.signals(self._latest)
        if self._has_detectors:
            none_yet = np.zeros_like(self._layout.detectors(self._latest))
            obs |= zip(DETECTOR_FEATURES, none_yet if detectors is None else detectors, strict=True)
        return self._for_agent(obs | self._shaped(further, self.reads) if self.reads else obs)

    def _for_agent(self, obs: Observation) -> Observation:
        return self.scenario.part.observed(obs) if self.scenario.part else obs

    def _narrow(self, obs: Observation) -> Observation:
        for name in self._hidden:
            del obs[name]
        self.last = obs.copy()  # the caller may change its own
        return obs

    def fork(self, envs: Sequence[int], seeds: Sequence[int] | None, threads: int) -> "Simulation":
        """On the fast engine: a batch with copies of these environments. See ``FastEngine.fork``."""

        def rows(values: np.ndarray, leading: int = 0) -> np.ndarray:
            return values.reshape(*values.shape[:leading], self.batch, -1).take(envs, axis=-2)

        def copied(own: Reported) -> Reported:
            further = {key: rows(values) for key, values in own.further.items()}
            return Reported(rows(own.readings, 1), further, None if own.detectors is None else rows(own.detectors, 1))

        twin = copy(self)
        twin.engine, twin.batch = self._fast.fork(envs, seeds, threads), len(envs)
        twin._layout, twin._latest = (
            ObservationLayout(self.scenario, len(envs)),
            self._layout.of_envs(self._latest, envs),
        )
        twin.last = {key: rows(values) for key, values in self.last.items()}
        twin._further, twin._delayed = self._further.fork(envs), deque(map(copied, self._delayed))
        twin._lost = None if self._lost is None else rows(self._lost)
        twin._unreported = rows(self._unreported, 1)
        twin._detector_totals = None if self._detector_totals is None else rows(self._detector_totals, 1)
        twin.frames = [(time, [frames[env] for env in envs]) for time, frames in self.frames]
        twin.keeps_movements, twin._cycles, twin.replayed, twin._recorders, twin._metrics = False, None, (), {}, []
        return twin

    def start_model(self, seeds: Sequence[int]) -> None:
        """In place of ``reset``, for a batch on the fast engine that will ``follow`` another."""
        self._fast.start_model(seeds)
        self._begin()

    def follow(self, phases: np.ndarray, time: float, seen: Sequence["SensedVehicles"]) -> None:
        """Run until ``time`` with another batch's ``phases`` [B, S], and take the vehicles that it has ``seen``."""
        phases = self.scenario.part.whole_actions(phases) if self.scenario.part else phases
        self._latest, self.time = self._fast.follow(phases, time - self.time, seen), time
        self._narrow(self._observe(self._report(self._layout.readings(self._latest), self._interval)))

    @property
    def _fast(self) -> "FastEngine":
        return cast("FastEngine", self.engine)

    def results(self, env: int) -> dict[str, Any]:
        """What the last step's info adds: the metrics, and whatever ``record`` asks for."""
        scenario = self.scenario
        self._metrics = self._metrics or each_episode(self.engine.finish())
        results: dict[str, Any] = {"metrics": self._metrics[env]}
        if incidents := self.engine.incidents[env]:
            results["incidents"] = [own.model_dump(mode="json", exclude_defaults=True) for own in incidents]
            starts, ends = np.array([own.span for own in incidents]).T - scenario.warmup
            seconds = recovery_time(self.engine.trips(env), scenario.horizon, starts.min(), ends.max())
            results["metrics"] |= {} if np.isnan(seconds) else {"recovery_time_s": seconds}
        if self.keeps_movements:
            trips = self.engine.trips(env)
            queued = np.stack([sample[env] for sample in self._queues.values()])
            figures = movement_figures(trips, scenario.horizon, list(self._queues), queued)
            lines = StopLines(*(totals[env] for totals in self._stop_lines))
            results["movements"] = figures | self._lane_groups.figures(trips, figures["vehicles"], lines)
        if env in self._recorders:
            marks = [marked(own, self.engine.days.sites.place_of(own)) for own in self.engine.incidents[env]]
            results["replay"] = self._recorders[env].replay(marks)
        if scenario.settings.record:
            from cmp_gym.envs.records import records

            results |= records(scenario, self.engine, env, [(time, frames[env]) for time, frames in self.frames])
        return results

    def close(self) -> None:
        self.running = False
        self.engine.close()
