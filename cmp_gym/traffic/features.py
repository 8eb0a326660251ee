"""What is measured for each movement. Both engines fill one row per feature, in this order."""

from typing import NamedTuple

import numpy as np

# Name → array. Per movement [..., M]; "phase" and "phase_age" [..., S]; "time" [..., 1].
Observation = dict[str, np.ndarray]

FEATURES = (
    "count",
    "queue",
    "sms",
    "position",
    "near",
    "approaching",
    "wait",
    "persons",
    "vehicle_seconds",
    "delay",
    "outflow",
)
COUNT, QUEUE, SMS, POSITION, NEAR, APPROACHING, WAIT, PERSONS = range(8)
VEHICLE_SECONDS, DELAY, OUTFLOW = range(8, len(FEATURES))
SUMMED = slice(VEHICLE_SECONDS, None)  # totals over the step; the others are snapshots at its end

STOPPED_SPEED = 0.1  # m/s, SUMO's threshold for a halt
NEAR_DISTANCE = 50.0  # m
QUEUE_GAP = 10.0  # m; a standing vehicle this close behind another is held up by it


class Sensed(NamedTuple):
    """The vehicles within sensing range, one entry each."""

    movement: np.ndarray
    distance: np.ndarray  # m to the stop line
    speed: np.ndarray  # m/s
    stopped_for: np.ndarray  # s
    persons: np.ndarray
    seen: np.ndarray  # 1 if connected, else 0


def snapshots(sensed: Sensed, length: np.ndarray, free_speed: np.ndarray, interval: float) -> np.ndarray:
    """Readings [F, M] with the totals over the step left at 0. The fast engine has its own compiled copy."""
    movement, distance, speed, stopped_for, persons, seen = sensed
    moving = speed >= STOPPED_SPEED

    def total(values: np.ndarray | float) -> np.ndarray:
        return np.bincount(movement, seen * values, len(length))

    out = np.zeros((len(FEATURES), len(length)), np.float32)
    out[COUNT] = total(1.0)
    out[QUEUE] = total(~moving)
    out[SMS] = np.minimum(total(speed) / (np.maximum(out[COUNT], 1) * free_speed), 1)
    out[POSITION] = total(np.maximum(1 - distance / length[movement], 0))
    out[NEAR] = total(distance <= NEAR_DISTANCE)
    out[APPROACHING] = total(moving & (distance <= interval * free_speed[movement]))
    np.maximum.at(out[WAIT], movement, (seen * stopped_for).astype(np.float32))
    out[PERSONS] = total(persons)
    return out
