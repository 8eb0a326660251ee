"""What was understood of a scenario, as tables and as a map."""

import textwrap
from collections.abc import Iterable, Iterator

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cmp_gym._words import plural
from cmp_gym.engines.fast.limits import unmodelled
from cmp_gym.experiments.analysis.agreement import DELAY_SECONDS, DELAY_SHARE, TRAVEL_SHARE, Agreement, Gap
from cmp_gym.reporting.formatting import GUESSES, shown_unit
from cmp_gym.reporting.own_timing import timing_tables
from cmp_gym.reporting.style import RC, Picture, short
from cmp_gym.reporting.tables import Table
from cmp_gym.scenarios.naming import movement_names, signal_names
from cmp_gym.scenarios.scenario import GeneratedRoad, Scenario

MOST_LABELS, MOST_STREETS = 60, 25  # signals named on the map, and named with their streets
MARGIN = 500  # m of road shown beyond the outermost stop lines


def overview(scenario: Scenario) -> Iterator[str]:
    network, timing = scenario.network, scenario.network.timing
    warmup = f", after a warm-up of {scenario.settings.warmup:g} s" if scenario.settings.warmup else ""
    yield (
        f"{scenario.name}: {plural(network.n_signals, 'signal')}, {plural(network.n_movements, 'movement')}, "
        f"{scenario.demand:.0f} veh/h for {scenario.horizon:g} s{warmup}."
    )
    max_red = f"{timing.max_red:g} s" if np.isfinite(timing.max_red) else "none"
    yield (
        f"Decisions every {timing.decision_interval:g} s. Minimum green {timing.min_green:g} s. Maximum red {max_red}."
    )
    if isinstance(scenario.road, GeneratedRoad):
        yield f"Zones: {', '.join(scenario.road.layout.zones)}."
    for corridor in network.corridors:
        signals = " > ".join(short(network.signal_ids[network.signal[m]]) for m in corridor.eastbound)
        way = corridor.directions[0] + ("" if corridor.westbound else " (one way)")
        yield f"Corridor {corridor.name!r}, {way}: {signals}; {corridor.eastbound_times[-1]:.0f} s long."
    yield from (GUESSES[what] for what in getattr(scenario.settings, "guessed", ()))
    yield from scenario.notes or ["Nothing was skipped."]
    yield from unmodelled(scenario)


def network_tables(scenario: Scenario) -> Iterator[Table]:
    yield _signal_table(scenario)
    yield _movement_table(scenario)
    yield from timing_tables(scenario)


def _signal_table(scenario: Scenario) -> Table:
    network, timing = scenario.network, scenario.network.timing
    columns = {
        "signal": list(network.signal_ids),
        "streets": signal_names(scenario),
        "phases": _cells(network.phase_count),
        "movements": _cells(np.diff(network.first_movement)),
        "yellow, s": _cells(timing.yellow, "g"),
        "all-red, s": _cells(timing.all_red, "g"),
        "pedestrian clearance, s": _cells(timing.pedestrian_clearance.max(axis=(1, 2)), "g"),
    }
    return _table("signals", "Signals", columns, "These are the phases and clearances that an agent gets.")


def _movement_table(scenario: Scenario) -> Table:
    network, length = scenario.network, shown_unit("m", scenario.settings.units)
    speed = shown_unit("km/h", scenario.settings.units)
    counts = [scenario.counts.get(links) for links in network.links]
    services = (network.service[m, : network.phase_count[s]] for m, s in enumerate(network.signal))
    columns = {
        "index": _cells(range(network.n_movements)),
        "signal": [short(network.signal_ids[s]) for s in network.signal],
        "movement": movement_names(scenario),
        "street": [scenario.streets.get(start, "") for start, _ in network.links],
        "from": [start for start, _ in network.links],
        "to": [end for _, end in network.links],
        "by phase": ["".join(".gG"[service] for service in own) for own in services],
        "lanes": _cells(network.lanes),
        speed.name: _cells(speed.of(3.6 * network.free_speed)),
        f"storage, {length.name}": _cells(length.of(own.storage) if own and own.storage else None for own in counts),
        f"sensed, {length.name}": _cells(length.of(network.length)),
        "veh/h": _cells(network.flow),
        "counted": _cells(own.flow if own else None for own in counts),
        "sat. flow": _cells(own.saturation_flow if own else None for own in counts),
    }
    return _table("movements", "Movements", columns, "By phase, from 0: G protected, g permitted, . red.")


