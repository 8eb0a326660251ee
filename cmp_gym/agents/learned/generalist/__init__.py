"""``generalist``: one trained policy for any junction, phase set and timing rules. It needs no torch."""

from copy import copy, deepcopy
from typing import Any, Protocol

import numpy as np

from cmp_gym._errors import InputError
from cmp_gym.agents.base import Agent, Chooser
from cmp_gym.agents.learned.generalist.graph import make_graph
from cmp_gym.agents.learned.generalist.readings import (
    Memory,
    PolicyInputs,
    SensorReadings,
    allowed_phases,
)
from cmp_gym.agents.learned.generalist.sites import Sites
from cmp_gym.agents.learned.policy_file import Weights, has_history
from cmp_gym.envs.spaces import empty_observation
from cmp_gym.traffic.features import FEATURES, Observation
from cmp_gym.traffic.network import Network

MESSAGE_SOURCES = ("downstream", "upstream", "lane")
OVERDUE_SCORE = 100  # far above the differences between scores


class Backend(Protocol):
    """What the layers need of NumPy or of torch, so that they are written once for both."""

    def layer(self, name: str, *inputs: Any, plus: Any = None, relu: bool = True) -> Any:
        """A linear layer on the concatenated inputs."""
        ...

    def add_up(self, name: str, values: Any) -> Any:
        """One of the graph's sums, over movements, signals or phases."""
        ...


def scores(backend: Backend, fixed: Any, inputs: PolicyInputs) -> tuple[Any, Any]:
    """Each phase's score, and for a critic each movement's embedding. ``fixed`` is the output of the layer ``static``.

    Two rounds of message passing run over a movement's downstream and upstream movements, those that share its lanes,
    and its whole signal. A phase is scored from its protected movements, its permitted ones and all of its signal's,
    and then against the signal's other phases. The layers' names are those in stored policy files.
    """

    def messages(name: str, rows: Any) -> list[Any]:
        message = backend.layer(name, rows) * inputs.presence
        junction = backend.add_up("to movements", backend.add_up("signal", message))
        return [*(backend.add_up(sender, message) for sender in MESSAGE_SOURCES), junction]

    own = backend.layer("own", inputs.movements, plus=fixed)
    first_round = backend.layer("heard", own, *messages("message", own))
    movements = backend.layer("answered", *messages("answer", first_round), plus=first_round)
    present = movements * inputs.presence
    context = backend.add_up("to phases", backend.layer("context", backend.add_up("signal", present), relu=False))
    served = (backend.add_up(name, present) for name in ("protected", "permitted"))
    phases = backend.layer("phase", *served, inputs.phases, plus=context)
    other_phases = backend.add_up("to phases", backend.layer("rivals", backend.add_up("phases", phases), relu=False))
    return backend.layer("score", backend.layer("choice", phases, plus=other_phases), relu=False)[..., 0], movements


GENERALIST_KEY = "heard.weight"  # an array that only its policy files have


class Generalist(Agent):
    def __init__(self, network: Network, weights: Weights) -> None:
        super().__init__(network)
        self._sites = Sites(network) if has_history(weights) else None
        self._weights, self._graph = weights, make_graph(network, self._sites)
        self._readings, self._choose = SensorReadings(self._graph), Chooser(network, 0)
        self._buffers: dict[str, np.ndarray] = {}
        self.reset()
        try:
            self._fixed = self.layer("static", self._graph.static, relu=False)
            self.act(empty_observation(FEATURES, network, False))
        except (KeyError, ValueError) as error:
            raise InputError(f"the policy's arrays do not make a network ({error}).") from None

    def reset(self, seed: Any = None) -> None:
        self._memory = Memory(self.network, self._sites)

    def __deepcopy__(self, _: object) -> "Generalist":
        """Only its memory differs between copies, and a planner makes one at each decision."""
        twin = copy(self)
        twin._memory = deepcopy(self._memory)
        return twin

    def act(self, obs: Observation) -> np.ndarray:
        batch = {key: np.asarray(values, np.float32).reshape(-1, values.shape[-1]) for key, values in obs.items()}
        inputs = self._readings(batch, allowed_phases(batch, self.network), self._memory(batch))
        own = np.where(inputs.phases[..., -1] > 0, scores(self, self._fixed, inputs)[0], -1e8)
        own = own[:, self._readings.places]
        if (history := self._memory.history) and (overdue := history.overdue(batch)).any():
            own += OVERDUE_SCORE * self.network.phase_sum(np.sqrt(overdue))
        return self._choose(own.reshape(*obs["phase"].shape, -1), obs["phase"])

    def layer(self, name: str, *inputs: Any, plus: Any = None, relu: bool = True) -> np.ndarray:
        weight, (rows, *more) = self._weights[f"{name}.weight"].T, inputs
        if more:
            rows = np.concatenate(inputs, axis=-1, out=self._buffer(f"{name} inputs", rows, len(weight)))
        # Stacked products take one environment at a time, so the batch size cannot change the rounding.
        result: np.ndarray = np.matmul(rows, weight, out=self._buffer(name, rows, weight.shape[1]))
        result += self._weights[f"{name}.bias"]
        if plus is not None:
            result += plus
        return np.maximum(result, 0, out=result) if relu else result

    def _buffer(self, name: str, rows: np.ndarray, columns: int) -> np.ndarray:
        """An array that is reused at every decision, since allocating new ones is slow on a large network."""
        shape = (*rows.shape[:-1], columns)
        if name not in self._buffers or self._buffers[name].shape != shape:
            self._buffers[name] = np.empty(shape, np.float32)
        return self._buffers[name]

    def add_up(self, name: str, values: np.ndarray) -> np.ndarray:
        batch, rows, columns = values.shape
        summed: np.ndarray = self._graph.sums[name] @ values.swapaxes(0, 1).reshape(rows, -1)
        return summed.reshape(-1, batch, columns).swapaxes(0, 1)
