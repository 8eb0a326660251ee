"""The ring-and-barrier controller: timing diagrams worked by hand, and its invariants on random sheets and calls."""

import random
from collections import defaultdict
from itertools import combinations, groupby, pairwise

import pytest

from cmp_gym import InputError, _core
from cmp_gym.engines.core_tables import sheet_tables
from cmp_gym.scenarios.imported.controllers import ControllerSettings, Detector, PhaseSettings

GREEN, GAP_OUT, MAX_OUT, FORCE_OFF, YELLOW, RED, RED_END, WALK, FLASHING, DONT_WALK = 1, 4, 5, 6, 8, 10, 11, 21, 22, 23
ALWAYS = [(0, 10_000)]
USUAL = {"min_green": 5, "max_green": 20, "passage": 3, "yellow": 3, "red_clearance": 1}


def sheet(layout, overlaps=(), detector=None, **options):
    """``layout`` has "|" between barriers and "/" between rings, as in "12/56|34/78".

    Each phase has a head and a detector. Each of ``overlaps`` is a further head, with its letter by phase.
    """
    places = [
        (int(number), barrier, ring)
        for barrier, group in enumerate(layout.split("|"))
        for ring, numbers in enumerate(group.split("/"))
        for number in numbers
    ]
    phases = []
    for number, barrier, ring in places:
        state = "".join("G" if number == other else "r" for other, *_ in places)
        state += "".join(overlap.get(number, "r") for overlap in overlaps)
        own = USUAL | options.pop(f"p{number}", {})
        phases.append(PhaseSettings(number=number, barrier=barrier, ring=ring, state=state, **own))
    detectors = [Detector(lane="", start=0, end=0, calls=[n], extends=[n], **(detector or {})) for n, *_ in places]
    return ControllerSettings(phases=phases, otherwise="r" * len(phases[0].state), detectors=detectors, **options)


class Run:
    """``occupied`` has, by phase, the spans of time in which a vehicle is on its detector."""

    def __init__(self, settings, seconds, occupied=None, step=1, seed=0):
        controllers = _core.LocalControllers(_core.TimingSheets(sheet_tables({0: settings}, step)), seed, True)
        self.states, self._seconds = [], seconds
        for now in (k * step for k in range(round(seconds / step))):
            spans = [(occupied or {}).get(phase.number, ()) for phase in settings.phases]
            vacant = [min((max(now - end, 0) for start, end in own if start <= now), default=1e6) for own in spans]
            changed = controllers.update(vacant)
            self.states.append(changed[0][1] if changed else self.states[-1])
        self.events = list(zip(*(column.tolist() for column in controllers.events().values()), strict=True))

    def times(self, phase, code):
        return [time for time, _, own_code, own_phase in self.events if (own_phase, own_code) == (phase, code)]

    def greens(self, phase):
        return list(zip(self.times(phase, GREEN), [*self.times(phase, YELLOW), self._seconds], strict=False))

    def head(self, index):
        runs = groupby(state[index] for state in self.states)
        return " ".join(f"{letter}{len(list(same))}" for letter, same in runs)


def test_a_phase_rests_in_green_until_a_call_and_a_short_call_gets_the_minimum():
    run = Run(sheet("2|4", p2={"recall": "min"}), 60, {4: [(20, 25)]})
    assert (run.greens(2), run.greens(4)) == ([(0, 20), (33, 60)], [(24, 29)])
    assert run.head(1) == "r24 G5 y3 r28" and run.times(4, GAP_OUT) == [29]


def test_each_vehicle_extends_the_green_by_the_passage_time():
    run = Run(sheet("2|4", p2={"recall": "min"}), 60, {4: [(10, 18), (20, 20.5), (23, 23.4), (28, 28.5)]})
    assert run.greens(4)[0] == (14, 27)  # the first step that is 3 s after 23.4


