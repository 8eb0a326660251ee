import gzip
import json

import numpy as np
import pandas as pd
import pytest
from cityflow_files import crossroads, flow
from helpers import ROOT, write_yaml
from scipy import stats

import cmp_gym
from cmp_gym.experiments.analysis.statistics import across_runs, estimate

RUNS = sorted(ROOT.glob("agents/dqn/seed-*"))
SMALL = {"seeds": 3, "engine": "fast", "jobs": 1, "signals": 2, "horizon": 300}


def test_the_interval_of_a_pool_by_hand():
    runs = pd.DataFrame([[10.0, 12, 17]])
    assert across_runs(runs)[:2] == pytest.approx(estimate([10, 12, 17])[:2])  # one seed: Student's, over the runs
    rivals = pd.DataFrame([[8.0, 9]])
    welch = stats.ttest_ind([10, 12, 17], [8, 9], equal_var=False).confidence_interval()
    assert (across_runs(runs, rivals).low, across_runs(runs, rivals).high) == pytest.approx(welch)
    # Runs and seeds each spread by ±1: the variances of the means are 1 + 1, on 2 degrees of freedom.
    assert across_runs(pd.DataFrame([[0.0, 2], [2, 4]]))[:2] == pytest.approx((2, stats.t.ppf(0.975, 2) * 2**0.5))


def test_intervals_cover_the_truth_when_runs_differ():
    rng = np.random.default_rng(0)
    found = [across_runs(pd.DataFrame(rng.normal(0, 3, 3) + rng.normal(0, 1, (10, 1)))) for _ in range(300)]
    assert 0.9 < np.mean([own.low < 0 < own.high for own in found]) < 0.99


def test_runs_that_share_a_name_share_a_row():
    result = cmp_gym.compare("arterial", {"rule": "c-mp:beta=2", "learned": RUNS}, **SMALL)
    rows = result.summary.query("metric == 'delay_s'").set_index("agent")
    episodes = result.episodes.query("agent != 'rule'")
    assert list(rows.index) == ["rule", "learned"] and len(episodes) == 9
    assert rows.loc["learned", "mean"] == pytest.approx(episodes["delay_s"].mean())
    assert rows.loc["learned", "ci95"] > 0 and "the runs of learned (3)" in repr(result)


def test_every_way_to_name_them(cli, tmp_path):
    folder, small = ROOT / "agents/dqn", "--engine fast --seeds 1 --jobs 1 --set signals=1 --set horizon=30 --out r"
    (tmp_path / "lr=1").mkdir()
    (tmp_path / "lr=1/policy.npz").write_bytes((RUNS[0] / "policy.npz").read_bytes())
    agents = [f"a={folder}", f"b={folder}/seed-*", f"c={RUNS[0]}", f"c={RUNS[1]}", "d=c-mp:beta=2", "lr=1"]
    assert cli("compare arterial", small, "--agents", agents)[0] == 0
    assert list(pd.read_csv(tmp_path / "r/summary.csv")["agent"].unique()) == ["a", "b", "c", "d", "lr=1"]
    assert cli("compare arterial", small, "--agents", agents, "--redo c")[0] == 0
    assert set(pd.read_csv(tmp_path / "r/replaced/episodes-1.csv")["agent"]) == {"c#1", "c#2"}
    assert "nothing matches" in cli("compare arterial --agents x=runs/*")[1]


@pytest.mark.figures
def test_a_study_imports_trains_and_sets_its_figures_beside_published_ones(cli, tmp_path):
    (tmp_path / "data/deep").mkdir(parents=True)
    (tmp_path / "data/deep/net.json.gz").write_bytes(gzip.compress(json.dumps(crossroads()).encode()))
    (tmp_path / "data/flow.json").write_text(json.dumps([flow("WC CE", 0, 60, 5), flow("NC CS", 0, 60, 7)]))
    imports = {name: {"source": "net.json", "demand": file} for name, file in (("a", "flow.json"), ("b", "no.json"))}
    training = {"methods": ["mine=colight"], "runs": 2, "keys": {"samples": 300, "evaluations": 1, "envs": 2}}
    keys = {"settings": {"protocol": "cityflow", "horizon": 90}, "agents": ["native"], "seeds": 1, "engine": "fast"}
    published = {"source": "a paper", "cases": ["a"], "figures": {"native": [100], "mine": [50]}}
    keys |= {"imports": imports, "training": training, "published": published, "metrics": ["approach_time_s"]}
    write_yaml(tmp_path / "s.yaml", scenarios=["a", "b"], **keys)
    code, printed = cli("study s.yaml --data data --out r --jobs 1")
    assert code == 0 and "Over whole trips" in printed and "That leaves out" not in printed, printed
    episodes = pd.read_csv(tmp_path / "r/episodes.csv")
    assert episodes["agent"].tolist() == ["native", "mine#1", "mine#2"]
    error = f"{episodes['approach_time_s'][0] - 100:+.1f}%".replace("-", "−")
    assert error in (tmp_path / "r/tables/published.md").read_text()
    assert (tmp_path / "r/runs/a/mine/seed-1000001/policy.npz").exists()
    assert "the runs of mine (2)" in cli("study s.yaml --data data --out r --jobs 1 --runs 0")[1]
    assert "--data" in cli("study cityflow")[1] and "lacks this study's files" in cli("study cityflow --data data")[1]


def test_a_summary_of_approach_time_counts_the_vehicles_that_never_entered(cli, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(crossroads()))
    (tmp_path / "flow.json").write_text(json.dumps([flow("WC CE", 0, 60, 1)] * 4))
    keys = {"settings": {"protocol": "cityflow", "horizon": 90}, "agents": ["native"], "seeds": 1, "engine": "fast"}
    keys |= {"imports": {"a": {"source": "net.json", "demand": "flow.json"}}, "metrics": ["approach_time_s"]}
    write_yaml(tmp_path / "s.yaml", scenarios=["a"], **keys)
    code, printed = cli("study s.yaml --data . --out r --jobs 1")
    assert code == 0, printed
    left_out = pd.read_csv(tmp_path / "r/episodes.csv")["never_entered"][0]
    assert left_out > 1 and f"That leaves out {left_out:.0f} vehicles that never entered" in printed, printed
