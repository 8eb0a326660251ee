"""Programs and files of earlier releases. Each release itself wrote what is in its folder of ``stored``."""

import json
import runpy
import shutil
import sys

import pandas as pd
import pytest
from helpers import ROOT

from cmp_gym.experiments.analysis.results import Folder
from cmp_gym.training import train

STORED = ROOT / "tests/stored"


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0", "0.4.0"])
def test_every_released_name_flag_setting_and_argument_remains(release):
    old = json.loads((STORED / f"release-{release}/interface.json").read_text())
    new = runpy.run_path(str(STORED / "interface.py"))["interface"]()
    assert set(old.pop("names").split()) - set(new["names"].split()) == set()
    for name, text in old.items():
        before, now = text.split(), new[name].split()
        by_position = [own.strip("?") for own in before if own[0] != "*"]
        assert [own.strip("?") for own in now][: len(by_position)] == by_position, name
        assert {own.strip("*?") for own in before} <= {own.strip("*?") for own in now}, name
        assert {own.strip("*") for own in now if own[-1] != "?"} <= {own.strip("*") for own in before}, name


def test_a_program_for_the_first_release_prints_what_it_printed(capsys):
    runpy.run_path(str(STORED / "release-0.2.0/program.py"))
    assert capsys.readouterr().out == (STORED / "release-0.2.0/printed.txt").read_text()


@pytest.fixture
def project(cli, tmp_path):
    """An imported street, its plan, a trained run, an agent file, a study file and that study's results."""
    shutil.copytree(STORED / "release-0.3.0", tmp_path, dirs_exist_ok=True)
    yield Folder(tmp_path / "results").episodes
    sys.modules.pop("my_rules", None)


def test_a_project_of_the_second_release_gives_its_results_again(project, cli, tmp_path):
    code, printed = cli("study study.yaml --out again --jobs 1")
    assert code == 0, printed
    columns = ["agent", "vehicles", "finished", "travel_time_s", "delay_s", "max_wait_s"]
    pd.testing.assert_frame_equal(Folder(tmp_path / "again").episodes[columns], project[columns], rtol=1e-4)


def test_its_results_open_with_their_replays_and_take_more_seeds(project, cli, tmp_path):
    code, printed = cli("study study.yaml --out results --seeds 2 --jobs 1")
    assert code == 0 and "Some episodes were run by cmp-gym 0.3.0" in printed, printed
    after = Folder(tmp_path / "results").episodes
    assert len(after) == 10 and after.query("seed == 0")["delay_s"].tolist() == project["delay_s"].tolist()
    assert "damaged" not in printed


def test_its_interrupted_training_of_the_generalist_goes_on(project, tmp_path):
    sizes = {"worlds": 2, "at_once": 2, "n_steps": 8, "minibatches": 2}
    keys = {"samples": 600, "envs": 2, "hidden": 4, "evaluations": 3, "validation_seeds": 1, "horizon": 240}
    before = pd.read_csv(tmp_path / "interrupted/curve.csv")
    after = pd.read_csv(train("generalist", out=tmp_path / "interrupted", hyperparameters=sizes, **keys) / "curve.csv")
    assert after.head(1).equals(before) and after["samples"].max() >= 600
