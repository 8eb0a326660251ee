import os
import signal

import numpy as np
import psutil
import pytest
from helpers import NETS, last_info, metrics, movement, plain_sumo, steps, until

from cmp_gym import InputError, SimulationError
from cmp_gym.scenarios.generated.sumo_files import routes_file


def mean(trips, *keys):
    return np.mean([sum(float(trip[key]) for key in keys) for trip in trips])


def test_travel_time_and_delay_are_sumos_own(make, tmp_path):
    env = make(signals=2, horizon=600, demand=6000)  # enough to queue outside
    (tmp_path / "net.xml").write_bytes(env._simulation.engine._input.files["net.xml"])
    (tmp_path / "routes.xml").write_bytes(routes_file(env._scenario.road, 3))
    trips = plain_sumo(tmp_path, **{"net-file": tmp_path / "net.xml", "route-files": tmp_path / "routes.xml"}, end=600)
    ours = metrics(env, "native", 3)
    assert (ours["vehicles"], ours["finished"]) == (len(trips), sum(float(t["arrival"]) >= 0 for t in trips))
    assert ours["travel_time_s"] == pytest.approx(mean(trips, "duration", "departDelay"))
    assert ours["delay_s"] == pytest.approx(mean(trips, "timeLoss", "departDelay"))
    assert any(float(trip["depart"]) < 0 for trip in trips)


@pytest.mark.parametrize("name", ["cologne1", "cologne8", "ingolstadt1"])
def test_native_gives_plain_sumos_delay(make, tmp_path, name):
    env = make(name, horizon=900, decision_interval=10, yellow=3, all_red=0)
    config = {"configuration-file": NETS / "RESCO" / name / f"{name}.sumocfg", "end": env._scenario.road.begin + 900}
    trips = [
        t for t in plain_sumo(tmp_path, **config, seed=2) if float(t["depart"]) >= 0 or float(t["departDelay"]) > 0
    ]
    assert metrics(env, "native", 2)["delay_s"] == pytest.approx(mean(trips, "timeLoss", "departDelay"))


def test_the_arterial_has_no_collision_and_strands_nobody(make):
    result = metrics(make(signals=3, horizon=1500, demand_profile={900: 0}, demand="high", max_red=120))
    assert result["finished"] == result["vehicles"] > 1000 and result["collisions"] == result["teleports"] == 0


def test_actuated_is_not_native_and_neither_mixes_with_an_agent(make):
    env = make("cologne1", horizon=300)
    assert metrics(env, "actuated")["delay_s"] != metrics(env, "native")["delay_s"]
    next(steps(env, "native"))
    with pytest.raises(InputError, match="whole episodes"):
        env.step([0])


def test_buses_stop_and_carry_their_riders(make):
    line = {"origin": "W", "destination": "E", "headway": 100, "stops": ["J1"], "occupancy": 30}
    road = {"signals": 2, "demand": 0, "horizon": 600}
    short, long = (metrics(make(**road, bus_lines=[line | {"dwell": dwell}]), lambda obs: [0, 0]) for dwell in (10, 30))
    assert short["vehicles"] == 6 and "corridor_travel_time_s" not in short
    assert long["bus_travel_time_s"] - short["bus_travel_time_s"] == pytest.approx(20, abs=4)
    env = make(**road, bus_lines=[line])
    assert max(obs["persons"][movement(env.network, "W J1 J2")] for obs, _ in steps(env)) == 30


def test_person_delay_weighs_by_occupancy(make):
    bus = {"origin": "N1", "destination": "S1", "headway": 60}
    env = make(signals=1, horizon=300, demand=700, major_straight_share=1, major_ratio=1e6, bus_lines=[bus])
    result = last_info(env, lambda obs: [0])["metrics"]
    cars, bus_delay = result["vehicles"] - 5, result["delay_s"] * result["vehicles"] / 5  # cars lose almost nothing
    assert result["person_delay_s"] == pytest.approx(bus_delay * 5 * 40 / (5 * 40 + 1.5 * cars), rel=0.1)


def test_a_dead_sumo_is_an_error_and_the_next_reset_works(make):
    env = make(signals=1, horizon=60)
    expected = metrics(env)
    env.reset(seed=0)
    env._simulation.engine._process._process.kill()
    with pytest.raises(SimulationError, match="SUMO process died"):
        env.step([0])
    assert metrics(env) == expected


@pytest.mark.parametrize("ending", ["env.close(); input()", "raise KeyError", "input()"])
def test_nothing_outlives_close_an_exception_or_a_kill(start, tmp_path, ending):
    code = f"import gymnasium as gym, cmp_gym; env = gym.make('cmp_gym/Arterial-v0', signals=1); env.reset(); print(flush=True); input(); {ending}"  # noqa: E501
    (scratch := tmp_path / "scratch").mkdir()
    parent = start("-c", code, stdin=-1, env=os.environ | {"TMPDIR": str(scratch)})
    parent.stdout.readline()
    children = psutil.Process(parent.pid).children(recursive=True)
    assert children and list(scratch.iterdir())
    print(file=parent.stdin, flush=True)
    if ending == "input()":
        parent.send_signal(signal.SIGKILL)
    until(lambda: not list(scratch.iterdir()) and all(not c.is_running() or c.status() == "zombie" for c in children))
    parent.stdin.close()


def test_sumo_gui_without_a_display_is_a_clear_error(make, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setattr("sys.platform", "linux")
    with pytest.raises(InputError, match="needs a display"):
        make(render_mode="human")
