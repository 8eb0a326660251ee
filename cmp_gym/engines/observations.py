"""Where the parts of an observation lie in the one array that the core writes."""

import numpy as np

from cmp_gym.traffic.features import FEATURES, Observation
from cmp_gym.traffic.network import Network


class ObservationLayout:
    """See ``core/measurement/observation.hpp``. Unless ``batched``, the arrays of a batch of one have no axis B."""

    def __init__(self, network: Network, batch: int, batched: bool = True) -> None:
        self._batch, self._phase_mask = batch, network.phase_mask
        self.shape = (batch, -1) if batched else (-1,)
        self._readings_shape = len(FEATURES), *self.shape
        self._readings = slice(0, len(FEATURES) * batch * network.n_movements)
        widths = {"phase": network.n_signals, "phase_age": network.n_signals, "time": 1}
        if network.timing.restricts:
            widths["allowed"] = network.phase_mask.size
        self.size, self._signals = self._readings.stop, {}
        for name, width in widths.items():
            self._signals[name] = slice(self.size, self.size + batch * width)
            self.size += batch * width

    def at_reset(self) -> np.ndarray:
        """An empty road, on which every phase is allowed."""
        values = np.zeros(self.size, np.float32)
        if "allowed" in self._signals:
            values[self._signals["allowed"]] = np.tile(self._phase_mask.ravel(), self._batch)
        return values

    def readings(self, values: np.ndarray) -> np.ndarray:
        """[F, B, M], as a view."""
        return values[self._readings].reshape(self._readings_shape)

    def signals(self, values: np.ndarray) -> Observation:
        """The controller's part [B, ...], as views."""
        if len(self.shape) == 1:
            return {name: values[part] for name, part in self._signals.items()}
        return {name: values[part].reshape(self.shape) for name, part in self._signals.items()}
