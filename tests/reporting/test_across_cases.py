import numpy as np
import pandas as pd
import pytest

from cmp_gym.experiments.analysis.across_cases import clear_leader, interquartile_mean, profile
from cmp_gym.experiments.analysis.results import Folder
from cmp_gym.reporting.across_cases import performance_profiles

STUDY = """
version: 1
scenarios: [arterial]
settings: {signals: 2, horizon: 300}
vary: {demand: [1500, 2500]}
agents: ["fixed-time=fixed-time:cycle=200", my_rule&co=c-mp-plus]
engine: fast
seeds: 3
"""


def test_the_interquartile_mean_and_the_profile_by_hand():
    scores = np.array([[1, 2, 3, 100, np.nan], [4, 5, 6, 7, np.nan]])
    mean, low, high = interquartile_mean(scores)
    assert mean == (3 + 4 + 5 + 6) / 4 and low < mean < high
    assert profile(scores, np.array([0.5, 4, 100])).tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(("rival", "leader"), [([11, 21.1, 30.9], "a"), ([13, 19, 31], None)])
def test_a_lead_counts_only_if_its_paired_interval_excludes_zero(rival, leader):
    values = {name: pd.DataFrame({name: own}) for name, own in {"a": [10, 20, 30], "b": rival}.items()}
    assert clear_leader(values, True) == leader and clear_leader(values, False) == (leader and "b")


@pytest.mark.figures
def test_a_report_gives_one_booktabs_table_of_the_metrics_asked_for(cli, tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)
    assert cli("study study.yaml --out out --jobs 1")[0] == 0
    code, printed = cli("report out --metrics delay_s vehicles --latex")
    table = (tmp_path / "out/table.tex").read_text()
    assert code == 0 and printed.startswith(table) and table.count(r"\begin{tabular}{lrr}") == 1
    rows = [line for line in table.splitlines() if line.startswith(r"my\_rule\&co")]
    delay = pd.read_csv(tmp_path / "out/episodes.csv").query("agent != 'fixed-time'").groupby("case")["delay_s"].mean()
    assert [row.count(r"\textbf") for row in rows] == [2, 0] and rf"\textbf{{{delay.iloc[0]:.1f} $\pm$" in rows[0]
    assert (tmp_path / "out/figures/profiles.png").exists() and (
        tmp_path / "out/tables/interquartile-means.md"
    ).exists()
    (ax,) = next(performance_profiles(Folder(tmp_path / "out"))).figure.axes
    assert sum(1 < tick < min(ax.get_xlim()[1], 2) for tick in ax.get_xticks()) >= 2
    assert "Did you mean 'delay_s'" in cli("report out --metrics delay")[1]
