"""PPO on many networks at once, with a cost and a value for each movement."""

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
from cmp_gym.agents.learned.generalist import Generalist
from cmp_gym.agents.learned.generalist.graph import TIMING_COLUMNS
from cmp_gym.agents.learned.generalist.readings import MEMORY_COLUMNS, PolicyInputs
from cmp_gym.agents.learned.policy_file import Weights, has_history
from cmp_gym.agents.loading.registry import resolve
from cmp_gym.scenarios.load import load_scenario
from cmp_gym.scenarios.scenario import Scenario
from cmp_gym.scenarios.values import validate
from cmp_gym.training.generalist.costs import Costs, Hyperparameters, TrueState
from cmp_gym.training.generalist.model import FAST_DTYPE, PRIVILEGED_INPUTS, Model
from cmp_gym.training.generalist.pool import EpisodePool
from cmp_gym.training.generated import training_network
from cmp_gym.training.settings import GENERATED, TrainSettings
from cmp_gym.training.vec_env import FIRST_EPISODE_SEED, GROUPS

TYPICAL_SIGNALS = 5  # of a generated network


class Step(NamedTuple):
    """One decision in every environment. Tensors are [rows, environments, ...]."""

    inputs: PolicyInputs
    privileged: Tensor
    actions: Tensor
    log_probs: Tensor
    advantages: Tensor
    returns: Tensor


def _as_tensors(inputs: PolicyInputs) -> PolicyInputs:
    rows_first = (torch.from_numpy(part).transpose(0, 1) for part in inputs)
    return PolicyInputs(*(part.to(FAST_DTYPE, memory_format=torch.contiguous_format, copy=True) for part in rows_first))


def _weights_of(agent: str) -> Weights:
    spec = resolve(agent)
    if spec.factory is not Generalist:
        raise InputError(f"--from takes generalist, generalist-v2 or a run of one of them. {agent} is neither.")
    return spec.parameters["weights"]  # type: ignore[no-any-return]


