"""The further inputs of generalist-v2, worked by hand, and what the shipped policy does with them."""

import numpy as np
import pytest
from helpers import metrics

from cmp_gym.agents.episodes import play
from cmp_gym.agents.learned.generalist.history import (
    ARRIVAL_TIMES,
    ARRIVALS,
    HISTORY_INPUTS,
    LONGEST_WAIT,
    SPLIT_FAILURES,
)
from cmp_gym.agents.learned.generalist.readings import Memory
from cmp_gym.agents.learned.generalist.sites import Sites
from cmp_gym.agents.loading.registry import resolve
from cmp_gym.envs.simulation import Simulation
from cmp_gym.envs.spaces import empty_observation
from cmp_gym.traffic.features import FEATURES
from cmp_gym.training.generated import generate_corridor

STUCK_ON, SILENT, GREEN_FOR, RED_FOR, LAST_GREEN = 3, 4, 16, 18, 20  # rows of a History


def fed(network, times, change):
    """A History after observations of an empty road, which ``change(obs, time)`` edits. With its rows at each time."""
    memory, rows = Memory(network, Sites(network)), []
    for time in times:
        obs = {key: own.astype(np.float32) for key, own in empty_observation(FEATURES, network, False, (1,)).items()}
        obs["time"][:] = time
        change(obs, time)
        rows.append(memory(obs)[-HISTORY_INPUTS:, 0])
    return memory.history, obs, np.array(rows)


def test_a_platoon_is_expected_after_the_free_flow_time(make):
    network = make(engine="fast", signals=2, spacing=400, decision_interval=2).network
    first, second = network.corridors[0].eastbound
    due = 10 + network.distances[0] / network.free_speed[second] + 2

    def ten_leave(obs, time):
        obs["outflow"][0, first] = 10 * (time == 10)

    times = np.arange(0, 60, 2)
    rows = fed(network, times, ten_leave)[2][:, ARRIVALS, second]
    vehicles = rows * np.sqrt(np.diff(ARRIVAL_TIMES)) * network.lanes[second]
    on_the_way = (times >= 10) & (times < due - 1)
    assert vehicles.sum(axis=1) == pytest.approx(10 * network.successors[first][second] * on_the_way, rel=1e-4)
    assert [vehicles[times == time].argmax() for time in (10, 20, 30, 38)] == [3, 2, 1, 0]


def test_it_times_each_movements_green_and_red_and_starts_afresh_with_the_clock(make):
    network = make(engine="fast", signals=1, decision_interval=5).network

    def ends_after_20_s(obs, time):
        obs["phase"][:] = 2 * (time > 20)

    rows = fed(network, [*range(0, 55, 5), 0], ends_after_20_s)[2][..., 1]  # straight on, in the first phase
    assert rows[4, GREEN_FOR] == pytest.approx(20 / 50) and rows[4, RED_FOR] == 0
    assert rows[10, [GREEN_FOR, RED_FOR, LAST_GREEN]] == pytest.approx([0, 30 / 60, 20 / 40])
    assert not rows[11].any()


def test_a_stuck_detector_shows_by_how_long_it_is_on_or_by_the_vehicles_that_it_has_missed(make):
    network = make(engine="fast", signals=1, sensing="detectors").network
    left, other = 3, 9  # turns with a lane of their own
    on, off = (np.flatnonzero(network.detector_lane == network.lanes_of[m][0]) for m in (left, other))

    def stuck(obs, time):
        obs["detector_occupancy"][0, on], obs["detector_gap"][0, off] = 1, time

    last = fed(network, range(0, 126, 6), stuck)[2][-1]
    assert last[STUCK_ON, [left, other]] == pytest.approx([120 / 150, 0])
    assert last[SILENT, [left, other]] == pytest.approx([0, 120 * network.flow[other] / 3600 / 8])


def test_a_queue_that_outlasts_its_greens_is_timed_until_its_detector_gaps_out(make):
    network = make(engine="fast", signals=1, sensing="detectors", decision_interval=5).network
    left = 3
    phase = network.best_phase[left]

    def discharges_for_150_s(obs, time):
        obs["phase"][:] = phase if time > 120 or 30 < time <= 60 else (phase + 1) % 4
        obs["detector_gap"][:] = 4 * (time > 150)

    *_, before, after = fed(network, range(0, 160, 5), discharges_for_150_s)[2][:, SPLIT_FAILURES, left]
    arrived = 150 * network.flow[left] / 3600
    assert before == pytest.approx([np.log1p(150 / 60), 0.5, np.log1p(60 / 30), arrived / 10], rel=1e-4)
    assert not after.any()


def test_a_queue_is_overdue_only_if_it_has_stood_without_its_green(make):
    network = make(engine="fast", signals=1).network

    def all_stand(obs, time):
        obs["wait"][:] = time

    history, obs, _ = fed(network, range(0, LONGEST_WAIT + 40, 10), all_stand)
    assert history.overdue(obs)[0].tolist() == (30 * ~network.served(np.zeros(1))).tolist()


def test_with_no_maximum_red_it_starves_no_lone_vehicle(make):
    env = make(engine="fast", signals=2, demand=3200, horizon=1800)
    assert metrics(env, "generalist-v2")["max_wait_s"] < 300 and metrics(env, "c-mp")["max_wait_s"] > 300


def test_a_batch_and_a_second_episode_change_nothing():
    scenario = generate_corridor(2, sensing="detectors", warmup=0, horizon=200)
    agent = resolve("generalist-v2").build(scenario.network)
    alone, batch = (play(Simulation(scenario, "fast", len(seeds)), agent, seeds)[0] for seeds in ([7], [7, 8, 9]))
    assert alone["metrics"] == pytest.approx(batch["metrics"], nan_ok=True)


def test_on_detectors_it_beats_actuated_control_and_the_first_generalist_on_corridors_that_it_has_not_seen():
    ratios = []
    for scenario in (generate_corridor(seed, sensing="detectors", warmup=0, horizon=900) for seed in range(4)):
        agents = [
            resolve(name).build(scenario.network) for name in ("generalist-v2", "generalist", "actuated-coordinated")
        ]
        own, *rivals = (play(Simulation(scenario, "fast"), agent, [0])[0]["metrics"]["delay_s"] for agent in agents)
        ratios.append(own / np.array(rivals))
    assert (np.log(ratios).mean(axis=0) < 0).all()
