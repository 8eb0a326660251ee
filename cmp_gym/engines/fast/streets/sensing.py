"""Counts the cars at the end of a step."""

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

from cmp_gym.engines.fast.compiling import kernel
from cmp_gym.engines.fast.measuring import STOPPED, Reading, count, noisy
from cmp_gym.engines.fast.streets.crossing import hand_in
from cmp_gym.engines.fast.streets.driving import FIRST, in_range
from cmp_gym.engines.fast.streets.state import Driving, Sensing, Traffic


@kernel
def count_cars(
    driving: Driving,
    sensing: Sensing,
    traffic: Traffic,
    seed: u64,
    now: float,
    standing: np.ndarray,
    queued: np.ndarray,
) -> None:
    cars, links, reach = traffic.cars, traffic.links, f32(sensing.interval) * driving.limit
    standing[:] = queued[:] = 0
    for i in range(FIRST, traffic.end[0]):
        hand_in(traffic, i)
        movement, line, speed = links.movement[i], cars.line[i], cars.speed[i]
        signalled, m = movement < len(standing), min(movement, u64(len(standing) - 1))
        inside = in_range(sensing, cars.position[i], line) & signalled
        standing[m] += inside & (speed < STOPPED)
        queued[m] += signalled & (speed < STOPPED)
        speed = noisy(speed, sensing.speed_noise, seed, u64(traffic.trips[links.trip[i]].key), now)
        car = Reading(
            cars.seen[i] * f32(inside), line - cars.position[i], speed, cars.stopped_for[i], sensing.occupancy
        )
        count(traffic.tally[movement], car, min(line, sensing.range), reach)
