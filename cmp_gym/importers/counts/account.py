"""The account of a file's numbers. Each is a count, a time, a day or a name, or it is named as left out."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

from cmp_gym._words import plural
from cmp_gym.importers.converted import Converted
from cmp_gym.importers.counts.times import SheetTime
from cmp_gym.importers.counts.words import Kind
from cmp_gym.scenarios.sheets import number_of

TOTALS = "Totals and statistics"
NO_VEHICLES = "Pedestrians and bicycles"
NOT_UNDERSTOOD = "Left out as columns that name no movement"
IMPOSSIBLE = "Impossible counts, taken as missing"
NO_TIME = "Rows with no time"
UNTITLED = "untitled"  # the name of counts with no sheet name or title


@lru_cache(maxsize=4096, typed=True)
def count_of(cell: Any) -> float | None:
    return number_of(cell, whole=True)


def letter_of(column: int) -> str:
    """As a spreadsheet names it: 0 is A."""
    return (letter_of(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def on_sheet(place: str, sheet: str) -> str:
    return f"{place} of sheet {sheet!r}" if sheet else place


def _runs(places: Iterable[str]) -> Iterator[str]:
    """Rows that follow each other are named together, as "rows 8 to 12"."""

    def run_of(numbered: tuple[int, str]) -> object:
        row = re.fullmatch(r"row (\d+)( of .*)?", numbered[1])
        return (int(row[1]) - numbered[0], row[2]) if row else numbered

    for _, run in groupby(enumerate(places), run_of):
        first, *others = (place for _, place in run)
        yield f"rows {first.split()[1]} to {others[-1].removeprefix('row ')}" if others else first


class Group(NamedTuple):
    """The vehicles that a count is of: a class, all of them, or a sheet or block whose name does not say."""

    name: str = ""
    kind: Kind = ""
    vehicles: str = ""  # the same for two spellings of one class


@dataclass(slots=True)
class Cell:
    """A count, with all that its sheet, titles, row and column say about it."""

    count: float | None  # None if it is marked as missing
    blank: bool
    sheet: str
    row: int
    column: int
    movement: str
    lane: str  # counts of one movement in different lanes are added up
    group: Group
    junction: str
    day: str
    moment: SheetTime | None
    block: "Block"
    weight: float = 1  # the share of the cell that goes to this movement

    @property
    def place(self) -> str:
        return on_sheet(f"cell {letter_of(self.column)}{self.row + 1}", self.sheet)

    @property
    def row_place(self) -> str:
        return on_sheet(f"row {self.row + 1}", self.sheet)


@dataclass(eq=False)
class Block:
    """Rows under one header and one title."""

    summary: bool = False  # it may repeat the peak of other rows
    interval: int = 0  # minutes, as its header or title states
    rates: bool = False  # its numbers are veh/h
    at_end: bool = False  # its times are the intervals' ends
    numbered: bool = False  # its times are only 1, 2, 3
    listed: bool = False  # it has a row for each movement, and may leave out those with no traffic
    rows: int = 0


@dataclass
class Tally:
    cells: float = 0
    total: float = 0
    places: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # the total at each

    def add(self, number: float, weight: float = 1) -> None:
        self.cells += weight
        self.total += number

    def __str__(self) -> str:
        return f"{self.total:,.0f} in {plural(round(self.cells), 'cell')}"


@dataclass
class Account:
    numbers: int = 0  # all the numeric cells of the file
    labels: int = 0  # those that are times, days or names
    counts: Tally = field(default_factory=Tally)  # of vehicles, each taken once
    left_out: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))  # by the reason

    def leave(self, reason: str, place: str, number: float, weight: float = 1) -> None:
        self.left_out[reason].add(number, weight)
        self.left_out[reason].places[place] += number

    def leave_cell(self, reason: str, cell: Cell, place: str = "") -> None:
        if cell.count is not None and not cell.blank:
            self.leave(reason, place or cell.row_place, cell.count, cell.weight)

    def use(self, cell: Cell) -> None:
        if cell.count is not None and not cell.blank:
            self.counts.add(cell.count, cell.weight)

    @property
    def unexplained(self) -> int:
        """Cells that are neither used nor named. There should be none."""
        left_out = sum(tally.cells for tally in self.left_out.values())
        return round(self.numbers - self.labels - self.counts.cells - left_out)

    def report(self, imported: float, converted: Converted) -> None:
        """``imported`` is the number of vehicles that were counted in the chosen junctions and period."""
        line = f"The sheet's total is {self.counts.total:,.0f} vehicles, and the imported total is {imported:,.0f}."
        if rest := round(self.counts.total - imported):
            line += f" The other {rest:,} were counted at other times or junctions."
        converted.read.append(line)
        for reason, tally in self.left_out.items():
            say = converted.warn if reason in (NOT_UNDERSTOOD, IMPOSSIBLE) else converted.note
            say(f"{reason} ({tally})", _runs(tally.places))
        if self.unexplained:
            converted.warnings.append(f"{self.unexplained:,} numbers could not be accounted for. Check the totals.")
