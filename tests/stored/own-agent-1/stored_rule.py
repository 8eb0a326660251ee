from pathlib import Path

import numpy as np


class Held:
    def __init__(self, network, path):
        self.action = np.full(network.n_signals, int(Path(path).read_text()))

    def act(self, obs):
        return self.action
