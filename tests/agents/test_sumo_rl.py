"""Our agents and observations inside an unmodified sumo-rl environment."""

import numpy as np
import pytest
from helpers import NETS

import cmp_gym

FOLDER = NETS / "2way-single-intersection"


def environment(**options):
    observation_class = cmp_gym.SumoRlObservation  # this also lets sumo_rl be imported
    from sumo_rl import SumoEnvironment

    files = {
        "net_file": str(FOLDER / "single-intersection.net.xml"),
        "route_file": str(FOLDER / "single-intersection-vhvh.rou.xml"),
    }
    return SumoEnvironment(
        **files, num_seconds=200, sumo_seed=0, sumo_warnings=False, observation_class=observation_class, **options
    )


@pytest.mark.parametrize(("name", "single"), [("c-mp", True), ("tt-mp", False)])
def test_a_pressure_agent_beats_never_switching(name, single):
    env, waited = environment(single_agent=single), []
    agent = cmp_gym.SumoRlAgent(name, env)
    for act in (agent.act, lambda: 0 if single else dict.fromkeys(env.ts_ids, 0)):
        env.reset()
        while env.sim_step < 200:
            env.step(act())
        waited.append(sum(map(env.sumo.vehicle.getWaitingTime, env.sumo.vehicle.getIDList())))
    env.close()
    assert waited[0] < waited[1] / 3


def test_the_observation_matches_the_vehicles():
    env = environment(single_agent=True)
    env.reset()
    for _ in range(12):
        obs = env.step(0)[0]
    (signal,), vehicle = env.traffic_signals.values(), env.sumo.vehicle
    speeds = [
        [vehicle.getSpeed(v) for v in vehicle.getIDList() if vehicle.getLaneID(v) == lane] for lane in signal.lanes
    ]
    count, queue, sms = obs[signal.num_green_phases :].reshape(3, -1)
    assert obs in env.observation_space and count.tolist() == list(map(len, speeds))
    assert queue.tolist() == [sum(v < 0.1 for v in lane) for lane in speeds] and queue.any()
    assert sms == pytest.approx([min(np.mean(lane or 0) / 13.9, 1) for lane in speeds], abs=0.01)
    env.close()
