"""The compiled entry point: decide, drive and measure, for one thread's part of a batch."""

from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

from cmp_gym.engines.fast.compiling import entry_point, kernel, source_digest, take_next
from cmp_gym.engines.fast.crossing import cross, enter
from cmp_gym.engines.fast.driving import approach_lines, follow, move
from cmp_gym.engines.fast.measuring import count_cars, report
from cmp_gym.engines.fast.state import NOBODY, Batch, Cars, Driving, Links, Road, Sensing, Traffic
from cmp_gym.traffic.signals import Rules, Signals, aspect, guarded, switch, watch


@kernel
def _decide(rules: Rules, signals: Signals, env: int, request: np.ndarray, interval: float) -> None:
    """Generated roads have no turn that gives way, so they need no interlocks and no red extension."""
    watch(rules, signals, env)
    for s in range(len(request)):
        switch(rules, signals, env, s, guarded(rules, signals, env, s, request[s], interval)[0])


@kernel
def _show_signals(rules: Rules, signals: Signals, env: int, traffic: Traffic) -> None:
    now = signals.now[env]
    for s in range(len(rules.yellow)):
        green_at, yellow_at = signals.green_at[env, s], signals.yellow_at[env, s]
        if green_at < now:
            continue  # nothing has changed since the last second
        previous, phase = signals.previous[env, s], signals.phase[env, s]
        yellow = rules.yellow[s, u64(previous), u64(phase)]
        for m in range(u64(rules.first_movement[s]), u64(rules.first_movement[s + 1])):
            before, after = rules.service[m, u64(previous)], rules.service[m, u64(phase)]
            traffic.tally[m].aspect = aspect(before, after, now, yellow_at, yellow, green_at)


@kernel
def _drive(
    road: Road, driving: Driving, sensing: Sensing, traffic: Traffic, seed: u64, now: f32, passed: np.ndarray
) -> None:
    follow(driving, traffic)
    listed = approach_lines(road, driving, traffic)
    move(driving, sensing, traffic)
    for k in range(listed):
        lane = traffic.links.shortlist[k]
        state, line = traffic.lanes[lane], road.lanes[lane].length
        while (traffic.cars.position[state.first] > line) & (state.first != NOBODY):
            cross(road, driving, traffic, lane, now, passed)
    enter(road, driving, sensing, traffic, seed, now)


@kernel
def _environment(batch: Batch, env: int) -> Traffic:
    c, n = batch.cars[env], batch.links[env]
    cars = Cars(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9], c[10], c[11], c[12], c[13], c[14], c[15], c[16])  # fmt: skip # noqa: E501
    links = Links(n[0], n[1], n[2], n[3], n[4], n[5], n[6])
    return Traffic(
        cars,
        links,
        c,
        n,
        batch.end[env],
        batch.lanes[env],
        batch.entries[env],
        batch.trips[env],
        batch.tally[env],
    )


@kernel
def _claim(shares: np.ndarray, own: int) -> int:
    """The next environment of this thread's share, and then of a slower thread's. -1 when none is left."""
    for k in range(len(shares)):
        share = shares[(own + k) % len(shares)]
        env: int = take_next(share)
        if env < share[1]:
            return env
    return -1


def _compile(digest: str) -> Any:
    def advance(
        tables: tuple[Road, Driving, Sensing, Rules],
        batch: Batch,
        signals: Signals,
        seeds: np.ndarray,
        actions: np.ndarray,
        seconds: int,
        readings: np.ndarray,
        shares: np.ndarray,
        own: int,
    ) -> int:
        """``actions`` [B, S] has no rows between decisions. ``shares`` has each thread's next and end environment.

        Returns the most slots in use.
        """
        road, driving, sensing, rules = tables
        most = 0 * len(digest)
        env = _claim(shares, own)
        while env >= 0:
            traffic, seed = _environment(batch, env), seeds[env]
            if len(actions):
                _decide(rules, signals, env, actions[env], sensing.interval)
            for _ in range(seconds):
                _show_signals(rules, signals, env, traffic)
                _drive(road, driving, sensing, traffic, seed, f32(signals.now[env]), signals.passed[env])
                signals.now[env] += 1
            count_cars(driving, sensing, traffic, seed, signals.now[env], signals.standing[env])
            report(driving, sensing, traffic, readings[:, env])
            most = max(most, int(np.int64(traffic.end[0])))
            env = _claim(shares, own)
        return most

    return entry_point(advance)


advance = _compile(source_digest())
