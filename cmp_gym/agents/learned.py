"""A trained phase-scoring policy, in NumPy alone, and its file."""

import hashlib
import io
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cmp_gym._errors import InputError
from cmp_gym.agents.base import Agent, Chooser
from cmp_gym.agents.encoding import N_INPUTS, encode
from cmp_gym.agents.phase_scores import phase_scores
from cmp_gym.agents.whole_turns import WholeTurns
from cmp_gym.scenarios.files import MB
from cmp_gym.traffic.features import Observation
from cmp_gym.traffic.network import Network

POLICY_FILE, POLICY_VERSION, POLICY_LIMIT = "policy.npz", 1, 256 * MB
Weights = Mapping[str, np.ndarray]


def as_array(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


def as_text(array: np.ndarray) -> str:
    return array.tobytes().decode(errors="replace")


def policy_bytes(weights: Weights) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, version=POLICY_VERSION, **weights)
    return buffer.getvalue()


def read_policy(path: Path) -> tuple[Weights, str]:
    """The arrays of a policy file, and their digest."""
    if not path.is_file():
        raise InputError(f"{path.parent} holds no {POLICY_FILE}, so it is not a training run with a result.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > POLICY_LIMIT:
                raise ValueError(f"larger than {POLICY_LIMIT // MB} MB")
        with np.load(path, allow_pickle=False) as file:
            weights = {name: file[name] for name in sorted(file.files)}
        version = int(weights.pop("version"))
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise ValueError("some of its weights are NaN or infinite")
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a readable policy ({error}).") from None
    if version > POLICY_VERSION:
        raise InputError(f"{path}: has format version {version}, and this cmp-gym reads up to {POLICY_VERSION}.")
    return weights, hashlib.sha256(b"".join(array.tobytes() for array in weights.values())).hexdigest()


def layout_of(network: Network) -> np.ndarray:
    """What a central policy is tied to: each movement's signal, and the phases that serve it."""
    return np.column_stack([network.signal, network.service])


class LearnedAgent(Agent):
    """Takes the best-scoring phase."""

    def __init__(self, network: Network, weights: Weights) -> None:
        self._central, self._whole_turns = "layout" in weights, None
        if self._central and len(weights["layout"]) < network.n_movements:
            whole = WholeTurns(network)
            same_shape = weights["layout"].shape == layout_of(whole.network).shape
            if same_shape and np.array_equal(weights["layout"][:, 0], whole.network.signal):
                self._whole_turns, network = whole, replace(whole.network, service=weights["layout"][:, 1:])
        super().__init__(network)
        self._weights, self._choose = weights, Chooser(network, 0)
        if self._central and not np.array_equal(weights["layout"], layout_of(network)):
            trained = weights["layout"]
            raise InputError(
                f"this central policy fits only the layout it was trained on, with {trained[:, 0].max() + 1} signals "
                f"and {len(trained)} movements. This scenario has another, with {network.n_signals} and "
                f"{network.n_movements}."
            )
        try:
            self._scores(np.zeros((network.n_movements, N_INPUTS), np.float32), np.zeros(network.n_signals))
        except (KeyError, ValueError) as error:
            raise InputError(f"the policy's arrays do not make a network ({error}).") from None

    def _layer(self, name: str, x: np.ndarray) -> np.ndarray:
        # Stacked products take one environment at a time, so the batch size cannot change the rounding.
        return x @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]

    def _scores(self, inputs: np.ndarray, phase: np.ndarray) -> np.ndarray:
        network = self.network
        if self._central:
            x = np.tanh(self._layer("first", inputs.reshape(*inputs.shape[:-2], 1, -1)))
            logits = self._layer("score", np.tanh(self._layer("second", x)))[..., 0, :]
            scores = np.zeros((*phase.shape, network.phase_mask.shape[1]), np.float32)
            scores[..., network.phase_mask] = logits
            return scores
        current = np.eye(network.service.shape[1], dtype=np.float32)[phase.astype(np.intp)][..., None]
        return np.asarray(phase_scores(self._layer, inputs, self._pool, current)[0])

    def _pool(self, movements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        share = self.network.service[:, :, None] / np.float32(2)  # a permitted movement counts half
        starts = self.network.first_movement[:-1]
        served = np.add.reduceat(movements[..., None, :] * share, starts, axis=-3)
        return served, np.add.reduceat(movements, starts, axis=-2)[..., None, :]

    def act(self, obs: Observation) -> np.ndarray:
        obs = self._whole_turns(obs) if self._whole_turns else obs
        return self._choose(self._scores(encode(obs, self.network), obs["phase"]), obs["phase"])
