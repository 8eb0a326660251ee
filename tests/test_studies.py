"""Studies, reports and clusters."""

import csv
import os
import shutil
import subprocess

import pandas as pd
import pytest
import yaml
from helpers import ROOT, until

import cmp_gym
from cmp_gym.experiments.claims import CLAIMS
from cmp_gym.experiments.jobs import Key
from cmp_gym.experiments.requests import study_file
from cmp_gym.experiments.results import Folder
from cmp_gym.experiments.store import Store

NAME = "=1+1 <img src=x onerror=\"document.title='run'\"> $\\frac & 50%_|"


def write(path, **keys):
    path.write_text(yaml.safe_dump({"version": 1, **keys}, sort_keys=False))
    return path


@pytest.mark.parametrize(
    "path", [p for p in sorted(ROOT.glob("configs/*.yaml")) if "scenarios" in p.read_text()], ids=lambda p: p.stem
)
def test_every_built_in_study_resolves(path):
    assert study_file(path.stem, None, None, {}).cases


def test_the_paper_grid_has_9020_runs():
    plan = study_file("paper", None, None, {})
    assert len(plan.grid) * len(plan.cases) * plan.study.tuning.seeds == 9020


def test_a_study_crosses_scenarios_settings_grids_and_seeds(cli, tmp_path):
    (tmp_path / "sub").mkdir()
    write(tmp_path / "sub/road.yaml", road="arterial", signals=2)
    agents = ["q-mp", {"agent": "c-mp", "grid": {"beta": {"start": 0, "stop": 0.3, "step": 0.1}}}]
    keys = {"settings": {"horizon": 120}, "vary": {"yellow": [3, 4]}, "agents": agents, "seeds": 2}
    write(tmp_path / "sub/mine.yaml", scenarios=["road.yaml", "grid"], **keys)
    assert cli("study sub/mine.yaml --engine fast --jobs 1 --out a")[0] == 0
    episodes = Folder(tmp_path / "a").episodes
    assert len(episodes) == 2 * 2 * 5 * 2 and set(episodes["engine"]) == {"fast"}
    alone = cmp_gym.compare("grid", ["c-mp:beta=0.3"], seeds=2, engine="fast", jobs=1, horizon=120, yellow=4).episodes
    assert (
        episodes.query("case == 'grid yellow=4' and agent == 'c-mp:beta=0.3'")["fuel_l"].tolist()
        == alone["fuel_l"].tolist()
    )


def test_tune_chooses_and_confirms_on_different_seeds(cli, tmp_path):
    code, printed = cli("tune arterial --seeds 2 --set signals=2 --set horizon=180 --jobs 1 --out a")
    folder = Folder(tmp_path / "a")
    assert code == 0 and f"is {folder.tuned['arterial'].knee}." in printed
    stages = folder.episodes.groupby(["stage", "engine"])["seed"].agg(set).to_dict()
    assert stages == {("main", "sumo"): {0, 1}, ("tuning", "fast"): {1_000_000, 1_000_001}}


def test_capacity_of_one_street_is_its_saturation_flow(cli, tmp_path):
    (tmp_path / "od.csv").write_text("W,E,1")
    keys = {"settings": {"signals": 1, "od_table": "od.csv", "horizon": 60}, "agents": ["q-mp"], "engine": "fast"}
    write(
        tmp_path / "c.yaml", scenarios="arterial", capacity={"low": 1000, "high": 3000, "step": 100, "seeds": 4}, **keys
    )
    assert cli("study c.yaml --jobs 1 --out a")[0] == 0
    (found,) = Folder(tmp_path / "a").capacities.values()
    assert found.low <= found.capacity < found.high and found.capacity == pytest.approx(1900, abs=100)


def test_the_paper_study_judges_every_claim_and_draws_every_figure(cli, tmp_path):
    study = yaml.safe_load((ROOT / "configs/paper-quick.yaml").read_text())
    study["tuning"]["grid"], study["capacity"]["horizon"] = {"alpha": [0, 0.6, 1], "beta": [0, 1, 4]}, 300
    study["paper"] |= {"stability_horizon": 300, "choices": {"plain": {}, "unscaled": {"lost_time": False}}}
    write(tmp_path / "p.yaml", **study)
    assert cli("study p.yaml --seeds 2 --set horizon=300 --set signals=3 --jobs 1 --out a")[0] == 0
    claims = pd.read_csv(tmp_path / "a/tables/claims.csv")
    assert len(claims) == sum(len(claim.demands) for claim in CLAIMS) + 1 and claims["our figure"].notna().all()
    figures = {path.name for path in (tmp_path / "a/figures").iterdir()}
    assert figures >= {f"figure-{n:02}.{kind}" for n in range(7, 19) for kind in ("png", "pdf")}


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


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(cli, start, tmp_path):
    from distributed import Client

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start("-m", "distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", "scheduler.json")
    options = [*local, "--scheduler-file", "scheduler.json", "--nthreads", 1, "--no-nanny"]
    workers = [start("-m", "distributed.cli.dask_worker", *options) for _ in range(2)]
    with Client(scheduler_file=tmp_path / "scheduler.json", timeout=90) as client:
        client.wait_for_workers(2, timeout=90)
        address = client.scheduler.address
    # The workers cannot import the agent, so it must travel with its jobs.
    (tmp_path / "private").mkdir()
    (tmp_path / "private/far.py").write_text("class Stay:\n    def act(self, obs):\n        return obs['phase']\n")
    command = "compare cologne1 --agents c-mp private/far.py:Stay --seeds 4 --set horizon=120"
    remote = start("-m", "cmp_gym", *command.split(), "--scheduler", address, "--out", "remote")
    episodes = tmp_path / "remote/episodes.csv"
    until(lambda: episodes.exists() and episodes.read_text().count("\n") >= 3)
    workers[0].kill()
    assert remote.wait(120) == 0, remote.stdout.read()
    assert cli(command, "--jobs 1 --out local")[0] == 0
    assert episodes.read_bytes() == (tmp_path / "local/episodes.csv").read_bytes()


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


def test_a_stored_paper_study_takes_more_seeds(tmp_path):
    new = study_file("paper", None, None, {}).manifest("")
    old = new | {"seeds": [0, 1], "plan": new["plan"] | {"seeds": 2}}
    key = Key("c-mp", 0, "sumo", "arterial demand=high", "main")
    Store(tmp_path, old).add([(key, {"travel_time_s": 200.0})])
    assert key in Store(tmp_path, new)
