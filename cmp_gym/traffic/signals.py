"""The signal machine: clearance, minimum green and maximum red, the same for every agent.

The functions are plain loops over arrays, so that the SUMO engine calls them as they are and the
fast engine compiles them. Shapes: B environments, S signals, P phases, M movements, H heads.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmp_gym.traffic.heads import ALL_RED, GREEN, HELD, WALK, YELLOW, Program, letter
from cmp_gym.traffic.interlocks import Interlocks, find_interlocks, protect
from cmp_gym.traffic.network import RED, Network

EPSILON = 1e-6  # s; sums of sub-second steps are not exact


class Rules(NamedTuple):
    first_movement: np.ndarray  # [S + 1]
    service: np.ndarray  # [M, P]
    relief: np.ndarray  # [M] the phase that the guard calls for a movement; -1 for none
    short_link: np.ndarray  # [M]
    interlocks: Interlocks
    first_head: np.ndarray  # [S + 1]
    letters: np.ndarray  # [H, P]
    walkers: np.ndarray  # [H] true for a head that is for pedestrians alone
    pedestrian_clearance: np.ndarray  # [S, P, P] s
    yellow: np.ndarray  # [S, P, P] s
    all_red: np.ndarray  # [S, P, P] s
    longest_clearance: np.ndarray  # [S] s
    min_green: float  # s
    max_red: float  # s
    red_extension: float  # s
    interval: float  # s between decisions
    step_length: float  # s


class Signals(NamedTuple):
    """The state of the machine. Engines write ``now``, ``standing``, ``passed`` and ``turning``."""

    now: np.ndarray  # [B] s
    decided_at: np.ndarray  # [B] s
    overruled: np.ndarray  # [B] requests that the guard has replaced
    phase: np.ndarray  # [B, S] green, or next once the clearance ends
    previous: np.ndarray  # [B, S]
    wanted: np.ndarray  # [B, S] the latest decision, as the guards leave it
    firm: np.ndarray  # [B, S] whether the minimum green or the maximum red made it
    yellow_at: np.ndarray  # [B, S] s, when the latest switch's yellow starts
    green_at: np.ndarray  # [B, S] s, when its green starts
    held: np.ndarray  # [B, S] s by which its red was extended
    standing: np.ndarray  # [B, M] stopped vehicles
    passed: np.ndarray  # [B, M] vehicles over the line since the last decision
    turning: np.ndarray  # [B, M] see ``protect``
    unserved: np.ndarray  # [B, M] s that a queue has waited for its green
    stalled: np.ndarray  # [B, M] s of green in which a queue has sent nothing over the line


def make_rules(network: Network, programs: Sequence[Program], red_extension: float, step_length: float) -> Rules:
    timing, phases = network.timing, network.service.shape[1]
    columns = ["".join(program.states[p % len(program.states)] for program in programs) for p in range(phases)]
    return Rules(
        network.first_movement,
        network.service,
        network.best_phase,
        network.short_link,
        find_interlocks(network),
        np.cumsum([0, *(len(program.states[0]) for program in programs)]),
        np.column_stack([np.frombuffer(column.encode(), np.uint8) for column in columns]),
        np.array([head in program.crossings for program in programs for head in range(len(program.states[0]))]),
        timing.pedestrian_clearance,
        timing.pair_yellow,
        timing.pair_all_red,
        timing.clearance,
        *map(float, (timing.min_green, timing.max_red, red_extension, timing.decision_interval, step_length)),
    )


def make_signals(rules: Rules, batch: int) -> Signals:
    per_signal, per_movement = (batch, len(rules.yellow)), (batch, len(rules.service))
    return Signals(
        now=np.zeros(batch),
        decided_at=np.zeros(batch),
        overruled=np.zeros(batch, np.int64),
        phase=np.zeros(per_signal, np.int64),
        previous=np.zeros(per_signal, np.int64),
        wanted=np.zeros(per_signal, np.int64),
        firm=np.zeros(per_signal, bool),
        yellow_at=np.zeros(per_signal),
        green_at=np.zeros(per_signal),
        held=np.zeros(per_signal),
        standing=np.zeros(per_movement, np.int32),
        passed=np.zeros(per_movement, np.int32),
        turning=np.zeros(per_movement, np.int32),
        unserved=np.zeros(per_movement, np.float32),
        stalled=np.zeros(per_movement, np.float32),
    )


def decide(rules: Rules, signals: Signals, env: int, request: np.ndarray) -> None:
    """Take an agent's ``request`` [S] as far as the rules allow."""
    watch(rules, signals, env)
    wanted, firm = signals.wanted[env], signals.firm[env]
    for s in range(len(request)):
        wanted[s], firm[s] = guarded(rules, signals, env, s, request[s])
    protect(rules.interlocks, rules.service, rules.relief, wanted, firm, signals.turning[env])
    for s in range(len(request)):
        if wanted[s] != request[s] and not too_young(rules, signals, env, s):
            signals.overruled[env] += 1
        switch(rules, signals, env, s, wanted[s])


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
    standing, passed, unserved, stalled = (
        signals.standing[env], signals.passed[env], signals.unserved[env], signals.stalled[env],
    )  # fmt: skip
    for s in range(len(rules.yellow)):
        phase = signals.phase[env, s]
        for m in range(rules.first_movement[s], rules.first_movement[s + 1]):
            if standing[m] == 0 or passed[m] > 0:
                unserved[m] = stalled[m] = 0
            else:
                unserved[m] = 0 if serves_best(rules, m, phase) else unserved[m] + elapsed
                if rules.service[m, phase] != RED:
                    stalled[m] += elapsed
    passed[:] = 0


