import json
import shlex

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ROOT, metrics, steps

import cmp_gym
from cmp_gym.agents.episodes import play
from cmp_gym.agents.learned.generalist import scores
from cmp_gym.agents.learned.generalist.graph import joined, make_graph
from cmp_gym.agents.learned.generalist.readings import PolicyInputs, SensorReadings, allowed_phases
from cmp_gym.agents.learned.policy_file import read_policy
from cmp_gym.agents.loading.registry import resolve
from cmp_gym.envs.simulation import Simulation
from cmp_gym.training import loop, train
from cmp_gym.training.generalist import model
from cmp_gym.training.generated import training_network
from cmp_gym.training.settings import load_training

SHIPPED = ROOT / "agents/generalist/seed-1000000"
TINY = {"worlds": 2, "at_once": 2, "n_steps": 8, "minibatches": 2}
QUICK = {"samples": 600, "envs": 2, "hidden": 8, "evaluations": 3, "validation_seeds": 1, "horizon": 240}


def test_torch_on_two_networks_at_once_gives_numpys_scores_on_each(make, monkeypatch):
    monkeypatch.setattr(model, "FAST_DTYPE", torch.float32)
    envs = [make("cologne3", engine="fast", horizon=60), make(engine="fast", signals=2, protocol="street", horizon=120)]
    agents, views, expected = [cmp_gym.make_agent("generalist", env) for env in envs], [], []
    for env, agent in zip(envs, agents, strict=True):
        obs = {key: values[None] for key, values in list(steps(env, agent.act))[-1][0].items()}
        views.append(agent._readings(obs, allowed_phases(obs, env.network), agent._memory(obs)))
        expected.append(scores(agent, agent._fixed, views[-1])[0][0])
    both, graph = model.Model(64), joined([make_graph(env.network) for env in envs])
    both.load(agents[0]._weights)
    both.use(graph, SensorReadings(graph))
    inputs = PolicyInputs(*(torch.tensor(np.hstack(parts)).transpose(0, 1) for parts in zip(*views, strict=True)))
    found = scores(both, both.layer("static", both._static, relu=False), inputs)[0]
    assert found.detach()[:, 0].numpy() == pytest.approx(np.hstack(expected), abs=1e-3)


def test_training_on_generated_networks_resumes_after_an_interruption(tmp_path, monkeypatch):
    keys = QUICK | {"out": tmp_path / "run", "hyperparameters": TINY | {"messages": False}}

    def stop_after_one(run, checkpoint=loop._Run.checkpoint):
        checkpoint(run)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop._Run, "checkpoint", stop_after_one)
        train("generalist", **keys)
    before = pd.read_csv(tmp_path / "run/curve.csv")
    after = pd.read_csv(train("generalist", **keys) / "curve.csv")
    assert after.head(1).equals(before) and before["samples"][0] < 600 <= after["samples"].max()
    heard = read_policy(tmp_path / "run/policy.npz")[0]["heard.weight"]
    assert (heard != 0).any(axis=0).tolist() == [True] * 8 + [False] * 4 + [True] * 4


def test_the_second_generalist_starts_as_the_first_and_has_the_newer_format(tmp_path):
    changes = TINY | {"corridors": 1}
    keys = {"samples": 400, "envs": 2, "evaluations": 1, "validation_seeds": 1, "horizon": 120, "warmup": 0}
    run = train("generalist-v2", out=tmp_path / "run", hyperparameters=changes, **keys)
    scenario = training_network(1_000_000, 1, horizon=120, warmup=0)
    first = play(Simulation(scenario, "fast"), resolve("generalist").build(scenario.network), [1_000_000])[0]
    assert pd.read_csv(run / "curve.csv")["delay_s"][0] == pytest.approx(first["metrics"]["delay_s"], abs=0.01)
    assert np.load(run / "policy.npz")["version"] == 2 and np.load(SHIPPED / "policy.npz")["version"] == 1


@pytest.mark.parametrize(("policy", "pedestrian"), [("generalist", None), ("generalist-v2", 4)])
def test_fine_tuning_starts_from_the_shipped_policy_and_never_ends_worse(cli, make, tmp_path, policy, pedestrian):
    small = "--samples 500 --set horizon=120 --set signals=2 --set evaluations=1 --set validation_seeds=1"
    code, printed = cli(f"train --from {policy} --scenario arterial --out run", small)
    assert code == 0, printed
    first = pd.read_csv(tmp_path / "run/curve.csv").iloc[0]
    shipped = metrics(make(engine="fast", horizon=120, signals=2), policy, 1_000_000)["travel_time_s"]
    assert first["samples"] == 0 and first["travel_time_s"] == pytest.approx(shipped, abs=0.01)
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert record["best"]["travel_time_s"] <= first["travel_time_s"]
    assert record["settings"]["hyperparameters"].get("pedestrian") == pedestrian


@pytest.mark.parametrize(
    ("keys", "start", "samples"),
    [
        ({}, "generalist", 36_000_000),
        ({"scenario": "grid"}, "generalist-v2", 2_000_000),
        ({"scenario": "grid", "start": "runs/mine"}, "runs/mine", 2_000_000),
    ],
)
def test_generalist_v2_is_fine_tuned_on_a_named_network_and_else_trained_in_full(keys, start, samples):
    config = load_training("generalist-v2", keys)
    assert (config.start, config.samples) == (start, samples)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("train", "Name what to train"),
        ("train generalist --engine sumo", "fast engine only"),
        ("train ppo --from generalist", "Only generalist can be fine-tuned"),
        ("train --from ppo --scenario grid", "ppo is neither"),
        ("train --from generalist", "--scenario"),
        ("train generalist --set yelow=3", "yellow"),
        ("train generalist --set demand=300", "its own"),
        ("train generalist --set 'hyperparameters={wrlds: 3}'", "worlds"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(cli, tmp_path, command, cause):
    code, printed = cli(shlex.split(command))
    assert code == 2 and cause in printed and not list(tmp_path.iterdir()), printed
