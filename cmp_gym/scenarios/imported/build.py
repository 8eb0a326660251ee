"""Turns SUMO files into a scenario."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element, tostring

import numpy as np

from cmp_gym._errors import InputError
from cmp_gym.scenarios.imported.config import Config, read_config
from cmp_gym.scenarios.imported.controllers import read_controllers
from cmp_gym.scenarios.imported.copies import Copies
from cmp_gym.scenarios.imported.corridors import corridor_line, find_corridors
from cmp_gym.scenarios.imported.counts import read_counts
from cmp_gym.scenarios.imported.demand import Schedule, check_files, find_fault, read_schedule, spread_flows
from cmp_gym.scenarios.imported.dry_run import count_routes
from cmp_gym.scenarios.imported.movements import Movements, oncoming_movements, storage_lengths
from cmp_gym.scenarios.imported.net import Net
from cmp_gym.scenarios.imported.programs import active_programs, sheet_plan
from cmp_gym.scenarios.imported.random_flows import RandomFlows, Streams, read_random_flows
from cmp_gym.scenarios.imported.signals import controlled_signals, shorten, signal_programs, signal_timing
from cmp_gym.scenarios.imported.splits import with_time_of_day_plans
from cmp_gym.scenarios.scenario import (
    SCHEDULES,
    UNCONTROLLED_SCHEDULES,
    Drawing,
    Scenario,
    SumoInput,
    fit_max_red,
    whole_steps,
)
from cmp_gym.scenarios.settings import MAX_HORIZON, ImportSettings
from cmp_gym.traffic.network import Network, Timing, lane_mates, lane_tables, neighbour_tables

SPACING = 7.5  # m a queued vehicle, SUMO's default
SHORT_LINK = 30  # m
DEFAULT_HORIZON, RUN_OUT = 3600, 300  # s
LONGEST_REACH = 10_000  # m, when sensing_range is unlimited
LARGE_DEMAND = 30_000  # vehicles in an episode; SUMO would take a minute or more to list them


def import_network(
    name: str, settings: ImportSettings, streams: Streams | None = None, for_training: bool = False
) -> Scenario:
    """``for_training``, the fast engine draws Poisson flows of any size itself, which needs no run of SUMO."""
    if isinstance(settings.demand, str):
        raise InputError(f"{name} brings its own demand. To scale it, give demand in veh/h.")
    config, copies = read_config(settings), Copies()
    net_name, net_root = copies.add(config.net)
    if net_root.tag != "net":
        raise InputError(f"{config.net}: is not a SUMO network; it starts with <{net_root.tag}>.")
    additional = {path: copies.add(path) for path in config.additional}
    demand = {path: copies.add(path) for path in config.routes}
    lists = {
        "net-file": [net_name],
        "additional-files": [copy for copy, _ in additional.values()],
        "route-files": [copy for copy, _ in demand.values()],
        **{option: list(map(copies.add_unchanged, files)) for option, files in config.inputs.items()},
    }
    options = config.options | {option: ",".join(names) for option, names in lists.items() if names}
    additions, route_files = ([root for _, root in files.values()] for files in (additional, demand))
    schedule = read_schedule(additions, route_files, config.begin or 0)
    begin, horizon = _period(config, schedule, settings)
    duration = round(settings.warmup + horizon, 3)
    try:
        net = Net(net_root)
        logics = active_programs([net_root, *(root for _, root in additional.values())], copies.schedules, begin)
        plans = controlled_signals(net, logics, config.net, config.notes)
        if settings.max_phases:
            if kept := list(shorten(logics, plans, settings.max_phases)):
                config.notes.append(f"These signals need more than max_phases, or have branches: {', '.join(kept)}.")
            copies.files |= {name: tostring(root) for name, root in [(net_name, net_root), *additional.values()]}
            plans = controlled_signals(net, logics, config.net, [])
    except InputError:
        raise
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"{config.net}: a part of the network is missing or malformed ({error}).") from None

    check_files(net_root, [*additions, *route_files], config.options, settings.demand, begin, duration)
    end = _end(config, begin + duration, [*additional.values(), *demand.values()], copies)
    options |= _demand_options(config, schedule, settings)
    if len(copies.schedules):
        copies.files[SCHEDULES] = tostring(copies.schedules)
        config.notes.append("The schedule of programs (WAUT) of a controlled signal runs under 'native' only.")
    scheduled = {junction.get("junctionID") for junction in copies.schedules.findall("wautJunction")}
    unchanged = {name: logics[name] for name in plans if name not in scheduled and not settings.max_phases}
    stated = read_controllers(unchanged, net)
    controllers = with_time_of_day_plans({name: own.as_run() for name, own in stated.items()}, settings.timing_plans)
    plans |= {name: sheet_plan(sheet) for name, sheet in controllers.items()}
    road = SumoInput(
        copies.files,
        options,
        signal_programs(net, plans, settings),
        begin=begin,
        end=end,
        step_length=config.step_length,
        red_extension=settings.red_extension,
        sources=copies.sources,
        streams=streams,
        controllers=controllers,
        stated_controllers=stated,
        adaptive=tuple(s for s in plans if s not in controllers and logics[s].get("type", "static") != "static"),
        agents_use_sheets=_keeps_own_timing(settings),
    )
    if road.controllers:
        config.notes.append(
            "Under 'native', cmp-gym's own controller runs the imported timing sheets. "
            "The phases in SUMO's files are for plain SUMO, and an edit to them has no effect on it."
        )
    flows = None
    if not streams and SCHEDULES not in copies.files:
        least = 0 if for_training else LARGE_DEMAND
        flows = _large_random_flows(config, net, additions, route_files, begin, duration, least)
    try:
        routes = streams.count(duration) if streams else flows.count() if flows else count_routes(road, duration)
    except InputError as error:
        find_fault(
            {path: root for path, (_, root) in (additional | demand).items()}, net.lanes.keys(), net.junctions.keys()
        )
        raise InputError(f"SUMO refused {name}: {error}") from None
    if not routes and not schedule.times:
        raise InputError(f"{settings.sumocfg or config.net}: comes with no vehicles. Name routes that have some.")
    own = sum(routes.values()) * 3600 / duration
    scale = settings.demand / own if settings.demand is not None and own else 1
    if settings.demand is not None and own:
        options["scale"] = f"{scale * float(options.get('scale', 1)):.6f}"
        if any(root.find("calibrator") is not None for root in additions):
            config.notes.append("The demand setting does not scale calibrators, so the flows shown are rough.")
    movements = Movements(net, plans, routes, scale * 3600 / duration)
    config.notes += _other_defaults(options, settings)

    # Stored results hold this digest, so its text must stay as it is, down to 300 against 300.0.
    times = begin, type(config.step_length)(duration), config.step_length
    digest = hashlib.sha256(repr((options, *times)).encode())
    for content in copies.files.values():
        digest.update(content)
    if others := _uncontrolled_schedules(copies.schedules, settings.controlled or plans):  # SCHEDULES is in the digest
        copies.files[UNCONTROLLED_SCHEDULES] = others
    lanes = [lane.points for edge in net.lanes.values() for lane in edge if not lane.walkway]
    timing = signal_timing(net, plans, road, settings)
    network = fit_max_red(_network(net, movements, timing, settings), settings, config.notes)
    chains = (chain for own in network.corridors[:1] for chain in (own.eastbound, own.westbound) if chain)
    ways = tuple(corridor_line(net, movements, chain) for chain in chains)
    return Scenario(
        name=name,
        settings=settings,
        network=network,
        horizon=horizon,
        demand=own * scale,
        drawing=Drawing(lanes, movements.stop_lines, movements.headings, movements.turns, ways),
        road=replace(
            road,
            link_indices=movements.link_indices,
            crossings=frozenset(np.flatnonzero(movements.crossing).tolist()),
            random_flows=flows.scaled(scale) if flows else None,
        ),
        digest=digest.hexdigest(),
        storage_length=storage_lengths(net, movements),
        oncoming=oncoming_movements(net_root, movements),
        notes=tuple(config.notes),
        counts=read_counts(settings.counts, scale) if settings.counts else {},
        streets=net.streets,
    )


def _keeps_own_timing(settings: ImportSettings) -> bool:
    own_clearances = {settings.yellow, settings.all_red} <= {None, "ite"} and settings.pedestrian_clearance is None
    return settings.own_min_greens and own_clearances


def _large_random_flows(
    config: Config,
    net: Net,
    additional: Sequence[Element],
    routes: Sequence[Element],
    begin: float,
    duration: float,
    least: float,
) -> RandomFlows | None:
    """The demand, if it has at ``least`` so many vehicles and nothing but the route files bears on it."""
    if any(not option.startswith(("time-to-", "collision.", "ignore-junction-blocker")) for option in config.options):
        return None
    if any(element.tag != "tlLogic" for root in additional for element in root):
        return None
    flows = read_random_flows(routes, {connection.links for connection in net.connections}, begin, duration)
    if flows is None or flows.expected().sum() < least:
        return None
    config.notes.append(
        (f"With {least:,} vehicles or more, the" if least else "The")
        + " fast engine draws the random arrivals itself. "
        "They have the files' rates, and are not the vehicles that SUMO draws for the same seed."
    )
    return flows


def _uncontrolled_schedules(schedules: Element, controlled: Collection[str]) -> bytes:
    """An additional file with the time-of-day schedules of the signals that run by themselves, or nothing."""
    junctions = [own for own in schedules.findall("wautJunction") if own.get("junctionID") not in controlled]
    root = Element("additional")
    root.extend([*schedules.findall("WAUT"), *junctions])
    return tostring(root) if junctions else b""


def _period(config: Config, schedule: Schedule, settings: ImportSettings) -> tuple[float, float]:
    """When the episode begins, and how long it lasts after the warm-up, in s."""
    begin, first, last = config.begin, min(schedule.times, default=0), max(schedule.times, default=math.inf)
    if begin is None:
        begin = math.floor(first) if config.end is None and first > RUN_OUT else 0
        if begin:
            config.notes.append(f"No begin is given, so the episode starts at the first departure, {begin} s.")
    if settings.horizon is not None:
        horizon = settings.horizon
    elif config.end is not None:
        horizon = _after_warmup(config.end - begin, settings)
    else:
        horizon = min(_after_warmup(max(last - begin, 0) + RUN_OUT, settings), DEFAULT_HORIZON)
        duration = settings.warmup + horizon
        config.notes.append(f"No end is given, so the episode lasts {duration:.0f} s. Set horizon to change it.")
    if not 0 < horizon <= MAX_HORIZON:
        raise InputError(
            f"{settings.sumocfg}: runs for {horizon:g} s from begin to end. Set horizon, up to {MAX_HORIZON:,} s."
        )
    return begin, round(float(whole_steps(horizon, config.step_length)), 3)


def _after_warmup(seconds: float, settings: ImportSettings) -> float:
    if 0 < seconds <= settings.warmup:
        raise InputError(
            f"warmup = {settings.warmup:g} leaves nothing to measure: {settings.sumocfg or settings.net} runs for "
            f"{seconds:g} s. Shorten warmup, or set horizon."
        )
    return seconds - settings.warmup


def _end(config: Config, episode_end: float, demand: list[tuple[str, Element]], copies: Copies) -> float | None:
    """SUMO's ``--end``. A shorter horizon cuts the configuration's traffic, and a longer one extends it."""
    spread = [(name, root) for name, root in demand if any(True for _ in spread_flows(root))]
    if config.end is None or config.end <= (config.begin or 0):
        if spread:
            config.notes.append("With no end given, SUMO spreads a flow that has only a number over 24 hours.")
        return None
    for name, root in spread if episode_end > config.end else ():
        for flow in spread_flows(root):
            flow.set("end", str(config.end))
        copies.files[name] = tostring(root)
    return max(config.end, episode_end)


def _other_defaults(options: Mapping[str, str], settings: ImportSettings) -> Iterator[str]:
    if settings.teleport is None and "time-to-teleport" not in options:
        yield "Plain SUMO teleports a vehicle that has stood for 300 s. Here it stays, unless you set teleport=300."
    if "collision.action" not in options:
        yield "Plain SUMO teleports a vehicle after a collision. Here it drives on, and the collision is counted."


def _demand_options(config: Config, schedule: Schedule, settings: ImportSettings) -> dict[str, str]:
    options = {}
    if not schedule.in_order:
        options["route-steps"] = "0"
        config.notes.append("Departures are out of order. All are loaded, where plain SUMO would skip some.")
    if settings.fixed_routes:
        options["device.rerouting.adaptation-interval"] = "0"
    elif schedule.unrouted:
        config.notes.append(
            "SUMO routes each trip by the traffic at its departure, so routes can differ between agents. "
            "fixed_routes=true routes by free-flow times."
        )
    return options


def _network(net: Net, movements: Movements, timing: Timing, settings: ImportSettings) -> Network:
    groups, crossing = movements.connections, movements.crossing
    approaches = {links[0] for links, is_crossing in zip(movements.links, crossing, strict=True) if not is_crossing}
    limit = settings.sensing_range or LONGEST_REACH
    reach = net.reach(approaches, set(movements.links), max(limit, SHORT_LINK))
    length = np.array(
        [min(reach[g[0].links[0]], limit) if g[0].links[0] in reach else g[0].lane.length for g in groups]
    )
    own_lanes = [{c.links if c.crossing else (c.links[0], c.lane_index) for c in group} for group in groups]
    lanes = np.array([len(own) for own in own_lanes])
    successors = movements.successors()
    fed = {n for m, row in enumerate(successors) for n in row if movements.signal[n] != movements.signal[m]}
    short = [m in fed and reach.get(start, np.inf) < SHORT_LINK for m, (start, _) in enumerate(movements.links)]
    return Network(
        signal_ids=movements.signal_ids,
        phase_count=movements.phase_count,
        links=movements.links,
        signal=movements.signal,
        service=movements.service(),
        lanes=lanes,
        saturation_flow=(lanes * settings.saturation_flow).astype(np.float32),
        length=length,
        storage=lanes * np.maximum(length / SPACING, 1),
        free_speed=np.array([max(c.lane.speed for c in group) for group in groups]),
        flow=movements.flow,
        short_link=np.array(short),
        successors=successors,
        lane_mates=lane_mates(own_lanes),
        corridors=find_corridors(movements, settings.corridors),
        timing=timing,
        **lane_tables(
            [[f"{c.links[1]}_0" if c.crossing else f"{c.links[0]}_{c.lane_index}" for c in g] for g in groups]
        ),
        **neighbour_tables(movements.ways(successors)),
    )
