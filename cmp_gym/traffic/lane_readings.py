"""What is measured for each stop-line lane, on request. Engines only list the vehicles that their sensors see."""

from typing import NamedTuple

import numpy as np

from cmp_gym.traffic.chance import normal
from cmp_gym.traffic.features import STOPPED_SPEED
from cmp_gym.traffic.network import Network

LANE_FEATURES = (
    "lane_count",
    "lane_queue",
    "lane_running",
    "lane_wait",
    "lane_sms",
    "lane_front",
    "lane_middle",
    "lane_rear",
)
_COUNT, _SMS = LANE_FEATURES.index("lane_count"), LANE_FEATURES.index("lane_sms")


class Sighted(NamedTuple):
    """The connected vehicles within sensing range in all environments, one entry each."""

    env: np.ndarray
    movement: np.ndarray
    lane: np.ndarray  # index into Network.lane_ids; -1 on any other lane
    distance: np.ndarray  # m to the stop line
    speed: np.ndarray  # m/s
    stopped_for: np.ndarray  # s
    key: np.ndarray  # uint64, of its random numbers


def with_noise(seen: Sighted, noise: float, seeds: np.ndarray, now: float) -> Sighted:
    """The same errors as in the movements' readings."""
    error = normal(seeds[seen.env], seen.key, np.array([1000 * now], np.uint64))
    return seen._replace(speed=np.maximum(seen.speed + noise * error, 0))


def lane_readings(seen: Sighted, network: Network, batch: int, running_range: float | None) -> np.ndarray:
    """[len(LANE_FEATURES), B, L]. A vehicle that is not yet on such a lane is shared among its movement's."""
    n_lanes, movement = len(network.lane_ids), seen.movement
    width = n_lanes + network.n_movements
    placed = (seen.lane >= 0) & (network.lane_signal[seen.lane] == network.signal[movement])
    bins = seen.env * width + np.where(placed, seen.lane, n_lanes + movement)
    free_speed, moving = network.free_speed[movement], seen.speed >= STOPPED_SPEED
    running = moving & (seen.distance <= (running_range or network.timing.decision_interval * free_speed))
    third = np.minimum(3 * seen.distance / network.length[movement], 2).astype(int)
    weights = (None, ~moving, running, seen.stopped_for, seen.speed / free_speed, third == 0, third == 1, third == 2)
    totals = np.array([np.bincount(bins, w, batch * width) for w in weights], np.float32).reshape(-1, batch, width)
    out = totals[..., :n_lanes] + network.to_lanes(totals[..., n_lanes:])
    out[_SMS] = np.minimum(out[_SMS] / np.maximum(out[_COUNT], 1e-6), 1)
    return out
