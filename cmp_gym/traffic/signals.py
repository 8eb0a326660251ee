"""The signal machine: clearance, minimum green, maximum red and phase order, the same for every agent.

The functions are plain loops over arrays, so that the SUMO engine calls them as they are and the
fast engine compiles them. Shapes: B environments, S signals, P phases, M movements, H heads.
"""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from cmp_gym.traffic.heads import ALL_RED, GREEN, HELD, WALK, YELLOW, Program, letter
from cmp_gym.traffic.interlocks import Interlocks, find_interlocks, protect
from cmp_gym.traffic.network import RED, Network
from cmp_gym.traffic.order import Order, make_order, no_order

EPSILON = 1e-6  # s; sums of sub-second steps are not exact
ROUNDING = 1e-2  # s; waits are summed in single precision


class Rules(NamedTuple):
    first_movement: np.ndarray  # [S + 1]
    service: np.ndarray  # [M, P]
    relief: np.ndarray  # [M] the phase that the guard calls for a movement; -1 for none
    short_link: np.ndarray  # [M]
    interlocks: Interlocks
    order: Order
    phase_count: np.ndarray  # [S]
    first_head: np.ndarray  # [S + 1]
    letters: np.ndarray  # [H, P]
    walkers: np.ndarray  # [H] true for a head that is for pedestrians alone
    cleared: np.ndarray  # [H, P, P] see ``Program.cleared``
    pedestrian_clearance: np.ndarray  # [S, P, P] s
    yellow: np.ndarray  # [S, P, P] s
    all_red: np.ndarray  # [S, P, P] s
    longest_clearance: np.ndarray  # [S] s
    min_green: np.ndarray  # [S, P] s
    ordered: bool
    strict: bool  # the maximum red
    max_red: float  # s
    red_extension: float  # s
    interval: float  # s between decisions
    step_length: float  # s


class Signals(NamedTuple):
    """The state of the machine. Engines write ``now``, ``standing``, ``queued``, ``passed`` and ``turning``."""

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
    may_hold: np.ndarray  # [B, S] s by which it may be
    allowed: np.ndarray  # [B, S, P] see ``offer``; P is 0 without an order or a strict maximum red
    standing: np.ndarray  # [B, M] stopped vehicles
    queued: np.ndarray  # [B, M] likewise, but at any distance; for the records alone
    passed: np.ndarray  # [B, M] vehicles over the line since the last decision
    turning: np.ndarray  # [B, M] see ``protect``
    unserved: np.ndarray  # [B, M] s that a queue has waited for its green
    stalled: np.ndarray  # [B, M] s of green in which a queue has sent nothing over the line


