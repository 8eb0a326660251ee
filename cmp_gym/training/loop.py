"""A training run: learn, validate, keep the best, and leave enough on disk to go on after a kill."""

import contextlib
import csv
import io
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from cmp_gym._errors import InputError
from cmp_gym._saving import claim, first_difference, read_record, versions, write_record, write_whole
from cmp_gym.agents.episodes import play
from cmp_gym.agents.learned import POLICY_FILE, LearnedAgent, Weights, policy_bytes, read_policy
from cmp_gym.envs.simulation import FIRST_TRAINING_SEED, Simulation
from cmp_gym.scenarios.load import load_scenario
from cmp_gym.scenarios.scenario import GeneratedRoad
from cmp_gym.training.algorithms import export, make_model
from cmp_gym.training.settings import TrainSettings

RECORD, CURVE, CHECKPOINT, FORMAT_VERSION = "run.json", "curve.csv", "checkpoint.pt", 1
CONFIRMING_SEEDS = 2
_VALIDATED = ("travel_time_s", "delay_s", "max_wait_s")

Progress = Callable[[int, float | None], None]  # samples so far, the best validation travel time


def train(
    config: TrainSettings, folder: Path, command: str = "", progress: Progress = lambda *_: None
) -> dict[str, Any]:
    """Returns the run's record."""
    threads = torch.get_num_threads()
    with contextlib.ExitStack() as stack:
        # One thread gives the same weights on any number of cores, and these networks gain little from more.
        torch.set_num_threads(1)
        stack.callback(torch.set_num_threads, threads)
        validator = _Validator(config, stack)
        model = make_model(config)
        assert model.env
        stack.callback(model.env.close)
        stack.enter_context(claim(folder, RECORD))
        record = _open_record(config, folder, command, validator.seeds)
        if not record["finished"]:
            run = _Run(config, folder, record, validator, progress)
            run.restore(model)
            model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))
            stack.callback(model.logger.close)
            model.learn(config.samples - model.num_timesteps, run, reset_num_timesteps=False)
            write_record(folder / RECORD, record | _confirm(config, folder) | {"finished": True})
            (folder / CHECKPOINT).unlink()
        return read_record(folder / RECORD, FORMAT_VERSION)


def engine_of(folder: Path) -> str | None:
    """That of the run in a folder, if there is one."""
    return read_record(folder / RECORD, FORMAT_VERSION)["settings"]["engine"] if (folder / RECORD).is_file() else None


def _confirm(config: TrainSettings, folder: Path) -> dict[str, Any]:
    """On an imported network, the best policy's validation once more on SUMO: learners find a simulator's flaws."""
    if config.engine == "sumo" or isinstance(load_scenario(config.scenario, config.settings).road, GeneratedRoad):
        return {}
    on_sumo = {"engine": "sumo", "validation_seeds": min(config.validation_seeds, CONFIRMING_SEEDS)}
    with contextlib.ExitStack() as stack:
        return {"on_sumo": _Validator(config.model_copy(update=on_sumo), stack)(read_policy(folder / POLICY_FILE)[0])}


def _open_record(config: TrainSettings, folder: Path, command: str, seeds: list[int]) -> dict[str, Any]:
    settings = config.model_dump(mode="json", exclude={"description", "on_imported"})
    if (folder / RECORD).exists():
        record = read_record(folder / RECORD, FORMAT_VERSION)
        old = record["settings"]
        difference = first_difference(old, settings) or first_difference({k: settings[k] for k in old}, old)
        if difference:
            raise InputError(f"{folder} holds a run with other settings ({difference}). Choose another folder.")
        return record
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "settings": settings,
        "validation_seeds": seeds,
        "versions": versions("torch", "stable-baselines3"),
        "finished": False,
        "best": None,
    }
    write_record(folder / RECORD, record)
    return record


class _Validator:
    def __init__(self, config: TrainSettings, stack: contextlib.ExitStack) -> None:
        self.seeds = list(range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + config.validation_seeds))
        self._batches = [self.seeds] if config.engine == "fast" else [[seed] for seed in self.seeds]
        self._simulations = []
        for settings in config.validation:
            scenario = load_scenario(config.scenario, config.settings | settings)
            self._simulations.append(Simulation(scenario, config.engine, len(self._batches[0])))
            stack.callback(self._simulations[-1].close)

    def __call__(self, weights: Weights) -> dict[str, float]:
        metrics = [
            result["metrics"]
            for simulation in self._simulations
            for seeds in self._batches
            for result in play(simulation, LearnedAgent(simulation.network, weights), seeds)
        ]
        return {name: round(float(np.mean([m.get(name, 0) for m in metrics])), 2) for name in _VALIDATED}


class _Run(BaseCallback):
    def __init__(
        self,
        config: TrainSettings,
        folder: Path,
        record: dict[str, Any],
        validate: _Validator,
        progress: Progress,
    ) -> None:
        super().__init__()
        self._folder, self._record, self._validate, self._progress = folder, record, validate, progress
        self._every = config.samples / config.evaluations
        self._curve: list[dict[str, float]] = []
        self._started = time.monotonic()

    def restore(self, model: Any) -> None:
        """Episodes under way and the replay buffer are not kept, so both start afresh."""
        if (self._folder / CHECKPOINT).exists():
            saved = torch.load(self._folder / CHECKPOINT, weights_only=True)
            model.policy.load_state_dict(saved["policy"])
            model.policy.optimizer.load_state_dict(saved["optimizer"])
            self._curve = saved["curve"]
            model.num_timesteps = self._curve[-1]["samples"]
            model.set_random_seed((model.seed + model.num_timesteps) % 2**31)
            if hasattr(model, "learning_starts"):
                model.learning_starts += model.num_timesteps
            self._started -= self._curve[-1]["seconds"]

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        done = self._curve[-1]["samples"] if self._curve else 0
        if self.model.num_timesteps // self._every > done // self._every:
            self._checkpoint()
        best = self._record["best"]
        self._progress(self.model.num_timesteps, best and best["travel_time_s"])

    def _on_training_end(self) -> None:
        self._checkpoint()

    def _checkpoint(self) -> None:
        model, folder, best = self.model, self._folder, self._record["best"]
        weights = export(model)
        scores = self._validate(weights)
        point = {"samples": model.num_timesteps, "seconds": round(time.monotonic() - self._started), **scores}
        self._curve.append(point)
        for name, value in scores.items():
            model.logger.record(f"validation/{name}", value)
        model.logger.dump(model.num_timesteps)
        if best is None or scores["travel_time_s"] < best["travel_time_s"]:
            write_whole(folder / POLICY_FILE, policy_bytes(weights))
            self._record["best"] = point
            write_record(folder / RECORD, self._record)

        state, table = io.BytesIO(), io.StringIO()
        policy = model.policy
        torch.save(
            {"policy": policy.state_dict(), "optimizer": policy.optimizer.state_dict(), "curve": self._curve},
            state,
        )
        write_whole(folder / CHECKPOINT, state.getvalue())
        csv.writer(table, lineterminator="\n").writerows([point, *(row.values() for row in self._curve)])
        write_whole(folder / CURVE, table.getvalue())
