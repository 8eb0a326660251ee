"""Picks the junctions, the day and the period from a file's counts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from cmp_gym._errors import InputError
from cmp_gym.importers.converted import Converted, some
from cmp_gym.importers.counts.tables import Series
from cmp_gym.importers.counts.words import DAY, clock_text, dates_of, moment_of, squeezed

HOUR = 60  # minutes
PEAKS = {"am": (0, 660), "midday": (660, 840), "pm": (840, DAY), "peak": (0, DAY)}  # minutes in which they start
AllSeries = Mapping[tuple[str, str], Series]


class Choice(NamedTuple):
    junctions: Sequence[str] = ()  # each may be "name=node"
    day: str | None = None
    period: str | None = None


class Window(NamedTuple):
    day: str
    start: int  # minute
    minutes: int


class Counted(NamedTuple):
    junction: str
    window: Window
    spans: list[tuple[float, dict[str, float]]]  # each interval's seconds, and its veh/h by movement

    @property
    def volumes(self) -> dict[str, float]:
        """Veh/h over the whole period."""
        return {name: sum(own[name] for _, own in self.spans) / len(self.spans) for name in self.spans[0][1]}


def find_junction(name: str, series: AllSeries) -> str:
    known = list(dict.fromkeys(junction for junction, _ in series))
    found = [j for j in known if squeezed(j) == squeezed(name)]
    found = found or [j for j in known if not name.isdigit() and squeezed(name) in squeezed(j)]
    if len(found) != 1 and known != [""]:
        raise InputError(f"has {len(found) or 'no'} junctions that match {name!r}. It has {some(found or known, 20)}.")
    return (found or known)[0]


def choose(series: AllSeries, junctions: Sequence[str], choice: Choice, converted: Converted) -> list[Counted]:
    """The busiest window that all the junctions have; failing that, each one's own."""
    options = {junction: dict(_windows(series, junction, choice)) for junction in junctions}
    for junction, own in options.items():
        if not own:
            raise _nothing(series, junction, choice)
    common = [window for window in options[junctions[0]] if all(window in own for own in options.values())]
    if not common:
        converted.assumed.append("The junctions were counted at different times, so each has its own period.")

    def merit(window: Window, among: Sequence[str]) -> tuple[float, ...]:
        return tuple(map(sum, zip(*(options[junction][window] for junction in among), strict=True)))

    best = max(common, key=lambda window: merit(window, junctions), default=None)
    windows = {j: best or max(own, key=own.__getitem__) for j, own in options.items()}
    return [_counted(junction, window, series[junction, window.day], converted) for junction, window in windows.items()]


def _days(series: AllSeries, junction: str, wanted: str | None) -> list[str]:
    days = [day for name, day in series if name == junction]
    if wanted is None:
        return days
    dates = {day: dates_of(day) for day in days}
    found = [day for day in days if squeezed(day) == squeezed(wanted)]
    found = found or [day for day in days if dates[day] & dates_of(wanted)]
    found = found or [
        d for d in days if len(dates[d]) == 1 and f"{min(dates[d]):%A}".lower().startswith(wanted.lower())
    ]
    if len(found) != 1:
        what = "could be several days" if found else "is no day that was counted"
        raise InputError(f"--day {wanted} {what}. Give one as the file writes it: {some(found or days, 10) or 'none'}.")
    return found


def _period(text: str | None) -> tuple[range, int | None]:
    """The minutes at which it may start, and its length if that is given."""
    if (name := (text or "peak").strip().lower()) in PEAKS:
        return range(*PEAKS[name]), None
    parts = [f"{part}:00" if re.fullmatch(r"\d\d?", part) else part for part in re.split(r" ?(?:-|–|to) ?", name)]
    whole, (start, *ends) = moment_of("-".join(parts)), map(moment_of, parts)
    if start is None or None in ends or len(ends) > 1:
        raise InputError(f"--period {text} is no period. Give am, midday, pm, a start as 16:30, or 07:00-09:00.")
    first = (whole if whole and ends else start).minute % DAY
    return range(first, first + 1), next(((end.minute - first) % DAY or DAY for end in ends if end), HOUR)


def _windows(series: AllSeries, junction: str, choice: Choice) -> Iterator[tuple[Window, tuple[float, ...]]]:
    """Each with its merit: no clashes, long enough, no missing counts, and then the most vehicles."""
    starts, length = _period(choice.period)
    for day in _days(series, junction, choice.day):
        own = series[junction, day]
        counted = {name for counts in own.counts.values() for name, count in counts.items() if count}
        for start in filter(starts.__contains__, own.counts):
            times = []
            for time in range(start, start + (length or HOUR), own.minutes):
                if time % DAY not in own.counts or (time >= DAY and not length):
                    break
                times.append(time % DAY)
            minutes = len(times) * own.minutes
            if length in (None, minutes):
                cells = [own.counts[time].get(name, 0) for time in times for name in counted]
                clear = not own.clashes.keys() & times
                yield Window(day, start, minutes), (clear, minutes, None not in cells, sum(c or 0 for c in cells))


def _nothing(series: AllSeries, junction: str, choice: Choice) -> InputError:
    own = series[junction, _days(series, junction, choice.day)[0]]
    return InputError(
        f"has no counts for all of --period {choice.period}{f' at {junction}' if junction else ''}. Its {own.minutes}-"
        f"minute intervals run from {clock_text(min(own.counts))} to {clock_text(max(own.counts) + own.minutes)}."
    )


def _counted(junction: str, window: Window, series: Series, converted: Converted) -> Counted:
    times = [time % DAY for time in range(window.start, window.start + window.minutes, series.minutes)]
    for time in sorted(series.clashes.keys() & times):
        raise InputError(
            f"{series.clashes[time]} give different counts for {clock_text(time)}. "
            "If they are of different junctions, days or vehicle classes, add a column that says so."
        )
    rates: dict[str, list[float]] = {}
    for name in dict.fromkeys(name for time in times for name in series.counts[time]):
        cells = [series.counts[time].get(name, 0) for time in times]
        known = [count for count in cells if count is not None]
        if sum(known):
            mean = sum(known) / len(known)
            rates[name] = [(mean if count is None else count) * HOUR / series.minutes for count in cells]
        if None in cells:
            what = "take the mean of the period's others" if known else "for the whole period are taken as no traffic"
            converted.assumed.append(f"Missing counts of {name}{f' at {junction}' if junction else ''} {what}.")
    if not rates:
        raise InputError(f"counts no vehicle{f' at {junction}' if junction else ''} in that period.")
    end, total = window.start + window.minutes, sum(map(sum, rates.values())) / len(times)
    place = ", ".join(filter(None, [junction and f"Junction {junction}", window.day])) or "Counts"
    converted.read.append(f"{place}, {clock_text(window.start)} to {clock_text(end)}: {total:,.0f} veh/h.")
    spans = [(60.0 * series.minutes, {name: own[k] for name, own in rates.items()}) for k in range(len(times))]
    return Counted(junction, window, spans)
