"""What must hold on any network, tried on seeded random towns."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import at_random, metrics, steps

import cmp_gym
from cmp_gym.engines.fast.blocks import column
from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.scenarios.sumo_tools import run_tool

pytestmark = pytest.mark.filterwarnings("ignore:.*The fast engine")
FLEET = """<vTypeDistribution id="mix"><vType id="car" probability="6"/><vType id="bus" vClass="bus" probability="1"/>
<vType id="bike" vClass="bicycle" probability="1"/><vType id="hasty" tau="1" decel="3" sigma="0.9" speedFactor="1.3"/>
</vTypeDistribution>"""


def random_town(folder, seed):
    rng = np.random.default_rng(seed)
    options = {"rand": True, "rand.iterations": 14, "rand.min-distance": 25, "rand.max-distance": 160, "seed": seed}
    options |= {"default.lanenumber": rng.integers(1, 4), "rand.random-lanenumber": True, "rand.random-priority": True}
    options |= {"default.speed": rng.uniform(8, 22), "turn-lanes": rng.integers(2), "no-internal-links": seed == 5}
    options |= {"tls.guess": True, "tls.guess.threshold": 40, "output-file": "net.xml"}
    run_tool("netgenerate", options, folder)
    lines = (folder / "net.xml").read_text().splitlines()
    edges = [line.split('"')[1] for line in lines if "<edge " in line and "function" not in line]
    ways = [("best", "max", "base"), ("random", "0", "random"), ("free", "random", "free"), ("0", "avg", "last")]
    flows = "".join(
        f'<flow id="{k}" type="mix" from="{a}" to="{b}" end="400" period="{rng.uniform(8, 30)}" '
        'departLane="{}" departSpeed="{}" departPos="{}"/>'.format(*ways[k % 4])
        for k, (a, b) in enumerate(rng.choice(edges, (16, 2)))
    )
    (folder / "routes.xml").write_text(f"<routes>{FLEET}{flows}</routes>")
    return {"scenario": None, "net": folder / "net.xml", "routes": folder / "routes.xml", "horizon": 400}


@pytest.mark.parametrize("seed", range(1, 5))
def test_vehicles_are_conserved_never_overlap_never_cross_on_red_and_keep_their_route(make, tmp_path, seed):
    teleport = 50 * (seed == 4)
    env = make(engine="fast", decision_interval=1, teleport=teleport, **random_town(tmp_path, seed))
    engine, before, crossings = env._simulation.engine, {}, 0
    lanes, links = engine._loaded.road.lanes, engine._loaded.road.links
    for _ in steps(env, at_random(env, seed), seed):
        batch, cars = engine._batch, engine.cars(0, "lane", "position", "length", "place", "link", "last_place")
        trips = batch.trips[0]
        ended = np.count_nonzero(trips["arrived"]) + np.count_nonzero(trips["removed"])
        assert np.count_nonzero(trips["entered"]) == ended + len(set(cars["trip"])) == ended + len(cars["trip"])

        cars = {name: values[cars["lane"] != st.NOBODY] for name, values in cars.items()}
        order = np.lexsort((cars["position"], cars["lane"]))
        lane, position, length = (cars[name][order] for name in ("lane", "position", "length"))
        assert (position[1:] - length[1:] - position[:-1] > -1e-3)[lane[1:] == lane[:-1]].all()
        assert (position <= lanes["length"][lane] + 1e-3).all()

        slots = trips["slot"][cars["trip"]]
        assert (column(batch.cars[0], "trip").flat[slots] == cars["trip"]).all()
        on_route = batch.route[0, slots, cars["place"]] == lanes["edge"][cars["lane"]]
        assert (on_route | (lanes["flags"][cars["lane"]] & st.INSIDE > 0)).all()
        plans = engine._plans[0][cars["trip"]]
        goals = engine._tables.routes[plans["first_edge"] + plans["edges"] - 1]
        assert (batch.route[0, slots, cars["last_place"]] == goals).all()

        now = dict(zip(cars["trip"], zip(lanes["edge"][cars["lane"]], cars["link"], strict=True), strict=True))
        for trip, (edge, link) in before.items():
            if trip in now and now[trip][0] != edge and not teleport:
                crossings += 1
                assert link >= 0 and not batch.lamps[0, links["lamp"][link]] & st.RED
        before = now
    assert ended > 30 and (teleport or crossings > 300)


@pytest.mark.parametrize("agent", ["c-mp", "native"])
def test_a_result_is_the_same_alone_in_any_batch_and_on_any_threads(tmp_path, agent):
    town = random_town(tmp_path, 1) | {"connected_share": 0.7, "speed_noise": 1}

    def batch(size, threads, first=0):
        env = gym.make_vec("cmp_gym/Network-v0", num_envs=size, engine="fast", threads=threads, **town)
        found = metrics(env, cmp_gym.make_agent(agent, env).act, seed=1_000_000 + first)
        return list(zip(found["fuel_l"], found["delay_s"], strict=True))

    many = batch(24, 3)
    assert many == batch(24, 1) and many[:5] == batch(5, 1) and many[7:8] == batch(1, 1, 7) and len(set(many)) == 24


def test_a_copy_goes_on_with_the_episode(make, tmp_path):
    env = make(engine="fast", **random_town(tmp_path, 2))
    env.reset(seed=0)
    action = np.zeros(env.network.n_signals, int)
    for _ in range(10):
        env.step(action)
    twin = copy.deepcopy(env)
    assert all(env.step(action)[1] == twin.step(action)[1] < 0 for _ in range(10))
