"""The generalist's hyperparameters, each movement's cost, and the form of the critic. Tensors are [M, steps, ...]."""

from typing import NamedTuple

import torch
from torch import Tensor

from cmp_gym.agents.learned.generalist.graph import Graph
from cmp_gym.scenarios.values import Model, NonNegative, Positive, Share
from cmp_gym.training.settings import Count


class Hyperparameters(Model):
    worlds: Count = 1000  # generated networks to train on
    corridors: Share = 0  # of those, which have timing sheets. Above 0, some of both kinds run on detectors
    bad_days: bool = False  # whether some episodes have failed detectors or other incidents
    history: bool = False  # whether the policy has the further inputs of generalist-v2
    at_once: Count = 40  # episodes, each a batch of ``envs``
    n_steps: Count = 48
    minibatches: Count = 48
    n_epochs: Count = 1
    clip_range: Positive = 0.2
    ent_coef: NonNegative = 0.15  # it falls with the learning rate
    vf_coef: NonNegative = 0.1
    foresight: Positive = 1200  # s over which costs are discounted by 1/e
    trace: Positive = 90  # s, likewise for the advantage's λ
    full_interval: NonNegative = 0  # s; under a shorter decision interval, those two shrink in proportion
    waiting: NonNegative = 0.2  # vehicles' worth of cost for each minute of a movement's longest wait
    overdue: NonNegative = 4  # the same for each maximum red by which that wait passes 60% of it
    crowding: NonNegative = 0.004  # the same for the square of the delayed vehicles, over the lanes
    pedestrian: NonNegative = 1.5  # the same for one who waits
    downstream: NonNegative = 1.0  # the share of the next movements' advantage that a signal is credited with
    upstream: NonNegative = 1.0
    messages: bool = True  # between signals
    timing: bool = True  # the rules, as inputs
    memory: bool = True
    centred: bool = True  # whether each movement's mean is taken off its costs (Naik et al. 2024)
    soap: bool = True  # the optimiser of Vyas et al. (2024), and else Adam


LONGEST_WAIT = 1800  # s that the cost counts
OVERDUE = 0.6  # of the maximum red
USUAL_LOSS = 12  # s, the size of what one vehicle's place changes


class TrueState(NamedTuple):
    """The simulator's true state, in vehicles. The critic sees it, and the policy does not."""

    cost: Tensor
    delayed: Tensor  # the mean over the last step of those that lost time
    inbound: Tensor  # all that head for the line
    outside: Tensor  # those of them that wait to enter
    queued: Tensor
    near: Tensor  # the stop line
    extra_arrivals: Tensor  # how many more than usual will fall due in the next step


class Costs:
    def __init__(self, given: Hyperparameters, graph: Graph) -> None:
        lanes, *_, interval, self._max_red = torch.tensor(graph.scales.T[..., None])
        share = interval / interval.clip(min=given.full_interval)
        self.foresight = share * given.foresight  # [M, 1] like the next two
        self.gamma, self.trace_decay = (-interval / self.foresight).exp(), (-interval / (share * given.trace)).exp()
        self._given, self._crowding = given, given.crowding / lanes

    def of(self, delayed: Tensor, wait: Tensor) -> Tensor:
        patience = self._given.waiting * wait.clip(max=LONGEST_WAIT) / 60
        return self._crowded(delayed) + patience + self._given.overdue * (wait / self._max_red - OVERDUE).clip(0, 1)

    def forecast(self, outputs: Tensor, state: TrueState, presence: Tensor) -> tuple[Tensor, Tensor]:
        """The mean cost to come, but for a constant, and what the next step's arrivals will add to it.

        Most of it follows from the true counts. If one output gave it all, its errors would exceed a decision's effect.
        """
        new, each, drift, waiting, arrival_weight = outputs.unbind(-1)
        inside, unit = state.inbound - state.outside, USUAL_LOSS / self.foresight
        size = unit * (inside + presence).sqrt()
        level = new * size + (each - 3).sigmoid() * inside + state.outside + 6 * unit * drift * state.outside.sqrt()
        value = self._crowded(level) + (waiting - 3).sigmoid() * (state.cost - self._crowded(state.delayed))
        return value, arrival_weight * size * (1 + 2 * self._crowding * state.delayed) * state.extra_arrivals

    def _crowded(self, vehicles: Tensor) -> Tensor:
        return vehicles + self._crowding * vehicles**2
