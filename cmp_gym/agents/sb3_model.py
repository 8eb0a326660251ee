"""A user's own Stable-Baselines3 model as an agent."""

import inspect
import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from cmp_gym._errors import InputError
from cmp_gym.agents.base import Agent
from cmp_gym.agents.learned import POLICY_LIMIT
from cmp_gym.agents.sb3_inputs import Inputs
from cmp_gym.scenarios.files import MB
from cmp_gym.traffic.features import Observation
from cmp_gym.traffic.network import Network


def read_model(path: Path, trust: bool) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    if not trust:
        raise InputError(
            f"{path}: loading a Stable-Baselines3 file can run any code that it holds. "
            "If you trust it, add --trust (in Python, trust=True)."
        )
    if path.stat().st_size > POLICY_LIMIT:
        raise InputError(f"{path}: larger than the limit of {POLICY_LIMIT // MB} MB.")
    return path.read_bytes()


class Sb3Agent(Agent):
    """A PPO, MaskablePPO, A2C or DQN model, trained on an environment of ours or on a ``SignalVecEnv``.

    ``vecnormalize`` is the ``VecNormalize`` that it was trained under, or its file, or "none" on purpose.
    """

    def __init__(self, network: Network, model: bytes, vecnormalize: Any = None) -> None:
        super().__init__(network)
        loaded = _load(model)
        self._policy = loaded.policy
        if hasattr(self._policy, "lstm_actor"):
            raise InputError("this model is recurrent. Write an agent that calls it and carries its state.")
        if not all(values.isfinite().all() for values in self._policy.parameters()):
            raise InputError("this model's weights hold NaN or infinite values, so its training diverged.")
        self._inputs = Inputs(network, loaded, vecnormalize)
        self.lane_readings = self._inputs.lane_readings
        self._masked = self._inputs.rows is not None and _takes_masks(self._policy)

    def act(self, obs: Observation) -> np.ndarray:
        network, shape = self.network, obs["phase"].shape
        allowed = np.broadcast_to(network.allowed(obs), (*shape, network.phase_mask.shape[1])).copy()
        masks = {"action_masks": allowed} if self._masked else {}
        actions = self._policy.predict(self._inputs(obs), deterministic=True, **masks)[0]
        # As in SignalVecEnv, a phase that a signal lacks stands for one that it has.
        return np.reshape(actions, shape) % network.phase_count


def _takes_masks(policy: Any) -> bool:
    return "action_masks" in inspect.signature(policy.predict).parameters


def _load(model: bytes) -> Any:
    try:
        from stable_baselines3 import A2C, DQN, PPO
        from stable_baselines3.common.save_util import json_to_data
    except ImportError:
        raise InputError('a .zip model needs the train extra: pip install ".[train]"') from None
    try:
        with zipfile.ZipFile(io.BytesIO(model)) as archive:
            data = json_to_data(archive.read("data").decode())
        algorithm: Any = DQN if "exploration_fraction" in data else PPO if "clip_range" in data else A2C
        if _takes_masks(data["policy_class"]):
            from sb3_contrib import MaskablePPO

            algorithm = MaskablePPO
        # Without a seed, loading leaves the process's random state alone.
        return algorithm.load(io.BytesIO(model), device="cpu", custom_objects={"seed": None})
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("sb3_contrib"):
            raise InputError("this model needs sb3-contrib: pip install sb3-contrib") from None
        raise InputError(
            f"not a PPO, MaskablePPO, A2C or DQN model of Stable-Baselines3 ({type(error).__name__}: {error})."
        ) from None