def test_the_maximum_green_counts_from_the_conflicting_call():
    run = Run(sheet("2|4"), 70, {2: ALWAYS, 4: [(30, 60)]})
    assert run.greens(2)[0] == (0, 50) and run.times(2, MAX_OUT) == [50]


def test_gap_reduction_ends_a_green_that_the_passage_time_would_extend():
    arrivals = {2: [(t, t + 0.5) for t in range(0, 100, 3)], 4: ALWAYS}  # at each step the gap is at most 1.5 s
    reduction = {"max_green": 60, "time_before_reduction": 10, "time_to_reduce": 20, "min_gap": 1}
    assert Run(sheet("2|4", p2={"max_green": 60}), 70, arrivals).greens(2)[0] == (0, 60)
    assert Run(sheet("2|4", p2=reduction), 70, arrivals).greens(2)[0] == (0, 26)  # the allowed gap is 1.5 s from 25 s


@pytest.mark.parametrize(
    ("options", "green"),
    [
        ({"recall": "min"}, (9, 14)),
        ({"recall": "max"}, (9, 29)),
        ({"pedestrian_recall": True, "walk": 7, "pedestrian_clearance": 11}, (9, 27)),
    ],
)
def test_a_recall_serves_a_phase_that_has_no_traffic(options, green):
    assert Run(sheet("2|4", p2={"recall": "min"}, p4=options), 40).greens(4)[0] == green


def test_soft_recall_gives_way_to_real_calls_and_is_where_the_controller_rests():
    run = Run(sheet("2|3|4", p2={"recall": "soft"}), 100, {3: [(0, 10), (16, 40)], 4: [(0, 35)]})
    assert run.greens(2) == [(0, 5), (51, 100)]  # between 4 and 3, which has called again, it is passed over


@pytest.mark.parametrize(("locking", "greens"), [(False, []), (True, [(9, 14)])])
def test_only_locking_memory_keeps_the_call_of_a_vehicle_that_has_gone(locking, greens):
    run = Run(sheet("2|4", p2={"recall": "min"}, p4={"locking_memory": locking}), 30, {4: [(1, 2)]})
    assert run.greens(4) == greens


def test_a_detectors_delay_holds_back_its_call_and_its_extension_adds_to_the_passage_time():
    settings = sheet("2|4", p2={"recall": "min"}, detector={"delay": 5, "extension": 2})
    assert Run(settings, 60, {4: [(10, 13), (20, 35)]}).greens(4) == [(29, 40)]


def test_the_rings_move_on_by_themselves_and_cross_the_barrier_together():
    recalls = {f"p{number}": {"recall": "min"} for number in (2, 6)}
    run = Run(sheet("12/56|34/78", **recalls), 60, {1: [(0, 8)], 3: [(0, 26)], 8: [(0, 38)]})
    assert [run.greens(number)[0] for number in (1, 2, 5, 6)] == [(0, 11), (15, 20), (0, 5), (9, 20)]
    assert (run.greens(3), run.greens(8), run.greens(4), run.greens(7)) == ([(24, 41)], [(24, 41)], [], [])


@pytest.mark.parametrize(("dual_entry", "greens"), [(False, []), (True, [(9, 14)])])
def test_dual_entry_starts_a_phase_beside_the_one_that_was_called(dual_entry, greens):
    run = Run(sheet("2/6|4/8", p2={"recall": "min"}, p8={"dual_entry": dual_entry}), 30, {4: [(0, 10)]})
    assert run.greens(8) == greens


@pytest.mark.parametrize(("simultaneous", "end"), [(False, 13), (True, 18)])
def test_with_simultaneous_gap_out_a_phase_that_has_gapped_out_is_extended_again(simultaneous, end):
    settings = sheet("2/6|4/8", p2={"simultaneous_gap_out": simultaneous})
    assert Run(settings, 30, {2: [(9, 15)], 6: [(0, 10)], 4: ALWAYS}).greens(2)[0] == (0, end)


