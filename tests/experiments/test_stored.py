"""Result folders of earlier releases."""

import shutil

from helpers import ROOT

from cmp_gym.experiments.results import Folder


def test_a_stored_folder_of_format_1_opens_and_can_be_extended(cli, tmp_path):
    shutil.copytree(ROOT / "tests/stored/results-1", tmp_path / "old")
    code, printed = cli("report old")
    assert code == 0 and "50.7 ± 5.1" in printed
    settings = "--engine fast --jobs 1 --set signals=2 --set horizon=120"
    assert "Some episodes were run by" not in printed
    for _ in range(2):
        code, printed = cli("compare arterial --agents q-mp c-mp --seeds 3 --out old", settings)
        assert code == 0 and "Some episodes were run by cmp-gym 0.1.0" in printed
    assert len(Folder(tmp_path / "old").episodes) == 6


def test_a_stored_folder_of_an_imported_network_can_be_extended(cli, tmp_path):
    shutil.copytree(ROOT / "tests/stored/imported-1", tmp_path / "old")
    before = Folder(tmp_path / "old").episodes
    assert cli("compare cologne1 --agents c-mp --seeds 2 --set horizon=60 --jobs 1 --out old")[0] == 0
    after = Folder(tmp_path / "old").episodes
    assert len(after) == 2 and after[:1].equals(before)
