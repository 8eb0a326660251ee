"""Times ``actuated-coordinated`` from the demand: zones, cycles, splits and offsets. Times are in s.

The rules of thumb are the Signal Timing Manual's.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from cmp_gym.engines.control.sheets import Sheet
from cmp_gym.scenarios.imported.controllers import ControllerSettings, PhaseSettings
from cmp_gym.scenarios.imported.splits import green_starts, with_splits
from cmp_gym.scenarios.scenario import Scenario, SumoInput, whole_steps
from cmp_gym.traffic.gaps import permitted_flow
from cmp_gym.traffic.heads import SERVICE
from cmp_gym.traffic.network import PERMITTED, PROTECTED, RED, Network
from cmp_gym.traffic.offsets import modelled_offsets
from cmp_gym.traffic.travel_times import signal_distances

COUPLING = 1.0  # veh/h in both directions for each m between two signals, from which they are coordinated
CYCLE_STEP, LONGEST_CYCLE = 5, 150
SATURATION = 0.85  # of the critical movements, at the shortest cycle that is taken
SIDE_SATURATION, START_UP = 0.75, 3  # a phase that is not coordinated needs no more green than these give
FREE_MAXIMUM = 1.5  # times the green that a cycle would give


def timed_from_demand(scenario: Scenario, sumo: SumoInput, sheets: Mapping[int, Sheet]) -> dict[int, Sheet]:
    """``sheets`` has every signal, in order. One that is coupled to no other runs free."""
    network = scenario.network
    zones, onward = _zones(network)
    signals = [_Signal(scenario, sumo, s, sheet.settings) for s, sheet in sheets.items()]
    cycles = np.zeros(network.n_signals)
    np.maximum.at(cycles, zones, [own.cycle(min(LONGEST_CYCLE, network.timing.max_red)) for own in signals])
    timed, greens = [], []
    for own, zone in zip(signals, zones, strict=True):
        is_alone = np.count_nonzero(zones == zone) == 1
        timed.append(own.free(cycles[zone]) if is_alone else own.coordinated(cycles[zone], onward))
        greens += own.greens(timed[-1])
    offsets = modelled_offsets(network, greens) + sumo.begin
    return {
        s: sheet._replace(settings=own.model_copy(update={"offset": offset % own.cycle if own.cycle else 0}))
        for (s, sheet), own, offset in zip(sheets.items(), timed, offsets.tolist(), strict=True)
    }


def _zones(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """[S] a number for each group of coupled signals, and [M] the veh/h that come from one of them or go on to one."""
    links = [(m, n, network.flow[m] * ratio) for m, row in enumerate(network.successors) for n, ratio in row.items()]
    between: dict[frozenset[int], float] = {}
    for m, n, flow in links:
        pair = frozenset(network.signal[[m, n]].tolist())
        between[pair] = between.get(pair, 0) + flow
    distances = signal_distances(network).items()
    coupled = np.array([pair for pair, way in distances if between.get(frozenset(pair), 0) >= COUPLING * way], np.int32)
    graph = csr_array((np.ones(len(coupled)), tuple(coupled.reshape(-1, 2).T)), shape=(network.n_signals,) * 2)
    zones, onward = connected_components(graph, directed=False)[1], np.zeros(network.n_movements)
    for m, n, flow in links:
        if network.signal[m] != network.signal[n] and zones[network.signal[m]] == zones[network.signal[n]]:
            onward[[m, n]] += flow
    return zones, onward


def service_by_phase(network: Network, sumo: SumoInput, s: int, sheet: ControllerSettings) -> np.ndarray:
    """[the signal's movements, the sheet's phases] RED, PERMITTED or PROTECTED."""
    heads = sumo.link_indices[slice(*network.first_movement[s : s + 2])]
    return np.array([[max(SERVICE.get(p.state[head], RED) for head in own) for p in sheet.phases] for own in heads])


def flow_ratios(scenario: Scenario, sumo: SumoInput, s: int, sheet: ControllerSettings) -> dict[int, float]:
    """By phase number, the share of the time that each needs. A movement's best phase takes what its others leave."""
    network, ratios = scenario.network, np.full(len(sheet.phases), 1e-3)
    needs = network.lane_load(network.flow) / network.saturation_flow * (network.flow > 0)
    services = service_by_phase(network, sumo, s, sheet)
    for k in np.argsort(np.count_nonzero(services, axis=1), kind="stable"):
        m, service = network.first_movement[s] + k, services[k]
        oncoming = list(scenario.oncoming.get(m, ()))
        permitted = permitted_flow(network.flow[oncoming].sum()) if oncoming else np.inf
        share = min(permitted * network.lanes[m] / network.saturation_flow[m], 1)
        # Beside a protected phase, a permitted one gives only what is left after the oncoming queue.
        rates = np.select([service == PROTECTED, service == PERMITTED], [1, share / max(service.max(), 1)])
        if service.any():
            best = np.lexsort((ratios, rates))[-1]
            ratios[best] += max(needs[m] - rates @ ratios, 0) / rates[best]
    return {phase.number: ratio for phase, ratio in zip(sheet.phases, ratios.tolist(), strict=True)}


