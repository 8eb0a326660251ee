"""The generalist's ``hyperparameters``."""

from cmp_gym.scenarios.settings import Model, NonNegative, Positive
from cmp_gym.training.settings import Count


class Hyperparameters(Model):
    worlds: Count = 1000
    at_once: Count = 40  # episodes, each a batch of ``envs``
    n_steps: Count = 48
    minibatches: Count = 48
    n_epochs: Count = 1
    clip_range: Positive = 0.2
    ent_coef: NonNegative = 0.15  # it falls with the learning rate
    vf_coef: NonNegative = 0.1
    foresight: Positive = 1200  # s over which costs are discounted by 1/e
    trace: Positive = 90  # s, likewise for the advantage's λ
    waiting: NonNegative = 0.2  # vehicles' worth of cost for each minute of a movement's longest wait
    overdue: NonNegative = 4  # the same for each maximum red by which that wait passes 60% of it
    crowding: NonNegative = 0.004  # the same for the square of the vehicles held up, over the lanes
    downstream: NonNegative = 1.0  # the share of the next movements' advantage that a signal is credited with
    upstream: NonNegative = 1.0
    messages: bool = True  # between signals
    timing: bool = True  # the rules, as inputs
    memory: bool = True
    centred: bool = True  # whether each movement's mean is taken off its costs (Naik et al. 2024)
    soap: bool = True  # the optimiser of Vyas et al. (2024), and else Adam
