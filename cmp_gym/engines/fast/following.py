"""Krauss car following, with time counted in steps: a car moves by its new speed, and brakes by ``decel`` a step."""

import numpy as np
from numpy import float32 as f32

from cmp_gym.engines.fast.compiling import kernel

ZERO, HALF, ONE, TWO = f32(0), f32(0.5), f32(1), f32(2)
MARGIN = f32(0.001)  # m, against rounding


@kernel
def braking_distance(speed: f32, decel: f32) -> f32:
    """(v − b) + (v − 2b) + ..., for as long as the terms are positive."""
    seconds = np.floor(speed * (ONE / decel))
    return seconds * (speed - HALF * decel * (seconds + ONE))


@kernel
def safe_speed(gap: f32, decel: f32, reaction: f32) -> f32:
    """The speed v for which v · reaction + braking_distance(v) = gap."""
    gap = max(gap - MARGIN, ZERO)
    lag = reaction - HALF
    seconds = np.floor(np.sqrt(lag * lag + gap * (TWO / decel)) - lag)  # of full braking
    return (gap + HALF * decel * seconds * (seconds + ONE)) / (seconds + reaction)


@kernel
def approach_speed(distance: f32, target: f32, decel: f32) -> f32:
    """The highest speed from which a car can slow to ``target`` within ``distance``."""
    last = target + HALF * decel
    return max(target, np.sqrt(last * last + TWO * decel * max(distance - target, ZERO)) - HALF * decel)


@kernel
def slowing_speed(distance: f32, target: f32, decel: f32) -> f32:
    """The same in whole steps of braking, which is what decides the speeds in short junctions."""
    last = target + HALF * decel
    steps = np.floor((np.sqrt(last * last + TWO * decel * distance) - last) / decel)
    spare = max(distance - (steps + ONE) * (target + HALF * decel * steps), ZERO)
    return target + (steps * decel + spare / (steps + ONE)) * f32(distance >= target)


@kernel
def speed_after(distance: f32, speed: f32, accel: f32) -> f32:
    return np.sqrt(speed * speed + TWO * accel * distance)
