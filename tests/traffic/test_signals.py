"""The signal machine, as SUMO shows it."""

import numpy as np
import pytest
from helpers import assert_safe, metrics, od_table, shown_states, steps

from cmp_gym.scenarios.load import load_scenario
from cmp_gym.traffic.interlocks import protect
from cmp_gym.traffic.signals import decide, make_rules, make_signals


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("arterial", {"signals": 2}),
        ("arterial", {"signals": 2, "yellow": 4, "all_red": 2}),
        ("cologne3", {"all_red": 1}),
    ],
)
def test_no_action_skips_the_clearance(make, scenario, settings):
    env = make(scenario, decision_interval=1, horizon=200, **settings)
    for states in shown_states(env):
        assert_safe(states, settings.get("yellow", 3), settings.get("all_red", 0))


def test_a_green_lasts_its_minimum(make):
    env = make(engine="fast", signals=1, decision_interval=1, min_green=7, horizon=45)
    phases = [obs["phase"][0] for obs, _ in steps(env, lambda obs: (obs["phase"] + 1) % 4)]
    assert phases == [1] * 10 + [2] * 10 + [3] * 10 + [0] * 10 + [1] * 5


@pytest.mark.parametrize("engine", ["sumo", "fast"])
def test_the_maximum_red_overrules_an_agent_that_never_switches(make, tmp_path, engine):
    road = {"engine": engine, "signals": 1, "od_table": od_table(tmp_path, "W,E,500\nN1,S1,60"), "horizon": 900}
    starved, guarded = (metrics(make(**road, max_red=limit), lambda obs: [0]) for limit in (None, 60))
    assert starved["max_wait_s"] > 600 and starved["overruled"] == 0
    assert 40 < guarded["max_wait_s"] <= 60 and guarded["overruled"] > 0


@pytest.fixture(scope="module")
def interchange():
    """Two signals 12 m apart. For each: the left turn off the link between them, and the movement that feeds it.

    Phase 0 lets that turn give way, phase 1 protects it, and phase 2 is for the cross street.
    """
    scenario = load_scenario("ingolstadt21", {"horizon": 600})
    network = scenario.network
    links = [("174800513", "201201953#0"), ("201238718#1", "174800513")]
    links += [("-174800513", "201201950#0"), ("-201201945#0.78", "-174800513")]
    turn, feeder, other_turn, other_feeder = map(network.links.index, links)
    assert network.service[[turn, other_turn], :3].tolist() == [[1, 2, 0]] * 2
    return network, [turn, other_turn], [feeder, other_feeder], make_rules(network, scenario.road.programs, 0, 1)


def test_a_queue_on_a_short_link_is_served_at_once(interchange):
    network, (turn, _), _, rules = interchange
    signals = make_signals(rules, 1)
    signals.now[0], signals.standing[0, turn] = 10, 1
    decide(rules, signals, 0, np.zeros(network.n_signals, int))
    assert signals.phase[0, network.signal[turn]] == signals.phase.sum() == signals.overruled[0] == 1


@pytest.mark.parametrize(
    ("arrived", "coming", "asked", "firm", "shown"),
    [
        ([0, 0], [3, 0], [0, 0], [0, 0], [0, 0]),  # turners from one side alone lock nothing
        ([0, 0], [1, 2], [0, 0], [0, 0], [0, 1]),  # the busier turn is protected, which holds back the other
        ([0, 0], [1, 2], [0, 0], [0, 1], [1, 0]),
        ([0, 0], [1, 2], [0, 2], [0, 0], [0, 2]),  # the first turn's vehicles are held at a red
        ([1, 0], [0, 2], [1, 0], [0, 0], [1, 0]),
        ([1, 1], [0, 0], [2, 0], [0, 0], [1, 1]),
    ],
)
def test_opposing_turns_on_a_short_link_never_wait_at_once(interchange, arrived, coming, asked, firm, shown):
    network, turns, feeders, rules = interchange
    turning, (wanted, bound) = np.zeros(network.n_movements), np.zeros((2, network.n_signals), int)
    signals = network.signal[turns]
    turning[turns], turning[feeders], wanted[signals], bound[signals] = arrived, coming, asked, firm
    protect(rules.interlocks, rules.service, rules.relief, wanted, bound, turning)
    assert wanted[signals].tolist() == shown and wanted.sum() == sum(shown)


@pytest.mark.parametrize(
    ("engine", "max_red", "locked"), [("sumo", 90, False), ("fast", 90, False), ("sumo", None, True)]
)
def test_opposing_platoons_of_turners_pass_an_interchange(make, interchange, tmp_path, max_red, locked, engine):
    network, turns, feeders, _ = interchange
    flows = [
        f'<flow id="{m}" from="{network.links[f][0]}" to="{network.links[m][1]}" end="60" number="12"/>'
        for m, f in zip(turns, feeders, strict=True)
    ]
    (tmp_path / "r.xml").write_text(f"<routes>{''.join(flows)}</routes>")
    env = make("ingolstadt21", routes=tmp_path / "r.xml", begin=0, horizon=400, max_red=max_red, engine=engine)
    # Red until both have a queue, and then the phase in which both give way.
    result = metrics(env, lambda obs: np.where(obs["time"] < 50, env.network.phase_count - 1, 0))
    assert (result["gridlock"], result["finished"] < 24) == (locked, locked)


def test_gridlock_is_reported(make, tmp_path):
    env = make(engine="fast", signals=2, od_table=od_table(tmp_path, "W,E,1500"), horizon=600)
    assert [metrics(env, lambda obs, second=second: [0, second])["gridlock"] for second in (0, 2)] == [0, 1]
