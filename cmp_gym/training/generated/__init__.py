"""Generated networks to train on. A seed fixes each one's streets, phases, traffic, timing rules and sensors."""

from importlib import metadata
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

from cmp_gym._cache import digest_of, recall, remember
from cmp_gym._errors import InputError
from cmp_gym.importers.converted import CONFIG, NETWORK, ROUTES, Converted
from cmp_gym.importers.demand import COUNTS
from cmp_gym.importers.street import write_street
from cmp_gym.importers.street.roads import Roads
from cmp_gym.scenarios.imported.build import import_network
from cmp_gym.scenarios.load import completed
from cmp_gym.scenarios.protocols import spelled_out
from cmp_gym.scenarios.scenario import Scenario
from cmp_gym.scenarios.settings import ImportSettings
from cmp_gym.scenarios.values import validate
from cmp_gym.training.generated.corridors import draw_corridor
from cmp_gym.training.generated.layout import draw_layout, log_uniform
from cmp_gym.training.generated.phases import draw_stages, program
from cmp_gym.training.generated.traffic import PERIOD, PERIODS, draw_traffic, route_file


def generate_network(seed: int, **changes: Any) -> Scenario:
    """An ordinary imported network, on either engine. ``changes`` are settings on top of those drawn."""
    _check(changes)
    rng = Random(seed)
    layout = draw_layout(rng)
    roads, stages = Roads(layout.street), draw_stages(rng, layout)
    pairs = zip(layout.street.controllers, stages, strict=True)
    programs = [program(roads.node_ids[c.nodes[0]], roads.heads(c), own) for c, own in pairs]
    rules = spelled_out(draw_rules(rng), True)
    long_greens = "max_red" in rules and rules["max_red"] is None  # left unset, an import has a maximum
    streams = draw_traffic(rng, layout, stages, roads.edges, long_greens)
    settings = rules | spelled_out(changes, True)
    with TemporaryDirectory() as folder:
        net, routes = Path(folder, NETWORK), Path(folder, ROUTES)
        net.write_bytes(roads.network(programs, []))
        routes.write_bytes(route_file(streams))
        given = {"net": net, "routes": [routes], "begin": 0, "horizon": 3600} | settings
        return completed(import_network(f"generated network {seed}", validate(ImportSettings, given), streams))


def generate_corridor(seed: int, **changes: Any) -> Scenario:
    """An arterial with timing sheets, pedestrians and detectors, built as a Synchro file's would be."""
    _check(changes)
    files, own = _corridor_files(seed)
    with TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        given = spelled_out(own | {"sumocfg": Path(folder, CONFIG)}, True) | spelled_out(changes, True)
        return completed(import_network(f"generated corridor {seed}", validate(ImportSettings, given), None, True))


def _corridor_files(seed: int) -> tuple[dict[str, str], dict[str, Any]]:
    """With its settings. They take about a second to build, so they are kept in the cache."""
    street = draw_corridor(Random(seed))
    key = digest_of("corridor", repr(street), metadata.version("cmp-gym"))
    if not (answer := recall(key)):
        write_street(street, converted := Converted(""))
        files = {name: content.decode() for name, content in converted.files.items() if name != COUNTS}
        remember(key, answer := [files, {key: own for key, own in converted.settings.items() if key != "counts"}])
    return answer[0], answer[1]


def training_network(seed: int, corridors: float, is_long: bool = False, **changes: Any) -> Scenario:
    """A corridor with that chance, or else a network. Unless the chance is 0, some of both run on detectors."""
    hours = {"horizon": PERIOD * PERIODS} if is_long else {}  # a starved turn takes long to block its road
    if not corridors:
        return generate_network(seed, **hours | changes)
    rng = Random(f"sensing {seed}")
    layout = rng.choice(("own", "own", "stop_line_and_advance"))
    detectors: dict[str, Any] = {"sensing": "detectors", "detector_layout": layout}
    if rng.random() < 0.06:
        detectors["latency"] = rng.choice((2, 4))
    if rng.random() < corridors:
        own = detectors if rng.random() < 0.8 else {}
        return generate_corridor(seed, **{"demand_variation": 0.1} | own | changes)
    return generate_network(
        seed, **({"protocol": "street"} | detectors if rng.random() < 0.25 else {}) | hours | changes
    )


def _check(changes: dict[str, Any]) -> None:
    if fixed := sorted(changes.keys() & {"demand", "sumocfg", "net", "routes", "begin"}):
        raise InputError(f"Each generated network has its own roads and traffic, so {fixed[0]} cannot be set.")


def draw_rules(rng: Random) -> dict[str, Any]:
    """Timing rules and sensors, as settings."""
    clearances: dict[str, Any] = {"yellow": rng.choice((3, 3, 4, 5)), "all_red": rng.choice((0, 0, 1, 2, 3))}
    anything = clearances | {"decision_interval": rng.choice((2, 3, 4, 5, 5, 6, 8, 10, 12, 20))}
    anything |= {"min_green": rng.choice((3, 5, 7, 10)), "max_red": rng.choice((None, 60, 90, 120, 180))}
    anything |= {"sensing_range": rng.choice((None, 200, log_uniform(rng, 60, 400))), "phase_order": rng.random() < 0.2}
    choices: list[tuple[int, dict[str, Any]]] = [
        (27, {"protocol": "resco"}),
        (12, {"protocol": "cityflow", "max_phases": None}),
        (14, {"protocol": "street", "sensing_range": rng.choice((200, None))}),
        (14, clearances),  # an imported network's defaults
        (20, {"yellow": 3, "all_red": 0, "min_green": 3, "max_red": None, "sensing_range": None}),  # a generated road's
        (13, anything),
    ]
    (rules,) = rng.choices([rules for _, rules in choices], [weight for weight, _ in choices])
    if rng.random() < 0.12:
        rules |= {"connected_share": rng.choice((1, rng.uniform(0.3, 1))), "speed_noise": rng.choice((0, rng.random()))}
        rules |= {"latency": rng.choice((0, 0, 1, 3))}
    return rules
