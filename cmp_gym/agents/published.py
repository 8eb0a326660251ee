"""The pressure rules of the CityFlow benchmark, as the code of Zhang et al. (2022) has them.

They weigh stopped vehicles, know no turn ratios or lost time, and take the first phase in a tie.
"""

import numpy as np

from cmp_gym.agents.base import Agent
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
    def act(self, obs: Observation) -> np.ndarray:
        queue = obs["queue"]
        return by_phase(self.network, queue - self.network.exit_sum(queue)).argmax(axis=-1)


class EfficientMP(Agent):
    def act(self, obs: Observation) -> np.ndarray:
        return by_phase(self.network, efficient_pressure(self.network, obs["queue"])).argmax(axis=-1)
