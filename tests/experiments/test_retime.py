"""cmp-gym retime, and its folder as an agent."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import metrics, plain_sumo, write_yaml
from networks import build

from cmp_gym import InputError, make_agent

WESTWARD = (
    '<flow id="w" from="right0B0" to="A0left0" end="400" probability="0.2"/>'
    '<flow id="a" from="top0A0" to="A0bottom0" end="400" probability="0.08"/>'
    '<flow id="b" from="top1B0" to="B0bottom1" end="400" probability="0.08"/>'
)


def test_a_plan_is_a_green_wave_that_plain_sumo_runs_alike(cli, make, tmp_path):
    path = build(tmp_path, WESTWARD, **{"grid.length": 250})
    command = "retime a.sumocfg --set protocol=street --runs 300 --seeds 2 --jobs 1 --out plan"
    code, printed = cli(command)
    assert code == 0 and "retimed" in printed, printed
    means = pd.read_csv("plan/on-sumo/episodes.csv").groupby("agent").delay_s.mean()
    assert means["retimed"] < 0.8 * means["native"] and (tmp_path / "plan/time-space.png").exists()

    sheet = pd.read_csv("plan/timing.csv")
    assert (sheet.groupby("signal").split_s.transform("sum") == sheet.cycle_s).all() and sheet.green_s.min() >= 7
    main = sheet[sheet.movements.str.contains("WBT")].set_index("signal")
    assert (main.start_s["A0"] - main.start_s["B0"]) % main.cycle_s["A0"] == pytest.approx(250 / 13.9, abs=9)

    ours = metrics(make(path, protocol="street", decision_interval=1, red_extension=0), "plan")
    options = {"configuration-file": path, "additional-files": tmp_path / "plan/plan.add.xml", "seed": 0}
    lost = [float(trip["timeLoss"]) + float(trip["departDelay"]) for trip in plain_sumo(tmp_path, **options)]
    assert ours["overruled"] <= 2 and ours["delay_s"] == pytest.approx(np.mean(lost), rel=0.1)

    before = (tmp_path / "plan/plan.yaml").read_bytes()
    assert "other settings" in cli(command, "--set min_green=9")[1]
    assert cli(command)[0] == 0 and (tmp_path / "plan/plan.yaml").read_bytes() == before


def test_a_study_retimes_each_case(cli, tmp_path):
    keys = {"scenarios": "arterial", "settings": {"signals": 2, "horizon": 120}, "agents": ["fixed-time"]}
    write_yaml(tmp_path / "s.yaml", **keys, retime=True, engine="fast", seeds=2)
    code, printed = cli("study s.yaml --jobs 1 --out r")
    (plan,) = tmp_path.glob("r/plans/*/plan.yaml")
    assert code == 0 and "retimed" in printed and list(yaml.safe_load(plan.read_text())["signals"]) == ["J1", "J2"]


def test_a_plan_written_by_hand_runs_as_written_or_says_why_not(make, tmp_path):
    env = make(engine="fast", signals=1, decision_interval=1, horizon=100)

    def agent(name="J1", **plan):
        return make_agent(write_yaml(tmp_path / "plan.yaml", signals={name: plan}), env)

    act = agent(phases=[0, 2], splits=[30, 20], offset=5).act
    asked = [act({"time": np.array([float(t)])})[0] for t in range(50)]
    assert asked == [2] * 2 + [0] * 30 + [2] * 18  # each is asked for one yellow before its green
    with pytest.raises(InputError, match="minimum green and clearance take 6 s"):
        agent(phases=[0, 2], splits=[30, 5])
    with pytest.raises(InputError, match="fits the network that it was made for"):
        agent("X", phases=[0, 2], splits=[30, 20])