def test_a_call_for_the_leading_turn_leaves_the_other_ring_green():
    recalls = {f"p{number}": {"recall": "min"} for number in (2, 6)}
    run = Run(sheet("12/6|4/8", **recalls), 60, {1: [(30, 35)], 6: ALWAYS})
    assert (run.greens(1)[1], run.greens(6)) == ((34, 39), [(0, 60)])


def test_an_overlap_stays_green_only_into_a_phase_of_its_own():
    settings = sheet("2|3|4", [{2: "G", 3: "G"}], p2={"recall": "min"})
    assert Run(settings, 30, {3: [(0, 10)], 4: ALWAYS}).head(3) == "G14 y3 r13"
    assert Run(settings, 30, {4: ALWAYS}).head(3) == "G5 y3 r22"


def test_a_leading_turn_clears_before_it_is_permitted_and_a_lagging_one_goes_straight_to_its_arrow():
    recalls = {f"p{number}": {"recall": "min"} for number in (1, 2, 4)}
    assert Run(sheet("12|4", [{1: "G", 2: "g"}], **recalls), 20).head(3) == "G5 y3 r1 g5 y3 r3"
    assert Run(sheet("21|4", [{1: "G", 2: "g"}], **recalls), 20).head(3) == "g9 G5 y3 r3"


def coordinated(inhibit_max=True, cycle=80, **options):
    """Phases 2, 3 and 4 have splits of 40, 20 and 20 s, and the cycle starts at 10 s."""
    side = {"max_green": 16, "inhibit_max": inhibit_max}
    main = {"coordinated": True, "force_off": 36} | options.pop("p2", {})
    fourth = side | {"force_off": 76} | options.pop("p4", {})
    return sheet("2|34", p2=main, p3=side | {"force_off": 56}, p4=fourth, cycle=cycle, offset=10, **options)


def test_with_every_phase_extended_a_coordinated_controller_runs_its_splits():
    run = Run(coordinated(), 170, {3: ALWAYS, 4: ALWAYS})
    assert [run.greens(number)[-2:] for number in (2, 3)] == [[(-70, 46), (90, 126)], [(50, 66), (130, 146)]]
    assert run.greens(4) == [(70, 86), (150, 166)] and run.times(4, FORCE_OFF) == [86, 166]


@pytest.mark.parametrize(("fixed", "end"), [(True, 86), (False, 66)])
def test_unused_time_goes_to_the_next_phase_with_fixed_force_offs_and_to_the_coordinated_with_floating(fixed, end):
    run = Run(coordinated(fixed), 130, {4: [(30, 200)]})
    assert (run.greens(4)[0], run.greens(2)[1]) == ((50, end), (end + 4, 126))


@pytest.mark.parametrize(("flexible", "start"), [(False, 130), (True, 59)])
def test_a_call_after_the_yield_point_waits_for_the_next_cycle_unless_the_yield_is_flexible(flexible, start):
    assert Run(coordinated(flexible_yield=flexible), 140, {4: [(55, 200)]}).greens(4)[0][0] == start


def test_a_cycle_with_tenths_does_not_drift():
    run = Run(coordinated(cycle=80.4), 8100, {4: ALWAYS})
    assert run.times(2, YELLOW)[:101] == pytest.approx([46 + 80.4 * k for k in range(101)], abs=0.5)


@pytest.mark.parametrize(("step", "shown"), [(1, "G5 y5 r2"), (0.1, "G50 y43 r16")])
def test_clearances_are_rounded_up_to_whole_steps(step, shown):
    run = Run(sheet("2|4", p2={"yellow": 4.3, "red_clearance": 1.6}), 20, {4: ALWAYS}, step)
    green_of_4 = [state[1] for state in run.states].index("G")
    run.states = run.states[:green_of_4]
    assert run.head(0) == shown


def test_the_ring_with_the_shorter_clearance_keeps_its_green_for_longer():
    run = Run(sheet("2/6|4/8", p2={"red_clearance": 3}), 20, {4: ALWAYS})
    assert (run.greens(2), run.greens(6), run.greens(4)) == ([(0, 5)], [(0, 7)], [(11, 20)])


