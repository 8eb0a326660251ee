"""Episodes on many networks at once, joined into one graph with one observation. Each is replaced when it ends."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from cmp_gym._errors import InputError
from cmp_gym.agents.learned.generalist.graph import joined, make_graph
from cmp_gym.agents.learned.generalist.readings import Memory, PolicyInputs, SensorReadings, allowed_phases
from cmp_gym.agents.learned.generalist.sites import Sites
from cmp_gym.engines.fast.engine import FastEngine
from cmp_gym.envs.simulation import SEED_LIMIT, Simulation
from cmp_gym.scenarios.incidents import FAULT_MODES, Incidents, read_incidents
from cmp_gym.scenarios.scenario import Scenario
from cmp_gym.traffic.features import FEATURES
from cmp_gym.training.vec_env import FIRST_EPISODE_SEED

MAX_STEPS = 1200  # of an episode on a generated network, or those with short steps would take all the time
ARRIVAL_WINDOW = 600  # s around a step, over which the mean arrivals are taken
JAMMED = 120  # delayed vehicles per signal, beyond which an episode has nothing more to teach
FAILING, DISRUPTED = 0.3, 0.12  # of the episodes: with failed detectors, and with other incidents


class Episode:
    """A batch on one network, and the time that every vehicle there loses, whether it is sensed or not."""

    def __init__(
        self, scenario: Scenario, engine: FastEngine, seeds: list[int], sites: Sites | None, incidents: Incidents
    ) -> None:
        # The end of a warm-up would restart the vehicles' lost times, from which the costs come.
        if scenario.part:
            raise InputError("generalist trains on every signal, so leave out the setting controlled.")
        settings = scenario.settings.model_copy(update={"warmup": 0})
        scenario = replace(scenario, settings=settings, horizon=scenario.duration)
        self._engine, self._simulation = engine, Simulation(scenario, engine, len(seeds))
        self.network, self.steps = (
            scenario.agents_network,
            int(scenario.horizon // scenario.network.timing.decision_interval),
        )
        self.obs = self._simulation.reset(seeds, incidents)
        self._lost, self._movement = np.zeros((2, len(seeds), engine.most_vehicles), np.float32)
        self._memory, interval = Memory(self.network, sites), self.network.timing.decision_interval
        self.averages, arrivals = self._memory(self.obs), engine.arrivals(interval)
        self._extra_arrivals = iter(arrivals - uniform_filter1d(arrivals, int(ARRIVAL_WINDOW / interval) + 1, axis=0))
        nothing: np.ndarray = np.zeros(arrivals.shape[1:])
        self.delayed = self.inbound = self.outside = nothing  # [B, M], like the next; see ``TrueState``
        self.extra_arrivals = next(self._extra_arrivals)

    def step(self, actions: np.ndarray) -> None:
        self.obs, self.steps = self._simulation.step(np.ascontiguousarray(actions))[0], self.steps - 1
        self.averages, self.extra_arrivals = self._memory(self.obs), next(self._extra_arrivals)
        env, trip, movement, lost, outside = self._engine.losses()
        # A vehicle that crosses a line during the step has lost its time to the signal before it.
        movement = movement + 1  # 0 stands for none
        earlier = self._movement[env, trip].astype(int)
        charged, (batch, movements) = np.where(earlier > 0, earlier, movement), self.delayed.shape
        delayed = np.maximum(lost - self._lost[env, trip], 0) / self.network.timing.decision_interval
        self._lost[env, trip], self._movement[env, trip] = lost, movement
        self.delayed, self.inbound, self.outside = (
            np.bincount(env * (movements + 1) + bins, weights, batch * (movements + 1)).reshape(batch, -1)[:, 1:]
            for bins, weights in [(charged, delayed), (movement, None), (movement, outside)]
        )

    def true_state(self, pedestrian: float) -> np.ndarray:
        """[7, B, M] the ``TrueState`` but for its cost, and the longest waits. A pedestrian counts as so many cars."""
        truth = self._simulation.true_readings()
        on_foot = pedestrian * self.network.is_crossing * truth["queue"]
        rows = self.delayed + on_foot, self.inbound + on_foot, self.outside, truth["queue"], truth["near"]
        return np.array([*rows, self.extra_arrivals, truth["wait"]], np.float32)

    @property
    def jammed(self) -> bool:
        return bool(self.delayed.sum(axis=1).mean() > JAMMED * self.network.n_signals)


def _draw_incidents(rng: np.random.Generator, scenario: Scenario) -> Incidents:
    """Each environment then draws its own failed detectors, or its own incidents of any kind."""
    if scenario.network.detector_ids and rng.random() < FAILING:
        fault = {"kind": "detector_fault", "start": int(rng.integers(900)), "duration": int(rng.integers(600, 2400))}
        return read_incidents(
            fault | {"share": rng.uniform(0.05, 0.25), "mode": str(rng.choice([*FAULT_MODES, "stuck_on"]))}
        )
    return "random" if rng.random() < DISRUPTED else ()


class EpisodePool:
    def __init__(
        self,
        scenario: Callable[[int], Scenario],
        count: int,
        at_once: int,
        batch: int,
        history: bool,
        pedestrian: float,
        bad_days: bool,
    ) -> None:
        """``scenario`` makes each of ``count`` by its number. Episodes run to their horizon only if there is one."""
        self._scenario, self._count, self._at_once, self._batch = cache(scenario), count, at_once, batch
        self._pedestrian, self._bad_days = pedestrian, bad_days
        self._sites = cache(lambda number: Sites(self._scenario(number).network) if history else None)
        self._graph = cache(lambda number: make_graph(self._scenario(number).network, self._sites(number)))
        self._idle: dict[int, list[FastEngine]] = {}
        self._running: list[tuple[int, FastEngine, Episode]] = []

    def renew(self, rng: np.random.Generator, steps: int) -> int:
        """Replace the episodes that cannot go on for ``steps``. Returns how many steps all can take."""
        first, running, self._running = not self._running, self._running, []
        for number, engine, episode in running:
            if episode.steps >= steps and not episode.jammed:
                self._running.append((number, engine, episode))
            else:
                engine.release()
                self._idle.setdefault(number, []).append(engine)
        while len(self._running) < self._at_once:
            scenario = self._scenario(number := int(rng.integers(self._count)))
            engine = self._idle[number].pop() if self._idle.get(number) else FastEngine(scenario, self._batch, 1)
            seeds = rng.integers(FIRST_EPISODE_SEED, SEED_LIMIT, self._batch).tolist()
            incidents = _draw_incidents(rng, scenario) if self._bad_days else scenario.settings.incidents
            episode = Episode(scenario, engine, seeds, self._sites(number), incidents)
            longest = min(episode.steps, MAX_STEPS) if self._count > 1 else episode.steps
            episode.steps = min(longest, steps + int(rng.integers(longest))) if first else longest  # staggered
            self._running.append((number, engine, episode))
        self._episodes = [episode for _, _, episode in self._running]
        self.graph = joined([self._graph(number) for number, _, _ in self._running])
        self.readings = SensorReadings(self.graph)
        self._bounds = list(pairwise(np.cumsum([0, *(episode.network.n_signals for episode in self._episodes)])))
        return min(steps, *(episode.steps for episode in self._episodes))

    def observe(self) -> tuple[PolicyInputs, np.ndarray, np.ndarray]:
        """The policy's inputs, the ``TrueState`` [B, M, 6] without its cost, and each movement's longest wait in s."""
        episodes = self._episodes
        obs = {key: np.hstack([own.obs[key] for own in episodes]) for key in (*FEATURES, "phase", "phase_age")}
        obs["time"] = np.repeat([own.obs["time"][0, 0] for own in episodes], np.diff(self._bounds).ravel())
        allowed = np.hstack([allowed_phases(own.obs, own.network) for own in episodes])
        inputs = self.readings(obs, allowed, np.concatenate([own.averages for own in episodes], axis=-1))
        true_state = np.concatenate([own.true_state(self._pedestrian) for own in episodes], axis=-1)
        return inputs, true_state[:-1].transpose(1, 2, 0), true_state[-1]

    def step(self, actions: np.ndarray) -> None:
        for episode, (start, end) in zip(self._episodes, self._bounds, strict=True):
            episode.step(actions[:, start:end])
