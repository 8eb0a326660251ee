"""Reads every table of counts in a file into intervals, by junction and day."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from cmp_gym._errors import InputError
from cmp_gym.importers.converted import Converted
from cmp_gym.importers.counts import words
from cmp_gym.importers.counts.headers import Header, find_header, role_of
from cmp_gym.scenarios.sheets import Rows, number_of, text_of

MOST_COUNT = 100_000  # vehicles in a cell
_MISSING = {"*", "?", "x", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}
_ZERO = {"", "-", "–", "—"}
_NO_VEHICLES = re.compile(r"(?i)\bped|bike|bicycl|pedal|\bcycl|crosswalk|scooter|%|percent|\bpc[ue]")
_ALL = re.compile(r"(?i)total|\ball\b|combined|\bsum\b")
_CLASS = re.compile(
    r"(?i)\bcars?\b|auto|light|heav|truck|\bbus|lorr|motorc|medium|articul|single.unit|passenger|[hlo]gv"
)

Counts = dict[str, float | None]  # by movement; None where the count is missing


class Entry(NamedTuple):
    where: str  # the row, for messages
    part: str  # its sheet or vehicle class
    moment: words.Moment | None
    counts: Counts
    summary: bool  # it may repeat the peak of the rows before


@dataclass
class Series:
    """One junction on one day."""

    minutes: int  # of an interval
    counts: dict[int, Counts] = field(default_factory=dict)  # by the minute at which it starts
    clashes: dict[int, str] = field(default_factory=dict)  # rows that give an interval different counts


def read_series(sheets: Mapping[str, Rows], converted: Converted) -> dict[tuple[str, str], Series]:
    entries: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    ends, skipped, problems = set[tuple[str, str]](), list[str](), list[InputError]()
    for name, rows in sheets.items():
        try:
            for key, entry, header in () if _NO_VEHICLES.search(name) else _entries(name, rows):
                entries[key].append(entry)
                ends |= {key} if "end" in header.roles and "time" not in header.roles else set()
                skipped += header.skipped
        except _NoTable as error:
            problems.append(error)
    if any(entry.moment for own in entries.values() for entry in own):
        entries = {key: timed for key, own in entries.items() if (timed := [e for e in own if e.moment])}
    if not entries:
        raise problems[0] if problems else InputError("has no columns of movements, such as NBL, NBT and NBR.")
    used = {entry.part for own in entries.values() for entry in own}
    converted.note("Blocks that are no approach", skipped)
    converted.note("Sheets with no vehicle counts by time", (n for n in sheets if n and not any(n in p for p in used)))
    series = {key: _series(_vehicles(own), key in ends, converted) for key, own in entries.items()}
    converted.assumed = list(dict.fromkeys(converted.assumed))
    return series


class _NoTable(InputError):
    """Another sheet may have one."""


def _entries(sheet: str, rows: Rows) -> Iterator[tuple[tuple[str, str], Entry, Header]]:
    header, known, summary, time_column = None, {"junction": "", "day": "", "class": ""}, False, None
    for at, row in enumerate(rows):
        where = f"row {at + 1}" + f" of sheet {sheet!r}" * bool(sheet)
        try:
            found = find_header(rows, at)
        except InputError as error:
            if header:
                raise InputError(f"{where}: {error}") from None
            raise _NoTable(f"sheet {sheet!r}: {error}" if sheet else str(error)) from None
        if found:
            header, time_column = found, found.roles.get("time", found.roles.get("end"))
            continue
        if header and time_column is None:
            first = min(header.movements, default=len(row))
            free = (c for c, cell in enumerate(row[:first]) if c not in header.roles.values() and cell != "")
            time_column = next((c for c in free if words.moment_of(row[c])), None)
        cells = defaultdict(str, enumerate(row))
        moment = words.moment_of(cells[time_column]) if header and time_column is not None else None
        labels = " ".join(cell for cell in row if isinstance(cell, str) and re.search(r"[A-Za-z]{3}", cell))
        if not moment:
            summary |= "peak" in labels.lower() and header is not None
            known |= _stated(row)
        untimed = header and time_column is None and not _ALL.search(labels) and not _stated(row)
        if header and (moment or untimed) and (counts := _counts(header, cells, where, bool(moment))):
            for role in known.keys() & header.roles.keys():  # a merged cell is empty below its first row
                if (cell := cells[header.roles[role]]) != "":
                    known[role] = words.day_text(cell) if role == "day" else text_of(cell)
            if _NO_VEHICLES.search(known["class"]) or any(_ALL.fullmatch(known[role]) for role in ("junction", "day")):
                continue
            key = known["junction"], (moment and moment.day) or known["day"]
            yield key, Entry(where, f"{sheet} {known['class']}".strip(), moment, counts, summary), header


def _stated(row: list[Any]) -> dict[str, str]:
    """What a title line says, as "Date: 7/11/2023" or with the value in a later cell."""
    cells, stated = [cell for cell in row if cell != ""], dict[str, str]()
    for cell, following in pairwise([*cells, ""]):
        label, _, value = text_of(cell).partition(":") if isinstance(cell, str) else ("", "", "")
        if (role := role_of(label)) in ("junction", "day") and (value := value.strip() or following) != "":
            if role == "junction" and not role_of(value):
                stated.setdefault(role, text_of(value))
            elif words.dates_of(words.day_text(value)):
                stated.setdefault(role, words.day_text(value))
    return stated


def _counts(header: Header, cells: Mapping[int, Any], where: str, timed: bool) -> Counts:
    roles, columns = header.roles, header.movements
    if not columns:  # a row for each movement
        turn = cells[roles["turn"]]
        columns = {roles["count"]: words.movement_of(turn) or words.turn_of(turn)}
    bound = ""
    if any(name in words.TURNS for name in columns.values()):
        label = cells[roles["bound"]] if "bound" in roles else ""
        if not (bound := words.bound_of(label)) and words.is_bare_point(label):
            raise InputError(
                f"{where}: is {label!r} where traffic comes from, or where it heads? Write NB, SB, EB or WB."
            )
    counts: Counts = {}
    for column, name in columns.items():
        cell, number = text_of(cells[column]).lower(), number_of(cells[column], whole=True)
        if not name or (name in words.TURNS and not bound):
            continue
        if cell not in _MISSING | _ZERO and (number is None or not 0 <= number <= MOST_COUNT):
            if not timed:
                return {}
            raise InputError(f"{where}: {bound}{name} is {cells[column]!r}, which is no number of vehicles.")
        counts[bound + name] = None if cell in _MISSING else number or 0
    # An empty row is an interval that was not counted.
    return counts if not header.movements or any(cells[column] != "" for column in columns) else {}


def _vehicles(entries: list[Entry]) -> list[Entry]:
    """Those of all vehicles, if some sheet or class has them. Classes are otherwise added up later."""
    parts = {entry.part for entry in entries}
    whole = {part for part in parts if _ALL.search(part)}
    return [entry for entry in entries if entry.part in whole] if whole and parts - whole else entries


def _series(entries: list[Entry], at_their_end: bool, converted: Converted) -> Series:
    moments = [entry.moment or words.Moment(0, 60) for entry in entries]
    if entries[0].moment is None:
        converted.assumed.append("The counts have no times, so they are one hour's.")
    starts = [moment.minute for moment in moments]
    if max(starts) <= 24 and len(set(starts)) > 2 and any(b - a == 1 for a, b in pairwise(starts)):
        starts = [60 * hour for hour in starts]
    back = [k for k, (a, b) in enumerate(pairwise(starts), 1) if b < a]
    twelve_hours = min(starts) >= 60 and max(starts) < 780 and not any(m.halved for m in moments)
    once_round = len(back) == 1 and len(set(starts)) == len(starts) and starts[0] <= starts[back[0] - 1]
    if twelve_hours and once_round and starts[back[0]] < 420:
        starts = [start + 720 * (k >= back[0]) for k, start in enumerate(starts)]
        converted.assumed.append("Times that start again without AM or PM are in the afternoon.")
    steps = Counter(b - a for a, b in pairwise(sorted(set(starts))))
    lengths = Counter(moment.length for moment in moments if moment.length) or steps or Counter([15])
    series = Series(min(lengths, key=lambda length: (-lengths[length], length)))
    if len(starts) == 1 and not moments[0].length:
        series.minutes = 60
        converted.assumed.append("A count with a single time is one hour's.")
    seen: dict[tuple[int, str], dict[str, tuple[float | None, str]]] = defaultdict(dict)
    for entry, moment, start in zip(entries, moments, starts, strict=True):
        start = (start - series.minutes * (at_their_end and not moment.length)) % words.DAY
        part = entry.part if _CLASS.search(entry.part) else ""
        for name, count in entry.counts.items() if moment.length in (0, series.minutes) else ():
            earlier, where = seen[start, name].setdefault(part, (count, entry.where))
            if earlier != count and not entry.summary:
                series.clashes[start] = f"{where} and {entry.where}"
    for (start, name), parts in sorted(seen.items()):
        numbers, own = [count for count, _ in parts.values()], series.counts.setdefault(start, {})
        if name.endswith("RTOR"):
            name, numbers = name[:3], [*(count or 0 for count in numbers), own.get(name[:3], 0)]
        own[name] = None if None in numbers else sum(count or 0 for count in numbers)
    return series