def test_pedestrians_call_their_phase_at_their_rate_and_hold_it_until_they_are_across():
    crossing = {"walk": 1, "pedestrian_clearance": 6, "pedestrian_calls": 10}
    run = Run(sheet("2|4", p2={"recall": "min"}, p4=crossing), 72_000)
    assert len(run.greens(4)) == pytest.approx(200, abs=3 * 200**0.5)  # Poisson
    start = run.times(4, GREEN)[0]
    assert [run.times(4, code)[0] - start for code in (WALK, FLASHING, DONT_WALK, YELLOW)] == [0, 1, 7, 7]


def test_a_coordinated_phase_rests_in_walk_so_that_its_pedestrian_clearance_ends_at_the_yield_point():
    resting = {"walk": 7, "pedestrian_clearance": 12, "rest_in_walk": True, "pedestrian_recall": True}
    run = Run(coordinated(p2=resting), 60, {4: ALWAYS})
    assert [run.times(2, code)[-1] for code in (WALK, FLASHING, DONT_WALK, YELLOW)] == [-34, 34, 46, 46]


def test_after_a_walk_that_overruns_its_split_the_next_yield_point_is_kept():
    run = Run(coordinated(p4={"walk": 7, "pedestrian_clearance": 25, "pedestrian_recall": True}), 130, {3: ALWAYS})
    assert run.greens(4)[-1] == (70, 102) and run.greens(2)[-1] == (106, 126)


def random_sheet(rng):
    """With room in every split for the minimum green, the walk and the rounding."""
    numbers, n_rings, is_free = iter(rng.sample(range(1, 17), 16)), rng.randint(1, 2), rng.random() < 0.4
    phases, clock = [], 0
    for barrier in range(rng.randint(1, 4)):
        length = rng.randint(560, 800) / 10
        for ring in range(n_rings):
            own = rng.randint(ring == 0, 2)
            for k in range(own):
                times = {"yellow": rng.randint(30, 50) / 10, "red_clearance": rng.randint(0, 20) / 10}
                times |= {"force_off": clock + length * (k + 1) / own - 7, "min_green": rng.randint(30, 100) / 10}
                times |= {"max_green": rng.randint(10, 21), "passage": rng.randint(0, 40) / 10}
                if rng.random() < 0.4:
                    times |= {"walk": rng.randint(4, 7), "pedestrian_clearance": rng.randint(50, 100) / 10}
                    times["pedestrian_calls"] = rng.choice([0, 20, 200])
                names = "pedestrian_recall rest_in_walk locking_memory dual_entry simultaneous_gap_out inhibit_max"
                times |= {name: rng.random() < 0.3 for name in names.split()}
                times["recall"] = rng.choice(["", "", "", "soft", "min", "max"])
                phases.append({"number": next(numbers), "barrier": barrier, "ring": ring, **times})
        clock += length
    rng.choice(phases)["coordinated"] = not is_free
    overlaps = [{phase["number"]: rng.choice("Gg") for phase in rng.choices(phases, k=2)} for _ in range(3)]
    for phase in phases:
        own = "".join("G" if phase is other else "r" for other in phases)
        phase["state"] = own + "".join(overlap.get(phase["number"], "r") for overlap in overlaps)
    return ControllerSettings(
        phases=phases,
        otherwise="r" * (len(phases) + 3),
        detectors=[Detector(lane="", start=0, end=0, calls=[p["number"]], extends=[p["number"]]) for p in phases],
        cycle=0 if is_free else round(clock, 1),
        offset=rng.randint(0, 500) / 10,
        flexible_yield=rng.random() < 0.5,
    )


