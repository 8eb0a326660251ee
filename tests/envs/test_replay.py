from contextlib import closing

import numpy as np
import pytest
from helpers import last_info

from cmp_gym import make_agent
from cmp_gym.agents.episodes import play
from cmp_gym.envs.replay import UNIT
from cmp_gym.envs.simulation import Simulation
from cmp_gym.reporting.scenes import _fit_to_page


def places(replay):
    """A row for each sample: its time, x and y."""
    parts = np.split(replay.steps.T.astype(int), replay.tracks[:, 1].cumsum()[:-1])
    return np.concatenate(
        [
            np.column_stack([replay.start + first + np.arange(length), (xy + steps.cumsum(axis=0)) * UNIT])
            for (first, length, *xy), steps in zip(replay.tracks, parts, strict=True)
        ]
    )


@pytest.mark.parametrize("engine", ["sumo", "fast"])
def test_a_replay_is_the_middle_of_the_trajectories_and_changes_no_result(make, engine):
    road = {"engine": engine, "signals": 1, "demand": 900, "horizon": 700}
    info = last_info(make(**road, record="trajectories"), "d-mp")
    with closing(Simulation(make(**road)._scenario, engine)) as simulation:
        simulation.replayed = [0]
        (result,) = play(simulation, make_agent("d-mp", simulation.network), [0])
    replay, rows = result["replay"], info["trajectories"].query("50 < time <= 650")
    assert (
        result["metrics"] == pytest.approx(info["metrics"])
        and (replay.aspects == info["signals"].to_numpy()[50:650]).all()
    )
    assert np.sort(places(replay), axis=0) == pytest.approx(
        np.sort(rows[["time", "x", "y"]], axis=0), abs=UNIT / 2 + 1e-3
    )

    (_, shorter), _ = _fit_to_page({"a": replay, "b": replay}, len(rows))
    assert len(shorter.aspects) == 300 and (places(shorter) == places(replay)[places(replay)[:, 0] <= 350]).all()
