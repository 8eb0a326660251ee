"""The fuel model of the paper's Table 1."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from cmp_gym.scenarios.settings import Settings

# The paper gives no thresholds between the states.
IDLE_SPEED = np.float32(0.1)  # m/s
CRUISE_BAND = np.float32(0.1)  # m/s²


class FuelModel(NamedTuple):
    """Constants in ml/s, with speeds in m/s."""

    idle: np.float32
    c1: np.float32
    c2: np.float32
    constant: np.float32
    linear: np.float32
    cubic: np.float32


def fuel_model(settings: "Settings") -> FuelModel:
    # Cruising is K1·(1 + v³/(2·Vm³)) + K2·v, with v in km/h.
    cubic = settings.fuel_k1 * 3.6**3 / (2 * settings.fuel_vm**3)
    cruising = (settings.fuel_k1, settings.fuel_k2 * 3.6, cubic)
    return FuelModel(*map(np.float32, (settings.fuel_idle, settings.fuel_c1, settings.fuel_c2, *cruising)))


def fuel_rate(model: FuelModel, speed: Any, acceleration: Any) -> Any:
    """ml/s. Free of branches, so that it serves arrays and compiled code alike."""
    accelerating = acceleration > CRUISE_BAND
    cruising = (abs(acceleration) <= CRUISE_BAND) & (speed >= IDLE_SPEED)
    cruise = model.constant + speed * (model.linear + model.cubic * speed * speed)
    extra = model.c1 + model.c2 * acceleration * speed - model.idle
    return model.idle + accelerating * extra + cruising * (cruise - model.idle)
