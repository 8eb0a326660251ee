"""Finds the header of a table of counts, and what each of its columns holds."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from cmp_gym._errors import InputError
from cmp_gym.importers.counts.words import bound_of, is_bare_point, movement_of, squeezed, turn_of
from cmp_gym.scenarios.sheets import Rows, text_of

ROWS_ABOVE = 4  # in which a header's approaches are looked for
_ROLES = {  # what a column, or a label above the table, may be called
    "end": r"(time|interval|period)?end(ing|s|time|of(period|interval))?|timeto|to",
    "time": r"(start|local|\d+min\w*)?(time|interval|period|hour|datetime)\w*|start|begin\w*|from",
    "day": r"(count|start|survey|study)?(date|day)(of(count|survey|study))?",
    "junction": r"(int|intersection|junction|location|site|node|station|signal)(id|name|no|number|code)?|id|studyname",
    "bound": r"(approach|travel)?(dir|direction)|approach|bound|leg",
    "turn": r"(turn(ing)?)?(movement|mvmt|move)|turn(type)?",
    "count": r"(total|vehicle)?(count|counts|volume|vol|vehicles|veh)|total",
    "class": r"(vehicle|veh)?(class|classification)|vehicletype|mode",
}


def role_of(cell: Any) -> str:
    word = squeezed(re.sub(r"\(.*", "", text_of(cell)))
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, word)), "")


@dataclass
class Header:
    movements: dict[int, str] = field(default_factory=dict)  # by column; only the turn, if a column has the bound
    roles: dict[str, int] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)  # blocks that are no approach


def find_header(rows: Rows, at: int) -> Header | None:
    """If row ``at`` is one, or the last of its rows."""
    row, header = rows[at], Header()
    texts = {column: cell for column, cell in enumerate(row) if isinstance(cell, str) and cell[:1].isalpha()}
    if len(texts) < 2:
        return None
    flat = {column: name for column, cell in texts.items() if (name := movement_of(cell))}
    turns = {column: turn for column, cell in texts.items() if (turn := turn_of(cell))}
    header.roles = {role: c for c, cell in reversed(texts.items()) if c not in flat | turns and (role := role_of(cell))}
    if len(flat) > 1:
        header.movements = flat
    elif len(turns) > 1 and "bound" in header.roles:
        header.movements = turns
    elif len(turns) > 1:
        above = rows[max(at - ROWS_ABOVE, 0) : at][::-1]
        if not _under_approaches(header, turns, above):
            return None
        for cells in above[:2]:
            beside = enumerate(cells[: min(turns)])
            header.roles = {r: c for c, cell in beside if (r := role_of(cell)) in ("time", "day", "end")} | header.roles
    elif not {"turn", "count"} <= header.roles.keys():
        return None
    for name, count in Counter(header.movements.values()).items():
        if count > 1:
            raise InputError(f"row {at + 1} has {count} columns for {name}. Keep one, such as that of all vehicles.")
    return header


def _under_approaches(header: Header, turns: dict[int, str], above: Rows) -> bool:
    """A label stands over the first column of its block, or in its middle."""
    labels = max(above, key=lambda row: sum(bool(bound_of(cell)) for cell in row), default=[])
    named = {
        column: cell for column, cell in enumerate(labels) if cell != "" and (column >= min(turns) or bound_of(cell))
    }
    if not any(map(bound_of, named.values())):
        if bare := [cell for row in above for cell in row if is_bare_point(cell)]:
            raise InputError(
                f"the approach {bare[0]!r} could be where traffic comes from or where it heads. "
                "Write it as 'From North' or as 'Northbound'."
            )
        if len(turns) > 5:
            raise InputError("its turns have no directions above them. Name the approaches, as in Northbound or NB.")
        return False
    for column, turn in turns.items():
        if min(named) <= min(turns):
            label = named[max(start for start in named if start <= column)]
        else:
            label = named[min(named, key=lambda middle: (abs(middle - column), middle))]
        if bound := bound_of(label):
            header.movements[column] = bound + turn
        else:
            header.skipped.append(text_of(label))
    return True