class _Signal:
    def __init__(self, scenario: Scenario, sumo: SumoInput, s: int, sheet: ControllerSettings) -> None:
        network = scenario.network
        self._movements = range(*network.first_movement[s : s + 2])
        self._sheet = sheet.with_phases(lambda phase: _as_shown(phase, sumo.step_length)).model_copy(
            update={"flexible_yield": True, "later_plans": ()}
        )
        self._numbers = [phase.number for phase in sheet.phases]
        self._service = service_by_phase(network, sumo, s, sheet)
        self._flow = network.flow[self._movements]
        self._ratios = flow_ratios(scenario, sumo, s, sheet)

    def _split(self, phase: PhaseSettings, scale: float) -> float:
        """With ``scale`` s of green for a flow ratio of 1."""
        walk = (phase.walk + phase.pedestrian_clearance) * phase.pedestrian_recall
        return max(phase.min_green, walk, scale * self._ratios[phase.number]) + phase.clearance

    def _length(self, rings: Sequence[Sequence[PhaseSettings]], scale: float) -> float:
        return max(sum(self._split(phase, scale) for phase in ring) for ring in rings)

    def _total(self, scale: float) -> float:
        return sum(self._length(rings, scale) for rings in self._sheet.barriers())

    def cycle(self, longest: float) -> float:
        """The shortest that keeps the critical movements below SATURATION, or the longest that is allowed."""
        cycle = CYCLE_STEP * np.ceil(self._total(0) / CYCLE_STEP)
        while self._total(cycle / SATURATION) > cycle and cycle + CYCLE_STEP <= longest:
            cycle += CYCLE_STEP
        return float(cycle)

    def free(self, cycle: float) -> ControllerSettings:
        """It rests in the phases of the busiest movements."""
        scale, resting = _scale_for(self._total, cycle), self._busiest(self._flow)
        splits = {own.number: FREE_MAXIMUM * self._split(own, scale) for own in self._sheet.phases}
        sheet = self._sheet.with_phases(lambda own: {"recall": own.recall or "soft"} if own in resting else {})
        return with_splits(sheet, splits, 0, 0)

    def coordinated(self, cycle: float, onward: np.ndarray) -> ControllerSettings:
        """The other phases get what equal saturation gives them, or what they need, and the coordinated the rest."""
        main, barriers = self._busiest(onward[self._movements] + 1e-3 * self._flow), self._sheet.barriers()
        scale, splits = _scale_for(self._total, cycle), {}
        for phase in self._sheet.phases:
            needed = self._split(phase, cycle / SIDE_SATURATION) + START_UP
            splits[phase.number] = (
                self._split(phase, scale) if phase in main else min(self._split(phase, scale), needed)
            )
        lengths = [max(sum(splits[phase.number] for phase in ring) for ring in rings) for rings in barriers]
        lengths[main[0].barrier] += cycle - sum(lengths)
        for rings, length in zip(barriers, lengths, strict=True):
            for ring in rings:
                taker = max(ring, key=lambda phase: (phase in main, self._ratios[phase.number]))
                splits[taker.number] += length - sum(splits[phase.number] for phase in ring)
        return with_splits(self._sheet.with_phases(lambda own: {"coordinated": own in main}), splits, cycle, 0)

    def _busiest(self, flows: np.ndarray) -> list[PhaseSettings]:
        """The concurrent phases that serve most of ``flows`` [movements]."""
        best = self._service == np.maximum(self._service.max(axis=1, keepdims=True), PERMITTED)
        served = dict(zip(self._numbers, flows @ best, strict=True))
        options = (
            [max(ring, key=lambda own: served[own.number]) for ring in rings] for rings in self._sheet.barriers()
        )
        return max(options, key=lambda phases: sum(served[own.number] for own in phases))

    def greens(self, sheet: ControllerSettings) -> list[np.ndarray]:
        """For each movement and each second of the cycle, whether it has green if every phase runs its split."""
        starts = green_starts(sheet, {own.number: own.max_green + own.clearance for own in sheet.phases})
        since = np.arange(sheet.cycle) - np.array([[starts[number]] for number in self._numbers])
        is_green = (since >= 0) & (since < [[phase.max_green] for phase in sheet.phases])
        return list((self._service != RED) @ is_green)


def _as_shown(phase: PhaseSettings, step_length: float) -> dict[str, object]:
    """With its clearances as the time steps make them, and without the coordination that it came with."""
    yellow, red = whole_steps(np.array([phase.yellow, phase.red_clearance]), step_length).tolist()
    recall = "" if phase.coordinated and not phase.pedestrian_recall else phase.recall.replace("max", "min")
    return {"yellow": yellow, "red_clearance": red, "recall": recall, "coordinated": False, "inhibit_max": True}


def _scale_for(length: Callable[[float], float], wanted: float) -> float:
    return 0.0 if length(0) >= wanted else float(brentq(lambda scale: length(scale) - wanted, 0, 1e3 * wanted))
