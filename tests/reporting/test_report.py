"""The report and its tables."""

import csv
import os
import shutil
import subprocess

import pandas as pd
import pytest

import cmp_gym
from cmp_gym.experiments.results import Folder

NAME = "=1+1 <img src=x onerror=\"document.title='run'\"> $\\frac & 50%_|"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A result folder whose agent has an awkward name."""
    folder = tmp_path_factory.mktemp("awkward")
    agent = type(NAME, (), {"act": lambda self, obs: obs["phase"]})
    cmp_gym.compare("arterial", ["q-mp", agent], seeds=3, engine="fast", jobs=1, out=folder, signals=2, horizon=120)
    return folder


def test_names_stay_text(awkward):
    for name in ("episodes.csv", "summary.csv", "tables/means-arterial.csv"):
        with (awkward / name).open() as file:
            assert "'" + NAME in {cell for row in csv.reader(file) for cell in row}
    assert NAME in set(Folder(awkward).episodes["agent"])
    assert r"\$\textbackslash{}frac \& 50\%\_\textbar{}" in (awkward / "tables/means-arterial.tex").read_text()
    assert r"\<img" in (awkward / "tables/means-arterial.md").read_text()
    assert "<img src=x" not in (awkward / "report.html").read_text()


def test_the_report_is_rebuilt_also_from_a_file_that_a_spreadsheet_saved(cli, awkward, tmp_path):
    shutil.copy(awkward / "manifest.json", tmp_path)
    table = pd.read_csv(awkward / "episodes.csv", float_precision="round_trip")
    table.to_csv(
        tmp_path / "episodes.csv", index=False, sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n"
    )
    assert cli("report .")[0] == 0
    assert (tmp_path / "report.html").read_bytes() == (awkward / "report.html").read_bytes()


def test_one_seed_shows_no_interval(cli):
    code, printed = cli("compare arterial --seeds 1 --engine fast --jobs 1 --set horizon=60")
    assert code == 0 and "±" not in printed and "nan" not in printed


def test_a_newer_format_is_refused(cli, awkward, tmp_path):
    (tmp_path / "manifest.json").write_text('{"format_version": 2}')
    assert "format version 2" in cli("report .")[1]


def test_the_report_in_a_browser(awkward, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("no Chromium on the PATH")
    # Alone in its folder, with a probe that runs once the page has loaded.
    probe = (
        "<script>onload = () => document.title += ' ' + [...document.images].map(i => i.naturalWidth > 500)</script>"
    )
    page = (awkward / "report.html").read_text().replace("default-src 'none'", "script-src 'unsafe-inline'")
    (tmp_path / "report.html").write_text(page + probe)
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={tmp_path / 'profile'}",
        *(f"--disable-{q}" for q in quiet),
    ]
    command = [
        browser,
        *flags,
        *["--no-sandbox"] * (os.geteuid() == 0),
        "--dump-dom",
        (tmp_path / "report.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<title>arterial · cmp-gym true</title>" in dom and "&lt;img src=x" in dom
    assert dom.index("has the lowest mean") < dom.index("<table") < dom.index("<figure") < dom.index("Method</h2>")