def make_rules(network: Network, programs: Sequence[Program], red_extension: float, step_length: float) -> Rules:
    timing, phases = network.timing, network.service.shape[1]
    columns = ["".join(program.states[p % len(program.states)] for program in programs) for p in range(phases)]
    first_head = np.cumsum([0, *(len(program.states[0]) for program in programs)])
    cleared = np.zeros((first_head[-1], phases, phases), bool)
    for first, program in zip(first_head, programs, strict=False):
        for pair in permutations(range(len(program.states) if program.oncoming else 0), 2):
            cleared[[first + head for head in program.cleared(*pair)], *pair] = True
    return Rules(
        network.first_movement,
        network.service,
        network.best_phase,
        network.short_link,
        find_interlocks(network),
        Order(*map(np.ascontiguousarray, make_order(network))) if timing.restricts else no_order(),
        network.phase_count,
        first_head,
        np.column_stack([np.frombuffer(column.encode(), np.uint8) for column in columns]),
        np.array([head in program.crossings for program in programs for head in range(len(program.states[0]))]),
        cleared,
        timing.pedestrian_clearance,
        timing.pair_yellow,
        timing.pair_all_red,
        timing.clearance,
        timing.min_greens,
        timing.phase_order,
        timing.strict_max_red,
        *map(float, (timing.max_red, red_extension, timing.decision_interval, step_length)),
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
        may_hold=np.full(per_signal, rules.red_extension),
        allowed=np.tile(np.arange(rules.order.following.shape[1]) < rules.phase_count[:, None], (batch, 1, 1)),
        standing=np.zeros(per_movement, np.int32),
        queued=np.zeros(per_movement, np.int32),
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
        if rules.ordered or rules.strict:
            wanted[s] = lawful(rules, signals, env, s, wanted[s])
            signals.may_hold[env, s] = min(rules.red_extension, spare_time(rules, signals, env, s, wanted[s]))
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
    passed, stalled = signals.passed[env], signals.stalled[env]
    for s in range(len(rules.yellow)):
        phase = signals.phase[env, s]
        for m in range(rules.first_movement[s], rules.first_movement[s + 1]):
            if signals.standing[env, m] == 0:
                signals.unserved[env, m] = stalled[m] = 0
                continue
            signals.unserved[env, m] = waited(rules, signals, env, m, phase, elapsed)
            if passed[m] > 0:
                stalled[m] = 0
            elif rules.service[m, phase] != RED:
                stalled[m] += elapsed
    passed[:] = 0


def waited(rules: Rules, signals: Signals, env: int, m: int, phase: int, elapsed: float) -> float:
    """Seconds that a queue has gone without its green, ``elapsed`` after the last decision."""
    moves = signals.passed[env, m] > 0 and not (rules.strict and rules.service[m, phase] == RED)
    return 0.0 if moves or serves_best(rules, m, phase) else signals.unserved[env, m] + elapsed


def too_young(rules: Rules, signals: Signals, env: int, s: int) -> bool:
    now = signals.now[env]
    return bool(now > 0 and now - signals.green_at[env, s] < rules.min_green[s, signals.phase[env, s]] - EPSILON)


def offer(rules: Rules, signals: Signals, env: int) -> None:
    """After a step, mark the phases that the minimum green, the order and a strict maximum red allow next."""
    elapsed, order = signals.now[env] - signals.decided_at[env], rules.order
    for s in range(len(rules.yellow) if rules.ordered or rules.strict else 0):
        phase, allowed, young = signals.phase[env, s], signals.allowed[env, s], too_young(rules, signals, env, s)
        for to in range(rules.phase_count[s]):
            allowed[to] = to == phase or not young
        for m in range(rules.first_movement[s], rules.first_movement[s + 1]):
            if not young and signals.standing[env, m]:
                left = rules.max_red - waited(rules, signals, env, m, phase, elapsed) if rules.strict else np.inf
                for to in range(rules.phase_count[s]):
                    if order.skips[m, phase, to] or order.until_green[m, phase, to] > left + ROUNDING:
                        allowed[to] = False
        allowed[order.following[s, phase]] |= not young


def lawful(rules: Rules, signals: Signals, env: int, s: int, request: int) -> int:
    """``request`` if it is allowed. Else the signal steps towards it, or to those who have waited longest."""
    phase, allowed, order = signals.phase[env, s], signals.allowed[env, s], rules.order
    if allowed[request]:
        return request
    if too_young(rules, signals, env, s):
        return int(phase)
    chosen, farthest = order.following[s, phase], -1
    if rules.ordered:
        for to in range(rules.phase_count[s]):
            if allowed[to] and order.between[s, phase, request, to]:
                distance = 0
                for over in range(rules.phase_count[s]):
                    distance += order.between[s, phase, to, over]
                if distance > farthest:
                    chosen, farthest = to, distance
    else:
        urgent = most_urgent(rules, signals, env, s, 0.0)
        if urgent >= 0 and allowed[rules.relief[urgent]]:
            chosen = rules.relief[urgent]
    return int(chosen)


def spare_time(rules: Rules, signals: Signals, env: int, s: int, to: int) -> float:
    """Seconds by which the switch to a phase may be late. Without a switch, what the latest one had."""
    phase, spare = signals.phase[env, s], np.inf
    if to == phase or not rules.strict:
        return float(signals.may_hold[env, s])
    for m in range(rules.first_movement[s], rules.first_movement[s + 1]):
        spare = min(spare, rules.max_red - signals.unserved[env, m] - rules.order.until_green[m, phase, to])
    return float(np.floor(spare / rules.interval + EPSILON) * rules.interval)


def guarded(rules: Rules, signals: Signals, env: int, s: int, request: int) -> tuple[int, bool]:
    """The phase that signal ``s`` may take, and whether the minimum green or the maximum red demands it."""
    if too_young(rules, signals, env, s):
        return signals.phase[env, s], True
    if rules.max_red == np.inf:
        return request, False
    # Any later, and the green would come after the maximum red.
    patience = max(rules.max_red - rules.interval - rules.longest_clearance[s], 0.0)
    patience = np.inf if rules.strict else patience  # ``lawful`` sees to that one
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
    old, new = signals.previous[env, s], signals.phase[env, s]
    cleared = rules.cleared[head, old, new]
    return letter(rules.letters[head, old], rules.letters[head, new], rules.walkers[head], cleared, at)


def may_extend(rules: Rules, signals: Signals, env: int, s: int) -> bool:
    """Whether new greens are about to start, and could still wait. The engine then calls ``extend``."""
    if abs(signals.now[env] - signals.green_at[env, s]) < EPSILON < signals.may_hold[env, s] - signals.held[env, s]:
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
