"""What was understood of a scenario, as tables and as a map."""

from collections.abc import Iterator

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cmp_gym.engines.fast.limits import unmodelled
from cmp_gym.experiments.agreement import DELAY_SECONDS, DELAY_SHARE, TRAVEL_SHARE, Agreement, Gap
from cmp_gym.reporting.labels import GUESSES
from cmp_gym.reporting.style import RC, Picture, short
from cmp_gym.reporting.tables import Table
from cmp_gym.scenarios.scenario import GeneratedRoad, Scenario

MOST_LABELS = 60  # signals named on the map
AROUND = 500  # m of road shown beyond the outermost stop lines


def overview(scenario: Scenario) -> Iterator[str]:
    network, timing = scenario.network, scenario.network.timing
    yield (
        f"{scenario.name}: {network.n_signals} signals, {network.n_movements} movements, "
        f"{scenario.demand:.0f} veh/h for {scenario.horizon:g} s."
    )
    guard = f"{timing.max_red:g} s" if np.isfinite(timing.max_red) else "none"
    yield f"Decisions every {timing.decision_interval:g} s. Minimum green {timing.min_green:g} s. Maximum red {guard}."
    if isinstance(scenario.road, GeneratedRoad):
        yield f"Zones: {', '.join(scenario.road.layout.zones)}."
    for corridor in network.corridors:
        signals = " > ".join(short(network.signal_ids[network.signal[m]]) for m in corridor.eastbound)
        way = "" if corridor.westbound else " (one way)"
        yield f"Corridor {corridor.name!r}, eastbound{way}: {signals}; {corridor.eastbound_times[-1]:.0f} s long."
    yield from (GUESSES[what] for what in getattr(scenario.settings, "guessed", ()))
    yield from scenario.notes or ["Nothing was skipped."]
    yield from unmodelled(scenario)


def network_tables(scenario: Scenario) -> Iterator[Table]:
    network, timing = scenario.network, scenario.network.timing
    times = (timing.yellow, timing.all_red, timing.pedestrian_clearance.max(axis=(1, 2)))
    columns = zip(network.signal_ids, network.phase_count, np.diff(network.first_movement), *times, strict=True)
    header = ["signal", "phases", "movements", "yellow, s", "all-red, s", "pedestrian clearance, s"]
    yield Table("signals", "Signals", header, [[name, *(f"{v:g}" for v in values)] for name, *values in columns])
    rows = [
        [
            str(m),
            short(network.signal_ids[s]),
            *network.links[m],
            "".join(".gG"[service] for service in network.service[m, : network.phase_count[s]]),
            *(f"{values[m]:.0f}" for values in (network.lanes, network.length, network.flow)),
        ]
        for m, s in enumerate(network.signal)
    ]
    header = ["index", "signal", "from", "to", "by phase", "lanes", "sensed, m", "veh/h"]
    yield Table("movements", "Movements", header, rows, "By phase, from 0: G protected, g gives way, . red.")


def agreement_table(found: Agreement, seeds: int) -> Table:
    def cells(gap: Gap) -> list[str]:
        return [f"{gap.sumo:.1f}", f"{gap.fast:.1f}", f"{gap.percent:+.1f}%".replace("-", "−")]

    rows = [
        [agent, *cells(match.travel_time), *cells(match.delay), "{} and {}".format(*match.gridlocks)]
        for agent, match in found.matches.items()
    ]
    header = ["agent", "travel time on SUMO, s", "fast", "error", "delay on SUMO, s", "fast", "error", "gridlocks"]
    title = f"The fast engine against SUMO, {seeds} seed{'s' * (seeds > 1)}"
    return Table("agreement", title, header, rows, "Means; medians where an episode ended in gridlock.")


def verdict(found: Agreement) -> Iterator[str]:
    """How far to trust the fast engine."""
    limits = f"{TRAVEL_SHARE:.0%} in travel time, and {DELAY_SHARE:.0%} or {DELAY_SECONDS} s in delay"
    gaps = {agent: (match.travel_time, match.delay) for agent, match in found.matches.items()}
    off = [agent for agent, own in gaps.items() if not all(gap.small for gap in own)]
    if not off:
        yield f"Trust it here: every agent is within {limits}."
    elif sure := [agent for agent in off if any(gap.surely_large for gap in gaps[agent])]:
        yield f"Take your figures from SUMO here: for {', '.join(sure)} the error is beyond {limits}."
    else:
        yield f"Unsure: for {', '.join(off)} the error is beyond {limits}, but that could be chance. Try more --seeds."
    for better, worse in found.swapped:
        yield f"It ranks {worse} above {better}, and SUMO the other way."
    if found.ranked and not found.swapped:
        yield f"It keeps the order in all {found.ranked} pairs of agents that SUMO tells apart."


def network_map(scenario: Scenario, kind: str) -> bytes:
    network, drawing = scenario.network, scenario.drawing
    centres = network.signal_sum(drawing.stop_lines.T).T / np.diff(network.first_movement)[:, None]
    road = np.concatenate(drawing.lanes)
    low = np.maximum(drawing.stop_lines.min(axis=0) - AROUND, road.min(axis=0) - 30)
    high = np.minimum(drawing.stop_lines.max(axis=0) + AROUND, road.max(axis=0) + 30)
    with matplotlib.rc_context(RC):
        figure = Figure((11, float(np.clip(10 * (high - low)[1] / (high - low)[0] + 1.2, 3, 11))))
        ax = figure.subplots()
        ax.add_collection(LineCollection(drawing.lanes, colors="0.8", linewidths=1))
        for i, corridor in enumerate(own for own in network.corridors if len(own.eastbound) > 1):
            chain = centres[network.signal[list(corridor.eastbound)]]
            ax.plot(*chain.T, color="#009E73", lw=7, alpha=0.35, label=None if i else "corridor")
        ax.plot(*drawing.stop_lines.T, ".", ms=3, color="#D55E00", label="a movement's stop line")
        ax.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="m", title=scenario.name)
        if network.n_signals <= MOST_LABELS:
            names = (name if len(name) <= 14 else f"{name[:4]}…{name[-9:]}" for name in network.signal_ids)
            texts = [f"{name}\n{count} phases" for name, count in zip(names, network.phase_count, strict=True)]
            _label(ax, centres, texts, (high - low).max())
        figure.legend(loc="outside lower center", ncols=2)
        return Picture("map", "", figure).encoded(kind)


def _label(ax: Axes, places: np.ndarray, texts: list[str], extent: float) -> None:
    """Each text takes the corner of its place that is farthest from the other places and texts."""
    corners, size = np.array([(1, 1), (-1, -1), (-1, 1), (1, -1)]), extent * np.array([0.05, 0.02])
    taken = list(places)
    for place, text in zip(places, texts, strict=True):
        room = [np.abs((place + corner * size - taken) / size).max(axis=1).clip(max=2).sum() for corner in corners]
        x, y = corner = corners[np.argmax(room)]
        taken.append(place + corner * size)
        ha, va = "left" if x > 0 else "right", "bottom" if y > 0 else "top"
        ax.annotate(text, place, (9 * x, 9 * y), textcoords="offset points", fontsize=7, ha=ha, va=va)
