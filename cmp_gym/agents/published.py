"""The pressure rules of the CityFlow benchmark, as the code of Zhang et al. (2022) has them.

They weigh stopped vehicles, know no turn ratios or lost time, and take the first phase in a tie.
"""

import numpy as np

from cmp_gym.agents.base import Agent
from cmp_gym.agents.cyclic_form import CyclicForm
from cmp_gym.traffic.features import Observation
from cmp_gym.traffic.network import Network


def efficient_pressure(network: Network, queue: np.ndarray) -> np.ndarray:
    """[..., M] the queue a lane, less that a lane of the exit road."""
    return queue / network.lanes - network.exit_sum(queue) / network.exit_lanes


def by_phase(network: Network, values: np.ndarray) -> np.ndarray:
    """[..., S, P] without the movements that never stop, such as free right turns."""
    scores = network.phase_sum(values * ~network.always_green).round(3)
    return np.where(network.phase_mask, scores, -np.inf)


class MaxPressure(Agent):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._cyclic = network.timing.phase_order and CyclicForm(network, 1e-4)

    def _pressure(self, queue: np.ndarray) -> np.ndarray:
        return queue - self.network.exit_sum(queue)

    def act(self, obs: Observation) -> np.ndarray:
        scores = by_phase(self.network, self._pressure(obs["queue"]))
        return self._cyclic(scores, obs) if self._cyclic else scores.argmax(axis=-1)


class EfficientMP(MaxPressure):
    def _pressure(self, queue: np.ndarray) -> np.ndarray:
        return efficient_pressure(self.network, queue)