def too_young(rules: Rules, signals: Signals, env: int, s: int) -> bool:
    now = signals.now[env]
    return bool(now > 0 and now - signals.green_at[env, s] < rules.min_green - EPSILON)


def guarded(rules: Rules, signals: Signals, env: int, s: int, request: int) -> tuple[int, bool]:
    """The phase that signal ``s`` may take, and whether the minimum green or the maximum red demands it."""
    if too_young(rules, signals, env, s):
        return signals.phase[env, s], True
    if rules.max_red == np.inf:
        return request, False
    # Any later, and the green would come after the maximum red.
    patience = max(rules.max_red - rules.interval - rules.longest_clearance[s], 0.0)
    urgent = most_urgent(rules, signals, env, s, patience)
    if urgent < 0:
        return request, False
    if not serves_best(rules, urgent, request):
        request = rules.relief[urgent]
    return request, signals.unserved[env, urgent] > patience


def switch(rules: Rules, signals: Signals, env: int, s: int, phase: int) -> None:
    """Start the clearance towards ``phase``, unless the signal has it already."""
    current = signals.phase[env, s]
    if phase != current:
        signals.previous[env, s], signals.phase[env, s] = current, phase
        pair = s, current, phase
        signals.yellow_at[env, s] = signals.now[env] + rules.pedestrian_clearance[pair]
        signals.green_at[env, s] = signals.yellow_at[env, s] + rules.yellow[pair] + rules.all_red[pair]
        signals.held[env, s] = 0


def stage(rules: Rules, signals: Signals, env: int, s: int) -> int:
    """How far the latest switch has come."""
    now, green_at, yellow_at = signals.now[env] + EPSILON, signals.green_at[env, s], signals.yellow_at[env, s]
    if now >= green_at - signals.held[env, s]:
        return GREEN if now >= green_at else HELD
    if now < yellow_at:
        return WALK
    return YELLOW if now < yellow_at + rules.yellow[s, signals.previous[env, s], signals.phase[env, s]] else ALL_RED


def shows(rules: Rules, signals: Signals, env: int, s: int, head: int, at: int) -> int:
    """The letter of one of the signal's heads at a stage of its latest switch."""
    before, after = rules.letters[head, signals.previous[env, s]], rules.letters[head, signals.phase[env, s]]
    return letter(before, after, rules.walkers[head], at)


def may_extend(rules: Rules, signals: Signals, env: int, s: int) -> bool:
    """Whether new greens are about to start, and could still wait. The engine then calls ``extend``."""
    if abs(signals.now[env] - signals.green_at[env, s]) < EPSILON < rules.red_extension - signals.held[env, s]:
        for head in range(rules.first_head[s], rules.first_head[s + 1]):
            if shows(rules, signals, env, s, head, HELD) != shows(rules, signals, env, s, head, GREEN):
                return True
    return False


def extend(rules: Rules, signals: Signals, env: int, s: int, present: bool, standing: bool) -> None:
    """Hold the new greens from when a vehicle stands inside on a link that gets red, until none is present there.

    Crossing traffic that starts sooner can surround that vehicle, and then nobody moves again.
    """
    if present if signals.held[env, s] else standing:
        signals.held[env, s] += rules.step_length
        signals.green_at[env, s] += rules.step_length


def follow_program(signals: Signals, env: int, s: int, phase: int) -> None:
    """Note the phase that a signal's own program shows; -1 for none of ours."""
    if phase >= 0 and phase != signals.phase[env, s]:
        signals.phase[env, s], signals.green_at[env, s] = phase, signals.now[env]
