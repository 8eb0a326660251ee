"""C-MP+, our own rule and not the paper's. docs/c-mp-plus.md has the tuning and the stability argument."""

import numpy as np

from cmp_gym.agents.base import Parameter, parameter, switch
from cmp_gym.agents.pressure import PressureAgent
from cmp_gym.traffic.features import Observation
from cmp_gym.traffic.network import Network
from cmp_gym.traffic.weights import queue_weight

LONGEST_WAIT = 300  # s; the cap keeps the term bounded, which the stability argument needs


class CoordinatedMPPlus(PressureAgent):
    def __init__(
        self,
        network: Network,
        onward: Parameter = 0.5,
        arriving: Parameter = 0.6,
        waiting: Parameter = 0.7,
        room: Parameter = 0.5,
        queue: Parameter = 0.1,
        per_lane: bool = True,
        **shared: bool,
    ) -> None:
        super().__init__(network, **shared)
        self.arriving, self.waiting = parameter("arriving", arriving), parameter("waiting", waiting)
        self.room, self.queue = parameter("room", room), parameter("queue", queue)
        meets_a_signal = network.downstream(np.ones(network.n_movements, np.float32))
        self.nearness = 1 + parameter("onward", onward) * meets_a_signal
        # The saturation flow has the lanes in it already, so a wide road's vehicles would count twice over.
        self.lanes = network.lanes.astype(np.float32) if switch("per_lane", per_lane) else np.float32(1)

    def weight(self, obs: Observation) -> np.ndarray:
        network = self.network
        soon = (
            self.nearness * obs["position"]  # vehicles by nearness to the line, more if they go on to a signal
            + self.arriving * obs["approaching"]  # those that would have to stop within this interval
            + self.waiting * np.minimum(obs["wait"], LONGEST_WAIT) / 60  # the longest wait, in minutes
            - self.room * network.downstream(obs["count"] - obs["position"])  # vehicles just past the junction
        )
        return soon / self.lanes + self.queue * queue_weight(network, obs["queue"])  # eq. 1 on stopped vehicles
