"""The generalist in torch, with a critic for each movement. Tensors are [rows, steps, columns]."""

from collections.abc import Mapping
from typing import Any

import torch
from scipy.sparse import csr_array
from torch import Tensor, nn
from torch.nn.functional import pad

from cmp_gym.agents.learned.generalist import MESSAGE_SOURCES, scores
from cmp_gym.agents.learned.generalist.graph import STATIC_INPUTS, Graph
from cmp_gym.agents.learned.generalist.history import HISTORY_INPUTS
from cmp_gym.agents.learned.generalist.readings import PolicyInputs, SensorReadings
from cmp_gym.agents.learned.generalist.sites import SITE_INPUTS
from cmp_gym.agents.learned.method import MASKED_SCORE
from cmp_gym.agents.learned.policy_file import MOVEMENT_INPUTS

PHASE_INPUTS = 8
PRIVILEGED_INPUTS = 6  # the first fields of ``TrueState``, which only the critic sees
# Where the processor has it, half precision makes the wide layers about three times as quick.
FAST_DTYPE = torch.bfloat16 if getattr(torch.cpu, "_is_avx512_bf16_supported", bool)() else torch.float32
_WIDE_LAYERS = ("own", "message", "heard", "answer", "answered", "phase", "choice", "critic", "secrets")


class _Sum(torch.autograd.Function):
    """SciPy's sparse product is several times quicker than torch's."""

    @staticmethod
    def forward(context: Any, matrix: csr_array, transposed: csr_array, values: Tensor) -> Tensor:
        context.transposed = transposed
        return _times(matrix, values)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, None, Tensor]:  # type: ignore[override]
        return None, None, _times(context.transposed, gradient)


def _times(matrix: csr_array, values: Tensor) -> Tensor:
    product = matrix @ values.detach().reshape(len(values), -1).float().numpy()
    return torch.from_numpy(product).reshape(-1, *values.shape[1:]).to(values.dtype)


class Model(nn.Module):
    def __init__(self, hidden: int, history: bool = False) -> None:
        super().__init__()
        short = max(hidden // 4, 1)
        shapes = {
            "static": (STATIC_INPUTS + history * SITE_INPUTS, hidden),
            "own": (MOVEMENT_INPUTS + history * HISTORY_INPUTS, hidden),
            "message": (hidden, short),
            "heard": (hidden + (len(MESSAGE_SOURCES) + 1) * short, hidden),
            "answer": (hidden, short),
            "answered": ((len(MESSAGE_SOURCES) + 1) * short, hidden),
            "context": (hidden, hidden),
            "phase": (2 * hidden + PHASE_INPUTS, hidden),
            "rivals": (hidden, hidden),
            "choice": (hidden, hidden),
            "score": (hidden, 1),
            "secrets": (PRIVILEGED_INPUTS, 2 * short),
            "critic": (hidden, 2 * short),
            "value": (2 * short, 5),
        }
        for name, shape in shapes.items():
            layer = nn.Linear(*shape)
            nn.init.normal_(layer.weight, std=(0.05 if name in ("score", "value") else 1) / shape[0] ** 0.5)
            nn.init.zeros_(layer.bias)
            self.add_module(name, layer)

    def load(self, weights: Mapping[str, Any]) -> None:
        """Inputs that they lack get no weight, so the policy stays the same."""
        given = {name: torch.as_tensor(values) for name, values in weights.items()}
        own = self.state_dict()
        self.load_state_dict(
            {name: pad(values, (0, own[name].shape[-1] - values.shape[-1])) for name, values in given.items()}
        )

    def use(self, graph: Graph, readings: SensorReadings) -> None:
        self._sums = {name: (matrix, csr_array(matrix.T)) for name, matrix in graph.sums.items()}
        self._static = torch.tensor(graph.static)[:, None]
        self._places, self._exists = torch.tensor(readings.places), torch.tensor(readings.exists)[..., None]

    def forward(self, inputs: PolicyInputs, privileged: Tensor) -> tuple[Tensor, Tensor]:
        """The log-probabilities [S, P, steps], and the critic's outputs [M, steps, 5] for ``Costs.forecast``."""
        own, movements = scores(self, self.layer("static", self._static, relu=False), inputs)
        own = own.masked_fill(inputs.phases[..., -1] == 0, MASKED_SCORE)  # not allowed
        log_probs = own[self._places].masked_fill(~self._exists, MASKED_SCORE).log_softmax(dim=1)
        privileged = self.layer("secrets", privileged.log1p() / 2, relu=False)
        return log_probs, self.layer("value", self.layer("critic", movements, plus=privileged), relu=False)

    def layer(self, name: str, *inputs: Tensor, plus: Tensor | None = None, relu: bool = True) -> Tensor:
        layer: Any = self.get_submodule(name)
        dtype = FAST_DTYPE if name in _WIDE_LAYERS else torch.float32
        rows = [part.reshape(-1, part.shape[-1]).to(dtype) for part in inputs]
        weights = layer.weight.to(dtype).T.split([part.shape[1] for part in rows])
        result = torch.addmm(layer.bias.to(dtype), rows[0], weights[0])
        for part, own in zip(rows[1:], weights[1:], strict=True):  # quicker than joining them
            result.addmm_(part, own)
        result = result.view(*inputs[0].shape[:-1], -1)
        result = result if plus is None else result + plus.to(dtype)
        return result.relu() if relu else result

    def add_up(self, name: str, values: Tensor) -> Tensor:
        return _Sum.apply(*self._sums[name], values)  # type: ignore[no-any-return,no-untyped-call]
