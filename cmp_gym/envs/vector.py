"""Vector environments: one batch on the fast engine, or one process each on SUMO."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from loky import cpu_count

from cmp_gym._errors import InputError
from cmp_gym.envs.simulation import Simulation, traffic_seed
from cmp_gym.envs.single import TrafficEnv
from cmp_gym.envs.spaces import checked_actions, space_of
from cmp_gym.scenarios.load import Source, load_scenario
from cmp_gym.scenarios.scenario import Scenario
from cmp_gym.scenarios.words import folded
from cmp_gym.traffic.features import Observation


def make_vector_env(
    num_envs: int = 1,
    scenario: Source = None,
    engine: str = "sumo",
    render_mode: str | None = None,
    threads: int | None = None,
    autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
    **settings: Any,
) -> VectorEnv:
    """What ``gym.make_vec`` calls."""
    if num_envs < 1:
        raise InputError(f"num_envs must be at least 1. Got {num_envs}.")
    loaded, mode = load_scenario(scenario, settings), AutoresetMode(autoreset_mode)
    if folded(engine) != "sumo":
        return BatchEnv(loaded, num_envs, folded(engine), render_mode, threads or cpu_count(), mode)
    env = AsyncVectorEnv([partial(TrafficEnv, loaded, engine, render_mode)] * num_envs, autoreset_mode=mode)
    env.network = loaded.network  # type: ignore[attr-defined]
    return env


class BatchEnv(VectorEnv):
    """Copies of ``TrafficEnv`` in lockstep. They share a horizon, so all end and restart together."""

    def __init__(
        self,
        scenario: Scenario,
        num_envs: int,
        engine: str,
        render_mode: str | None,
        threads: int,
        autoreset_mode: AutoresetMode,
    ) -> None:
        self._simulation = Simulation(scenario, engine, num_envs, threads, render_mode)
        self._rngs: list[np.random.Generator] = []
        self._ended = False
        self._painter: Any = None
        self.network = network = scenario.network
        self.num_envs, self.render_mode = num_envs, render_mode
        self.metadata = {
            **TrafficEnv.metadata,
            "render_modes": ["rgb_array"],
            "autoreset_mode": autoreset_mode,
        }
        self.single_action_space = MultiDiscrete(network.phase_count)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._last: Observation = {}
        self._set_spaces()

    def _set_spaces(self) -> None:
        simulation = self._simulation
        features = simulation.scenario.settings.features
        self.single_observation_space = space_of(features, self.network, simulation.reads_lanes)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def _read_lanes(self) -> None:
        self._last |= self._simulation.read_lanes()
        self._set_spaces()

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Environment i takes ``seed + i``, or the i-th of a list."""
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError("The environments of a batch run in lockstep, so they are reset together.")
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + i for i in range(self.num_envs)]
        seeds = [None if one is None else int(one) for one in seed]
        if len(seeds) != self.num_envs:
            raise InputError(f"Got {len(seeds)} seeds for {self.num_envs} environments.")
        kept = self._rngs
        self._rngs = [kept[i] if kept and one is None else np_random(one)[0] for i, one in enumerate(seeds)]
        drawn = [traffic_seed(one, rng) for one, rng in zip(seeds, self._rngs, strict=True)]
        self._ended, self._last = False, self._simulation.reset(drawn)
        return self._last, self._info(time=np.zeros(self.num_envs), seed=np.array(drawn))

    def step(self, actions: Any) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        simulation, size, mode = self._simulation, self.num_envs, self.metadata["autoreset_mode"]
        if self._ended and mode is AutoresetMode.NEXT_STEP:
            obs, info = self.reset()
            return obs, np.zeros(size), np.zeros(size, bool), np.zeros(size, bool), info
        obs, rewards = simulation.step(checked_actions(actions, self.network, (size,)))
        info = self._info(time=np.full(size, simulation.time), rewards=rewards)
        self._last = obs
        self._ended = ended = not simulation.running
        if ended:
            for env in range(size):
                self._add_info(info, simulation.results(env), env)
        if ended and mode is AutoresetMode.SAME_STEP:
            last = np.array([{key: values[env] for key, values in obs.items()} for env in range(size)])
            obs, first = self.reset()
            info = first | self._info(final_obs=last, final_info=info)
        return obs, rewards.sum(axis=1).astype(float), np.zeros(size, bool), np.full(size, ended), info

    def _info(self, **values: Any) -> dict[str, Any]:
        return values | {f"_{key}": np.ones(self.num_envs, bool) for key in values}

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode != "rgb_array":
            return None
        from cmp_gym.envs.rendering import Painter

        simulation = self._simulation
        self._painter = self._painter or Painter(simulation.scenario)
        return tuple(self._painter.frame(simulation.engine.snapshot(e), simulation.time) for e in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._simulation.close()