def with_queues(settings, rng, seconds):
    """Vehicles wait on their detector until they have had green. Also returns the longest wait."""
    controllers = _core.LocalControllers(_core.TimingSheets(sheet_tables({0: settings}, 1)), 0, True)
    rates = [rng.choice([0, 0.005, 0.05, 0.9]) for _ in settings.phases]
    since, vacant, states, longest = {}, [1e6] * len(rates), [], 0
    for now in range(seconds):
        changed = controllers.update(vacant)
        states.append(changed[0][1] if changed else states[-1])
        for k, rate in enumerate(rates):
            if rng.random() < rate:
                since.setdefault(k, now)
            vacant[k] = 0 if k in since else vacant[k] + 1
            longest = max(longest, now - since.get(k, now))
            if states[-1][k] == "G":
                since.pop(k, None)
    times = defaultdict(list)
    for time, _, code, phase in zip(*(column.tolist() for column in controllers.events().values()), strict=True):
        times[phase, code].append(time)
    return states, times, longest


@pytest.mark.parametrize("seeds", [range(first, first + 40) for first in (0, 40)])
def test_random_sheets_are_safe_serve_every_call_and_keep_their_cycle(seeds):
    for seed in seeds:
        rng = random.Random(seed)
        settings = random_sheet(rng)
        states, times, longest_wait = with_queues(settings, rng, 1500)
        phases = settings.phases
        for phase in phases:
            intervals = {(GREEN, YELLOW): phase.min_green, (YELLOW, RED): phase.yellow}
            intervals |= {(RED, RED_END): phase.red_clearance, (WALK, FLASHING): phase.walk}
            for codes, least in (intervals | {(FLASHING, DONT_WALK): phase.pedestrian_clearance}).items():
                spans = zip(*(times[phase.number, code] for code in codes), strict=False)
                assert all(end - start >= least for start, end in spans), (seed, phase.number, codes)
            for start, end in zip(times[phase.number, WALK], times[phase.number, DONT_WALK], strict=False):
                crossing = states[max(int(start), 0) : max(int(end), 0)]
                assert all(state[phases.index(phase)] == "G" for state in crossing), seed
            if phase.coordinated:
                point = settings.offset + phase.force_off
                late = [(t - point + 1) % settings.cycle - 1 for t in times[phase.number, YELLOW] if t > settings.cycle]
                ring = [own for own in phases if (own.barrier, own.ring) == (phase.barrier, phase.ring)]
                assert phase is not ring[-1] or all(seconds < 5 for seconds in late), seed
        in_use = {
            phase: {
                now
                for start, end in zip(times[phase.number, GREEN], [*times[phase.number, RED_END], 1500], strict=False)
                for now in range(int(start), int(end))
            }
            for phase in phases
        }
        for a, b in combinations(phases, 2):
            assert (a.barrier == b.barrier and a.ring != b.ring) or not in_use[a] & in_use[b], seed
        for head in range(len(states[0])):
            runs = [(letter, len(list(same))) for letter, same in groupby(state[head] for state in states)]
            for (before, length), (after, _) in pairwise(runs[runs[0][0] == "y" :]):
                assert after != "r" or (before == "y" and length >= 3), (seed, head)
        assert longest_wait < (1.5 * settings.cycle or 2 * 30 * len(phases)), seed


@pytest.mark.parametrize(
    ("table", "column", "values", "cause"),
    [
        ("phases", "barrier", [1, 0], "order of barrier"),
        ("phases", "barrier", [0, 2], "barrier without phases"),
        ("phases", "coordinated", [1, 0], "needs a cycle"),
        ("phases", "yellow", [float("nan"), 3], "yellow"),
        ("phases", "ring", [0, 8], "ring"),
        ("sheets", "cycle", [60_000], "needs a coordinated phase"),
        ("detectors", "extends", [1, 4], "phase that its timing sheet lacks"),
    ],
)
def test_tables_that_make_no_sheet_are_refused(table, column, values, cause):
    tables = sheet_tables({0: sheet("2|4")}, 1)
    tables[table][column] = values
    with pytest.raises(InputError, match=cause):
        _core.TimingSheets(tables)
