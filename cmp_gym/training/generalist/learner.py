"""PPO in many towns at once, with a cost and a value for each movement."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from pytorch_optimizer import SOAP
from stable_baselines3.common.logger import Logger
from torch import Tensor
from torch.nn.functional import huber_loss

from cmp_gym._errors import InputError
from cmp_gym.agents.generalist import Generalist
from cmp_gym.agents.generalist.graph import TIMING_INPUTS
from cmp_gym.agents.generalist.sight import Seen
from cmp_gym.agents.learned import Weights
from cmp_gym.agents.registry import resolve
from cmp_gym.scenarios.load import load_scenario
from cmp_gym.scenarios.settings import Model as Settings
from cmp_gym.scenarios.settings import NonNegative, Positive, validate
from cmp_gym.training.generalist.arena import Arena
from cmp_gym.training.generalist.model import QUICK, Model
from cmp_gym.training.settings import WORLDS, Count, TrainSettings
from cmp_gym.training.vec_env import FIRST_EPISODE_SEED, GROUPS
from cmp_gym.training.worlds import make_world

LONGEST_WAIT = 300  # s that the cost counts
SIGNALS = 5  # of a usual world


class Hyperparameters(Settings):
    worlds: Count = 1000
    at_once: Count = 48  # episodes, each a batch of ``envs``
    n_steps: Count = 32
    minibatches: Count = 12
    n_epochs: Count = 2
    clip_range: Positive = 0.2
    ent_coef: NonNegative = 0.015  # it falls with the learning rate
    vf_coef: NonNegative = 0.1
    foresight: Positive = 240  # s over which costs are discounted by 1/e
    trace: Positive = 60  # s, likewise for the advantage's λ
    waiting: NonNegative = 0.4  # vehicles' worth of cost for each minute of a movement's longest wait
    crowding: NonNegative = 0.01  # the same for the square of the vehicles held up, over the lanes
    downstream: NonNegative = 1.0  # the share of the next movements' advantage that a signal is credited with
    upstream: NonNegative = 0.5
    messages: bool = True  # between signals
    timing: bool = True  # the rules, as inputs
    secrets: bool = True  # whether the critic sees beyond the sensors
    soap: bool = True  # the optimiser of Vyas et al. (2024), and else Adam


class Rollout(NamedTuple):
    """Tensors [rows, moments, ...]."""

    movements: Tensor
    presence: Tensor
    phases: Tensor
    secrets: Tensor
    actions: Tensor
    logs: Tensor
    advantages: Tensor
    returns: Tensor


def _weights_of(agent: str) -> Weights:
    spec = resolve(agent)
    if spec.factory is not Generalist:
        raise InputError(f"--from takes generalist, or a run that 'cmp-gym train generalist' made. {agent} is neither.")
    return spec.parameters["weights"]  # type: ignore[no-any-return]


class GeneralistLearner:
    def __init__(self, config: TrainSettings) -> None:
        self._config, self.samples = config, 0
        self._given = given = validate(Hyperparameters, config.hyperparameters, "hyperparameter")
        batch = 4 if config.envs == "auto" else config.envs
        if config.scenario == WORLDS:
            towns, at_once = given.worlds, given.at_once
            self._arena = Arena(lambda k: make_world(FIRST_EPISODE_SEED + k, **config.settings), towns, at_once, batch)
        else:
            own = load_scenario(config.scenario, config.settings)
            wanted = -(-SIGNALS * given.at_once * batch // own.network.n_signals)  # environments
            at_once = min(given.at_once, GROUPS, wanted)
            self._arena = Arena(lambda _: own, 1, at_once, -(-wanted // at_once))
        start = _weights_of(config.start) if config.start else None
        self._seed()
        self._model = Model(len(start["heard.bias"]) if start else config.hidden)
        if start:
            self._model.load_state_dict({name: torch.tensor(values) for name, values in start.items()})
        kind: Any = partial(SOAP, weight_decay=0, precondition_frequency=16) if given.soap else torch.optim.Adam
        self._optimizer = kind(self._model.parameters(), config.learning_rate, (0.9, 0.98))
        self._blind()

    def _seed(self) -> None:
        seed = (self._config.seed + self.samples) % 2**31
        self._rng = np.random.default_rng(seed)
        torch.manual_seed(seed)

    @torch.no_grad()
    def _blind(self) -> None:
        """An input that is switched off has no weight, so the agent needs no switches."""
        weights = dict(self._model.named_parameters())
        hidden, short = len(weights["heard.bias"]), len(weights["message.bias"])
        if not self._given.messages:
            weights["heard.weight"][:, hidden : hidden + 2 * short] = 0
        if not self._given.timing:
            weights["static.weight"][:, -TIMING_INPUTS:] = weights["phase.weight"][:, 2 * hidden + 1 : -2] = 0
        if not self._given.secrets:
            weights["secrets.weight"][:] = 0

    def learn(self, logger: Logger, pause: Callable[[], None]) -> None:
        given = self._given
        while self.samples < self._config.samples:
            pause()
            left = max(1 - self.samples / self._config.samples, 0.02)
            self._optimizer.param_groups[0]["lr"] = self._config.learning_rate * left
            rollout, spread = self._rollout()
            drawn = torch.randperm(rollout.actions.shape[1]).chunk(given.minibatches)
            parts = [Rollout(*(values[:, moments] for values in rollout)) for moments in drawn]
            for part in parts * given.n_epochs:
                loss = self._loss(part, spread, given.ent_coef * left, logger.record_mean)
                self._optimizer.zero_grad()
                loss.backward()  # type: ignore[no-untyped-call]
                torch.nn.utils.clip_grad_norm_(self._model.parameters(), 1, foreach=True)
                self._optimizer.step()
                self._blind()

    def _look(self) -> tuple[Seen, Tensor]:
        """What the actor sees, and what only the critic does, the last step's cost first."""
        seen, (held, coming, outside), wait = self._arena.look()
        given, lanes = self._given, self._arena.graph.scales[:, 0]
        cost = held + given.crowding * held**2 / lanes + given.waiting * np.minimum(wait, LONGEST_WAIT) / 60
        *parts, secrets = (
            torch.from_numpy(np.ascontiguousarray(part.swapaxes(0, 1)))
            for part in (*seen, np.stack([cost, held, coming, outside], axis=-1))
        )
        return Seen(*(part.to(QUICK) for part in parts)), secrets

    @torch.no_grad()
    def _rollout(self) -> tuple[Rollout, Tensor]:
        """Also the spread [M, 1] of the advantages at each movement's signal."""
        given, arena, model, steps = self._given, self._arena, self._model, []
        length = arena.renew(self._rng, given.n_steps)
        model.use(arena.graph, arena.sight)
        for t in range(length + 1):
            seen, secrets = self._look()
            logs, value = model(seen, secrets)
            actions = (logs - torch.empty_like(logs).exponential_().log()).argmax(dim=1)
            steps.append((*seen, secrets, actions, logs.gather(1, actions[:, None])[:, 0], value))
            if t < length:
                arena.step(actions.T.numpy())
                self.samples += actions.numel()
        *kept, values = (torch.stack(part, dim=1) for part in zip(*steps, strict=True))
        interval = torch.tensor(arena.graph.scales[:, 5, None])
        gamma, fading = (-interval / given.foresight).exp(), (-interval / given.trace).exp()
        excess = (1 - gamma[..., None]) * kept[3][:, 1:, :, 0] + gamma[..., None] * values[:, 1:] - values[:, :-1]
        for t in range(length - 2, -1, -1):
            excess[:, t] += gamma * fading * excess[:, t + 1]
        excess, values = excess.flatten(1, 2), values[:, :-1].flatten(1, 2)
        # A signal answers for its own movements, and in part for those that it feeds and those that feed it.
        shared = excess + given.upstream * self._spread_over("downstream", excess)
        shared += given.downstream * self._spread_over("upstream", excess)
        advantages = -4 * model.add_up("signal", shared)
        spread = advantages.std(dim=1, keepdim=True, correction=0) + 0.02
        advantages = (advantages - advantages.mean(dim=1, keepdim=True)) / spread
        parts = (part[:, :-1].flatten(1, 2) for part in kept)
        return Rollout(*parts, advantages, values + excess), model.add_up("to movements", spread)  # type: ignore[call-arg]

    def _spread_over(self, name: str, values: Tensor) -> Tensor:
        """The reverse of a sum: each movement hands its value to those that it would add up."""
        return torch.from_numpy(self._arena.graph.sums[name].T @ values.numpy())

    def _loss(self, part: Rollout, spread: Tensor, ent_coef: float, record: Callable[[str, float], None]) -> Tensor:
        given = self._given
        logs, values = self._model(Seen(*part[:3]), part.secrets)
        ratio = (logs.gather(1, part.actions[:, None])[:, 0] - part.logs).exp()
        clipped = ratio.clip(1 - given.clip_range, 1 + given.clip_range)
        gain = torch.minimum(ratio * part.advantages, clipped * part.advantages).mean()
        entropy = -(logs.exp() * logs).sum(dim=1).mean()
        error = huber_loss(values / spread, part.returns / spread, reduction="sum", delta=2) / ratio.numel()
        record("train/entropy", entropy.item())
        record("train/clipped", (clipped != ratio).float().mean().item())
        return given.vf_coef * error - gain - ent_coef * entropy

    def weights(self) -> Weights:
        return {name: values.numpy().copy() for name, values in self._model.state_dict().items()}

    def checkpoint(self) -> dict[str, Any]:
        return {"policy": self._model.state_dict(), "optimizer": self._optimizer.state_dict()}

    def restore(self, checkpoint: dict[str, Any], samples: int) -> None:
        self._model.load_state_dict(checkpoint["policy"])
        self._optimizer.load_state_dict(checkpoint["optimizer"])
        self.samples = samples
        self._seed()

    def close(self) -> None:
        """Its engines have no threads or processes."""