class GeneralistLearner:
    def __init__(self, config: TrainSettings) -> None:
        self._config, self.samples = config, 0
        self._given = given = validate(Hyperparameters, config.hyperparameters, "hyperparameter")
        batch = 4 if config.envs == "auto" else config.envs
        start = _weights_of(config.start) if config.start else None
        history = given.history or bool(start and has_history(start))
        if config.scenario == GENERATED:
            networks, at_once = given.worlds, given.at_once

            def scenario(number: int) -> Scenario:
                settings = {"true_rewards": True} | config.settings
                return training_network(FIRST_EPISODE_SEED + number, given.corridors, True, **settings)
        else:
            own = load_scenario(config.scenario, config.episode_settings())
            wanted = -(-TYPICAL_SIGNALS * given.at_once * batch // own.network.n_signals)  # environments
            networks, at_once = 1, min(given.at_once, GROUPS, wanted)
            batch = -(-wanted // at_once)

            def scenario(number: int) -> Scenario:
                return own

        self._pool = EpisodePool(scenario, networks, at_once, batch, history, given.pedestrian, given.bad_days)
        self._seed()
        self._model = Model(len(start["heard.bias"]) if start else config.hidden, history)
        if start:
            self._model.load(start)
        optimizer: Any = partial(SOAP, weight_decay=0, precondition_frequency=16) if given.soap else torch.optim.Adam
        self._optimizer = optimizer(self._model.parameters(), config.learning_rate, (0.9, 0.98))
        self._zero_unused_inputs()

    def _seed(self) -> None:
        seed = (self._config.seed + self.samples) % 2**31
        self._rng = np.random.default_rng(seed)
        torch.manual_seed(seed)

    @torch.no_grad()
    def _zero_unused_inputs(self) -> None:
        """An input that is switched off has no weight, so the agent needs no switches."""
        weights = dict(self._model.named_parameters())
        hidden, short = len(weights["heard.bias"]), len(weights["message.bias"])
        if not self._given.messages:
            weights["heard.weight"][:, hidden : hidden + 2 * short] = weights["answered.weight"][:, : 2 * short] = 0
        if not self._given.timing:
            weights["static.weight"][:, TIMING_COLUMNS] = weights["phase.weight"][:, 2 * hidden + 1 : -2] = 0
        if not self._given.memory:
            weights["own.weight"][:, MEMORY_COLUMNS] = 0

    def learn(self, logger: Logger, on_update: Callable[[], None]) -> None:
        given = self._given
        while self.samples < self._config.samples:
            on_update()
            left = max(1 - self.samples / self._config.samples, 0.02)
            self._optimizer.param_groups[0]["lr"] = self._config.learning_rate * left
            steps, spread = self._rollout()
            parts = torch.randperm(len(steps)).chunk(given.minibatches)
            for part in parts * given.n_epochs:
                self._optimizer.zero_grad()
                for t in part.tolist():
                    loss = self._loss(steps[t], spread, given.ent_coef * left, logger.record_mean) / len(part)
                    loss.backward()  # type: ignore[no-untyped-call]
                torch.nn.utils.clip_grad_norm_(self._model.parameters(), 1, foreach=True)
                self._optimizer.step()
                self._zero_unused_inputs()

    def _observe(self) -> tuple[PolicyInputs, Tensor]:
        """What the actor sees, and the ``TrueState`` with its fields last."""
        inputs, *more = self._pool.observe()
        privileged, waits = (torch.from_numpy(part).transpose(0, 1) for part in more)
        cost = self._costs.of(privileged[..., 0], waits)
        return _as_tensors(inputs), torch.cat([cost[..., None], privileged], dim=-1)

    def _evaluate(self, inputs: PolicyInputs, privileged: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Log-probabilities, and the two parts of ``Costs.forecast``."""
        log_probs, outputs = self._model(inputs, privileged[..., :PRIVILEGED_INPUTS])
        true_state = TrueState(*privileged.unbind(-1))
        return log_probs, *self._costs.forecast(outputs, true_state, inputs.presence[..., 0].float())

    @torch.no_grad()
    def _rollout(self) -> tuple[list[Step], Tensor]:
        """Also the spread [M, 1] of the advantages at each movement's signal."""
        given, pool, model, steps = self._given, self._pool, self._model, []
        length = pool.renew(self._rng, given.n_steps)
        model.use(pool.graph, pool.readings)
        self._costs = Costs(given, pool.graph)
        for t in range(length + 1):
            inputs, privileged = self._observe()
            log_probs, *forecast = self._evaluate(inputs, privileged)
            actions = (log_probs - torch.empty_like(log_probs).exponential_().log()).argmax(dim=1)
            steps.append((inputs, privileged, actions, log_probs.gather(1, actions[:, None])[:, 0], *forecast))
            if t < length:
                pool.step(actions.T.numpy())
                self.samples += actions.numel()
        *recorded, levels, effects = zip(*steps, strict=True)
        values, arrival_effect = (torch.stack(part, dim=1) for part in (levels, effects))
        costs = torch.stack([own[..., 0] for own in recorded[Step._fields.index("privileged")]], dim=1)
        gamma, trace_decay = self._costs.gamma, self._costs.trace_decay
        errors = (1 - gamma[..., None]) * costs[:, 1:] + gamma[..., None] * values[:, 1:]
        errors -= (values := (values + arrival_effect)[:, :-1])
        if given.centred:  # or the critic would mostly learn each network's mean cost, which no decision changes
            errors -= errors.mean(dim=(1, 2), keepdim=True)
        for t in range(length - 2, -1, -1):
            errors[:, t] += gamma * trace_decay * errors[:, t + 1]
        errors, values = errors.flatten(1, 2), values.flatten(1, 2)
        # A signal is credited with its own movements, and in part with those downstream and upstream.
        shared = errors + given.upstream * self._transposed_sum("downstream", errors)
        shared += given.downstream * self._transposed_sum("upstream", errors)
        advantages = -4 * model.add_up("signal", shared)
        first_movements = np.cumsum(pool.graph.movements) - pool.graph.movements
        spread = advantages.std(dim=1, keepdim=True, correction=0) + 5 / self._costs.foresight[first_movements]
        advantages = (advantages - advantages.mean(dim=1, keepdim=True)) / spread
        targets = (own.unflatten(1, (length, -1)).unbind(1) for own in (advantages, values + errors))
        kept = zip(*recorded, *targets, strict=False)
        return list(map(Step._make, kept)), model.add_up("to movements", spread)

    def _transposed_sum(self, name: str, values: Tensor) -> Tensor:
        """The reverse of a sum: each movement hands its value to those that it would add up."""
        return torch.from_numpy(self._pool.graph.sums[name].T @ values.numpy())

    def _loss(self, part: Step, spread: Tensor, ent_coef: float, record: Callable[[str, float], None]) -> Tensor:
        given = self._given
        log_probs, values, arrival_effect = self._evaluate(part.inputs, part.privileged)
        ratio = (log_probs.gather(1, part.actions[:, None])[:, 0] - part.log_probs).exp()
        clipped = ratio.clip(1 - given.clip_range, 1 + given.clip_range)
        gain = torch.minimum(ratio * part.advantages, clipped * part.advantages).mean()
        entropy = -(log_probs.exp() * log_probs).sum(dim=1).mean()
        predicted = values + arrival_effect
        error = huber_loss(predicted / spread, part.returns / spread, reduction="sum", delta=2) / ratio.numel()
        record("train/entropy", entropy.item())
        record("train/clipped", (clipped != ratio).float().mean().item())
        return given.vf_coef * error - gain - ent_coef * entropy

    def weights(self) -> Weights:
        return {name: values.numpy().copy() for name, values in self._model.state_dict().items()}

    def checkpoint(self) -> dict[str, Any]:
        return {"policy": self._model.state_dict(), "optimizer": self._optimizer.state_dict()}

    def restore(self, checkpoint: dict[str, Any], samples: int) -> None:
        self._model.load(checkpoint["policy"])
        self._optimizer.load_state_dict(checkpoint["optimizer"])
        for name, weights in self._model.named_parameters():
            if weights.shape != checkpoint["policy"][name].shape:  # the critic of 0.3.0 had fewer inputs
                self._optimizer.state.pop(weights, None)
        self.samples = samples
        self._seed()

    def close(self) -> None:
        """Its engines have no threads or processes."""
