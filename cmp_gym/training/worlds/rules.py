"""A town's timing rules and sensors, as settings."""

from random import Random
from typing import Any

from cmp_gym.training.worlds.towns import between


def draw_rules(rng: Random) -> dict[str, Any]:
    clearances: dict[str, Any] = {"yellow": rng.choice((3, 3, 4, 5)), "all_red": rng.choice((0, 0, 1, 2, 3))}
    anything = clearances | {"decision_interval": rng.choice((2, 3, 4, 5, 5, 6, 8, 10, 12, 20))}
    anything |= {"min_green": rng.choice((3, 5, 7, 10)), "max_red": rng.choice((None, 60, 90, 120, 180))}
    anything |= {"sensing_range": rng.choice((None, 200, between(rng, 60, 400))), "phase_order": rng.random() < 0.2}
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
