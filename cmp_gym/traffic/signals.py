"""The signal machine: clearance, minimum green and maximum red, the same for every agent.

The functions are plain loops over arrays, so that the SUMO engine calls them as they are and the
fast engine compiles them. Shapes: B environments, S signals, P phases, M movements.
"""

from typing import NamedTuple

import numpy as np

from cmp_gym.traffic.network import RED, Network

SHOWS_RED, SHOWS_YELLOW, SHOWS_GREEN = 0, 1, 2
EPSILON = 1e-6  # s; sums of sub-second steps are not exact


class Rules(NamedTuple):
    first_movement: np.ndarray  # [S + 1]
    service: np.ndarray  # [M, P]
    relief: np.ndarray  # [M] the phase that the guard calls for a movement; -1 for none
    short_link: np.ndarray  # [M]
    pedestrian_clearance: np.ndarray  # [S, P, P] s
    yellow: np.ndarray  # [S, P, P] s
    all_red: np.ndarray  # [S, P, P] s
    longest_clearance: np.ndarray  # [S] s
    min_green: float  # s
    max_red: float  # s


class Signals(NamedTuple):
    """The state of the machine. Engines write ``now``, ``standing`` and ``passed``."""

    now: np.ndarray  # [B] s
    decided_at: np.ndarray  # [B] s
    overruled: np.ndarray  # [B] requests that the guard has replaced
    phase: np.ndarray  # [B, S] green, or next once the clearance ends
    previous: np.ndarray  # [B, S]
    yellow_at: np.ndarray  # [B, S] s, when the latest switch's yellow starts
    green_at: np.ndarray  # [B, S] s, when its green starts
    standing: np.ndarray  # [B, M] stopped vehicles
    passed: np.ndarray  # [B, M] vehicles over the line since the last decision
    unserved: np.ndarray  # [B, M] s that a queue has waited for its green
    stalled: np.ndarray  # [B, M] s of green in which a queue has sent nothing over the line


def make_rules(network: Network) -> Rules:
    timing = network.timing
    return Rules(
        network.first_movement,
        network.service,
        network.best_phase,
        network.short_link,
        timing.pedestrian_clearance,
        timing.pair_yellow,
        timing.pair_all_red,
        timing.clearance,
        float(timing.min_green),
        float(timing.max_red),
    )


def make_signals(network: Network, batch: int) -> Signals:
    per_signal, per_movement = (batch, network.n_signals), (batch, network.n_movements)
    return Signals(
        now=np.zeros(batch),
        decided_at=np.zeros(batch),
        overruled=np.zeros(batch, np.int64),
        phase=np.zeros(per_signal, np.int64),
        previous=np.zeros(per_signal, np.int64),
        yellow_at=np.zeros(per_signal),
        green_at=np.zeros(per_signal),
        standing=np.zeros(per_movement, np.int32),
        passed=np.zeros(per_movement, np.int32),
        unserved=np.zeros(per_movement, np.float32),
        stalled=np.zeros(per_movement, np.float32),
    )


def serves_best(rules: Rules, movement: int, phase: int) -> bool:
    """A permitted turn that finds no gap goes on waiting for its protected phase."""
    return bool(rules.service[movement, phase] == rules.service[movement, rules.relief[movement]])


def most_urgent(rules: Rules, signals: Signals, env: int, s: int, patience: float) -> int:
    """The movement that has waited longest beyond ``patience``; else one that queues on a short link; else -1.

    Such a queue soon blocks the junction behind it, and two of them can block each other for good.
    """
    overdue = blocking = -1
    for m in range(rules.first_movement[s], rules.first_movement[s + 1]):
        if signals.unserved[env, m] > patience:
            patience, overdue = signals.unserved[env, m], m
        if rules.short_link[m] and signals.standing[env, m] and not serves_best(rules, m, signals.phase[env, s]):
            blocking = m if blocking < 0 or signals.unserved[env, m] > signals.unserved[env, blocking] else blocking
    return overdue if overdue >= 0 else blocking


def watch(rules: Rules, signals: Signals, env: int) -> None:
    """Update, before a decision, how long each queue has waited and how long it has been stalled."""
    elapsed = signals.now[env] - signals.decided_at[env]
    signals.decided_at[env] = signals.now[env]
    for s in range(len(rules.yellow)):
        phase = signals.phase[env, s]
        for m in range(rules.first_movement[s], rules.first_movement[s + 1]):
            if signals.standing[env, m] == 0 or signals.passed[env, m] > 0:
                signals.unserved[env, m] = 0
                signals.stalled[env, m] = 0
            else:
                service, best = rules.service[m, phase], serves_best(rules, m, phase)
                signals.unserved[env, m] = 0 if best else signals.unserved[env, m] + elapsed
                signals.stalled[env, m] += elapsed if service != RED else 0
            signals.passed[env, m] = 0


def guarded(rules: Rules, signals: Signals, env: int, s: int, request: int, interval: float) -> tuple[int, bool]:
    """The phase that signal ``s`` may take, and whether the minimum green or the maximum red demands it."""
    now = signals.now[env]
    if now > 0 and now - signals.green_at[env, s] < rules.min_green - EPSILON:
        return signals.phase[env, s], True
    if rules.max_red == np.inf:
        return request, False
    # Any later, and the green would come after the maximum red.
    patience = max(rules.max_red - interval - rules.longest_clearance[s], 0.0)
    urgent = most_urgent(rules, signals, env, s, patience)
    if urgent < 0:
        return request, False
    if not serves_best(rules, urgent, request):
        request = rules.relief[urgent]
        signals.overruled[env] += 1
    return request, signals.unserved[env, urgent] > patience


def switch(rules: Rules, signals: Signals, env: int, s: int, phase: int) -> None:
    """Start the clearance towards ``phase``, unless the signal has it already."""
    current = signals.phase[env, s]
    if phase != current:
        signals.previous[env, s], signals.phase[env, s] = current, phase
        pair = s, current, phase
        signals.yellow_at[env, s] = signals.now[env] + rules.pedestrian_clearance[pair]
        signals.green_at[env, s] = signals.yellow_at[env, s] + rules.yellow[pair] + rules.all_red[pair]


def aspect(before: int, after: int, now: float, yellow_at: float, yellow: float, green_at: float) -> int:
    """What a vehicle's signal head shows, from its service before and after the latest switch."""
    if now >= green_at - EPSILON:
        return SHOWS_RED if after == RED else SHOWS_GREEN
    if before == RED:
        return SHOWS_RED
    # Losing priority takes a yellow too: drivers must learn that they now give way.
    if after >= before or now < yellow_at - EPSILON:
        return SHOWS_GREEN
    return SHOWS_YELLOW if now < yellow_at + yellow - EPSILON else SHOWS_RED