def _cells(numbers: Iterable[float | None], form: str = ".0f") -> list[str]:
    return ["" if number is None else format(number, form) for number in numbers]


def _table(name: str, title: str, columns: dict[str, list[str]], note: str) -> Table:
    """Without the columns that are empty."""
    filled = {header: cells for header, cells in columns.items() if any(cells)}
    return Table(name, title, list(filled), [list(row) for row in zip(*filled.values(), strict=True)], note)


def agreement_table(found: Agreement, seeds: int) -> Table:
    def cells(gap: Gap) -> list[str]:
        return [f"{gap.sumo:.1f}", f"{gap.fast:.1f}", f"{gap.percent:+.1f}%".replace("-", "−")]

    rows = [
        [agent, *cells(match.travel_time), *cells(match.delay), "{} and {}".format(*match.gridlocks)]
        for agent, match in found.matches.items()
    ]
    header = ["agent", "travel time on SUMO, s", "fast", "error", "delay on SUMO, s", "fast", "error", "gridlocks"]
    title = f"The fast engine against SUMO, {plural(seeds, 'seed')}"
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
        yield f"The fast engine ranks {worse} above {better}, and SUMO ranks them the other way."
    if found.ranked and not found.swapped:
        yield f"It keeps the order in all {found.ranked} pairs of agents that SUMO tells apart."


def network_map(scenario: Scenario, kind: str) -> bytes:
    network, drawing = scenario.network, scenario.drawing
    length = shown_unit("m", scenario.settings.units)
    lanes, stop_lines = [length.of(lane) for lane in drawing.lanes], length.of(drawing.stop_lines)
    centres = network.signal_sum(stop_lines.T).T / np.diff(network.first_movement)[:, None]
    road = np.concatenate(lanes)
    low = np.maximum(stop_lines.min(axis=0) - length.of(MARGIN), road.min(axis=0) - length.of(30))
    high = np.minimum(stop_lines.max(axis=0) + length.of(MARGIN), road.max(axis=0) + length.of(30))
    with matplotlib.rc_context(RC):
        figure = Figure((11, float(np.clip(10 * (high - low)[1] / (high - low)[0] + 1.2, 3, 11))))
        ax = figure.subplots()
        ax.add_collection(LineCollection(lanes, colors="0.8", linewidths=1))
        for i, corridor in enumerate(own for own in network.corridors if len(own.eastbound) > 1):
            chain = centres[network.signal[list(corridor.eastbound)]]
            ax.plot(*chain.T, color="#009E73", lw=7, alpha=0.35, label=None if i else "corridor")
        ax.plot(*stop_lines.T, ".", ms=3, color="#D55E00", label="stop line")
        ax.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=length.name, title=scenario.name)
        if network.n_signals <= MOST_LABELS:
            names = (name if len(name) <= 14 else f"{name[:4]}…{name[-9:]}" for name in network.signal_ids)
            texts = []
            for name, streets, count in zip(names, signal_names(scenario), network.phase_count, strict=True):
                lines = textwrap.wrap(streets, 28, max_lines=2) if network.n_signals <= MOST_STREETS else []
                texts.append("\n".join([f"{name}: {count} phases", *lines]))
            _label(ax, centres, texts, (high - low).max())
        figure.legend(loc="outside lower center", ncols=2)
        return Picture("map", "", figure).encoded(kind)


def _label(ax: Axes, places: np.ndarray, texts: list[str], extent: float) -> None:
    """Each text takes the corner of its place where it covers the least of the other places and texts."""
    corners, point = np.array([(1, 1), (-1, -1), (-1, 1), (1, -1)]), extent / 620  # about, in the map's unit
    taken = [(place - 12 * point, place + 12 * point) for place in places]
    for place, text in zip(places, texts, strict=True):
        lines = text.splitlines()
        size = point * np.array([4.2 * max(map(len, lines)), 9 * len(lines)])
        boxes = [np.sort([place + 9 * point * way, place + (9 * point + size) * way], axis=0) for way in corners]
        lows, highs = np.array(taken).transpose(1, 0, 2)
        covered = [(np.minimum(high, highs) - np.maximum(low, lows)).clip(0).prod(axis=1).sum() for low, high in boxes]
        best = int(np.argmin(np.round(np.array(covered) / point**2)))
        x, y = corners[best]
        taken.append((boxes[best][0], boxes[best][1]))
        ha, va = "left" if x > 0 else "right", "bottom" if y > 0 else "top"
        ax.annotate(text, place, (9 * x, 9 * y), textcoords="offset points", fontsize=7, ha=ha, va=va, parse_math=False)
