"""Agents that exit or hang."""

import ctypes
import os
import sys
import tempfile
import threading
import time
from functools import partial

import psutil
import pytest

import cmp_gym
from cmp_gym.experiments.results import Folder

SMALL = {"engine": "fast", "signals": 1, "horizon": 30}


def spin():
    while True:
        pass


def swallow():
    while True:
        try:
            time.sleep(1000)
        except BaseException:
            continue


def give_in():
    try:
        time.sleep(1000)
    except BaseException:
        return


def faulty(fault, call="act", seeds=(0,)):
    class Faulty:
        def __init__(self, network):
            self.meet("constructor", seeds[0])

        def reset(self, seed):
            self.seed = seed
            self.meet("reset", seed)

        def act(self, obs):
            self.meet("act", self.seed)
            return obs["phase"]

        def meet(self, now, seed):
            if now == call and seed in seeds:
                fault()

    return Faulty


def throw(error):
    raise error


@pytest.mark.parametrize(
    ("fault", "call", "cause", "failed"),
    [
        (partial(sys.exit, 0), "act", "act() raised SystemExit(0)", [0]),
        (partial(sys.exit, 0), "reset", "reset() raised SystemExit(0)", [0]),
        (partial(sys.exit, 0), "constructor", "constructor raised SystemExit(0)", [0, 1]),
        (partial(throw, GeneratorExit), "act", "raised GeneratorExit", [0]),
        (spin, "act", "act() timed out after 0.2 s", [0]),
        (swallow, "reset", "reset() timed out", [0]),
        (give_in, "act", "act() timed out", [0]),
        (partial(time.sleep, 1000), "constructor", "constructor timed out", [0, 1]),
    ],
)
def test_an_agent_that_cannot_be_pickled_fails_alone_in_this_process(fault, call, cause, failed):
    agent = faulty(fault, call)
    agent.lock = threading.Lock()
    result = cmp_gym.compare("arterial", [agent, "q-mp"], seeds=2, jobs=1, timeout=0.2, **SMALL)
    assert result.failures[["agent", "seed"]].to_numpy().tolist() == [["Faulty", seed] for seed in failed]
    assert cause in result.failures["error"][0] and len(result.episodes) == 4 - len(failed)


def test_with_one_job_an_agent_shares_the_callers_memory_and_ctrl_c_stops_the_run():
    calls = []
    cmp_gym.compare("arterial", [faulty(lambda: calls.append(os.getpid()), "reset")], seeds=1, jobs=1, **SMALL)
    assert calls == [os.getpid()]
    with pytest.raises(KeyboardInterrupt):
        cmp_gym.compare("arterial", [faulty(partial(throw, KeyboardInterrupt))], seeds=1, jobs=1, **SMALL)


def test_an_agent_that_always_hangs_is_reported_at_once_and_given_up(caplog):
    agent = faulty(spin, seeds=range(100))
    agent.lock = threading.Lock()
    result = cmp_gym.compare("arterial", ["q-mp", agent], seeds=100, jobs=1, timeout=0.2, **SMALL)
    assert result.failures["error"].str.startswith("Not run").tolist() == [False] * 3 + [True] * 97
    assert caplog.messages[0].startswith("Faulty failed on arterial, seed 0: act() timed out")


def test_a_hang_in_compiled_code_is_ended_and_leaves_no_sumo_or_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    agent = faulty(lambda: ctypes.PyDLL(None).sleep(1000))
    result = cmp_gym.compare("arterial", [agent], seeds=2, jobs=2, timeout=1, signals=1, horizon=30)
    assert result.episodes["seed"].tolist() == [1] and "act() timed out after 1 s" in result.failures["error"][0]
    assert list(tmp_path.iterdir()) == []
    assert [p for p in psutil.process_iter(["cwd"]) if str(tmp_path) in (p.info["cwd"] or "")] == []


def test_exits_at_import_leave_a_report_and_exit_code_1_with_one_job(cli, tmp_path):
    (tmp_path / "exits.py").write_text("import sys\nsys.exit(0)\n")
    (tmp_path / "dies.py").write_text("import os\nos._exit(0)\n")
    agents = "--agents exits:A dies:A q-mp"
    code, _ = cli("compare arterial --engine fast --jobs 1 --seeds 1 --set horizon=30 --out a", agents)
    errors = Folder(tmp_path / "a").failures.set_index("agent")["error"]
    assert code == 1 and (tmp_path / "a/report.html").exists()
    assert "import raised SystemExit(0)" in errors["exits:A"] and "process died" in errors["dies:A"]


@pytest.mark.parametrize("seconds", ["0", "-1", "nan"])
def test_a_timeout_is_above_zero(cli, seconds):
    code, printed = cli(f"compare arterial --timeout={seconds}")
    assert code == 2 and "timeout must be" in printed
