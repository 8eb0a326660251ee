"""Picks the kernels for a scenario."""

import warnings

from cmp_gym.engines.fast.limits import check_road, plain, unmodelled
from cmp_gym.engines.protocol import Engine
from cmp_gym.scenarios.scenario import GeneratedRoad, Scenario


def fast_engine(scenario: Scenario, batch: int, threads: int) -> Engine:
    check_road(scenario)
    if isinstance(scenario.road, GeneratedRoad) and plain(scenario):
        from cmp_gym.engines.fast.streets.engine import StreetsEngine

        return StreetsEngine(scenario, scenario.road, batch, threads)
    from cmp_gym.engines.fast.lanes.engine import LanesEngine

    for note in unmodelled(scenario):
        warnings.warn(f"{scenario.name}: {note}", stacklevel=2)
    return LanesEngine(scenario, batch, threads)
