"""A result folder: the manifest, one row for each episode, the failures and the traces."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cmp_gym._errors import InputError
from cmp_gym._saving import first_difference, read_record, saving, write_record, write_whole
from cmp_gym.engines.metrics import METRICS
from cmp_gym.experiments.jobs import Failure, Key, Outcome
from cmp_gym.scenarios.files import MB, read_text

MANIFEST, EPISODES, FAILURES, TRACES = "manifest.json", "episodes.csv", "failures.csv", "traces"
FORMAT_VERSION = 1
COLUMNS = ("agent", "seed", "engine", *METRICS, "case", "stage")
_TEXT = ("agent", "engine", "case", "stage", "error")
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")
LIMIT = 2048 * MB

Row = dict[str, Any]


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def read_rows(path: Path, drop_unfinished: bool = False) -> list[Row]:
    """A kill can leave half a line at the end. A spreadsheet may have saved the file its own way."""
    text = read_text(path, LIMIT) if path.exists() else ""
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    lines = [cells for cells in csv.reader(io.StringIO(text, newline=None), delimiter=delimiter) if any(cells)]
    if lines and not text.endswith(("\n", "\r")) and (drop_unfinished or len(lines[-1]) < len(lines[0])):
        lines.pop()
    rows = []
    for number, cells in enumerate(lines[1:], 2):
        try:
            row = {name: _value(name, cell) for name, cell in zip(lines[0], cells, strict=True) if cell}
            Key(*(row[name] for name in Key._fields))
        except (ValueError, KeyError):
            raise InputError(f"{path}: row {number} is damaged. Delete it, and it will be run again.") from None
        rows.append(row)
    return rows


def _value(name: str, cell: str) -> Any:
    if name in _TEXT or name not in COLUMNS:
        return cell[1:] if cell[0] == "'" and cell[1:].startswith(_FORMULA) else cell
    return int(cell) if cell.lstrip("-").isdigit() else float(cell.replace(",", "."))


def trace_path(folder: Path, name: str) -> Path:
    return folder / TRACES / f"{name}.csv.gz"


class Store:
    """Open for writing. The caller holds the folder's lock."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder = folder
        self.failures: dict[Key, Failure] = {}
        self._rows: dict[Key, Row] = {}
        self._columns: Sequence[str] = COLUMNS
        if (folder / MANIFEST).exists():
            old = read_record(folder / MANIFEST, FORMAT_VERSION)
            if rows := read_rows(folder / EPISODES, drop_unfinished=True):
                _check_same(folder, old, manifest)
                releases = {*old.get("earlier_releases", ()), old["versions"]["cmp-gym"]}
                manifest = manifest | {"earlier_releases": sorted(releases - {manifest["versions"]["cmp-gym"]})}
            self._rows = {Key(*(row[name] for name in Key._fields)): row for row in rows}
            self._columns = list(dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)]))
        write_record(folder / MANIFEST, {"format_version": FORMAT_VERSION, **manifest})
        self._rewrite(self._rows.values())

    def __contains__(self, key: Key) -> bool:
        return key in self._rows

    def add(self, outcomes: Sequence[Outcome]) -> None:
        rows = {key: key._asdict() | result for key, result in outcomes if not isinstance(result, Failure)}
        failed = {key: result for key, result in outcomes if isinstance(result, Failure)}
        path = self.folder / EPISODES
        with saving(path), path.open("ab", buffering=0) as file:
            size, content = file.tell(), memoryview(self._text(rows.values()).encode())
            try:
                while content:
                    content = content[file.write(content) :]
            except OSError:
                os.truncate(path, size)
                raise
        self._rows |= rows
        self.failures |= failed

    def frame(self, keys: Iterable[Key]) -> pd.DataFrame:
        return pd.DataFrame([self._rows[key] for key in keys if key in self._rows], columns=COLUMNS)

    def finish(self, order: Iterable[Key]) -> None:
        """Put the rows in the order of the plan, so that the file does not depend on timing."""
        keys = dict.fromkeys([*order, *self._rows])
        self._rewrite(self._rows[key] for key in keys if key in self._rows)
        failed = [(*key, self.failures[key].message) for key in keys if key in self.failures]
        if failed:
            write_whole(self.folder / FAILURES, csv_text([(*Key._fields, "error"), *failed]))
        else:
            (self.folder / FAILURES).unlink(missing_ok=True)

    def _rewrite(self, rows: Iterable[Row]) -> None:
        write_whole(self.folder / EPISODES, csv_text([self._columns]) + self._text(rows))

    def _text(self, rows: Iterable[Row]) -> str:
        return csv_text([row.get(name) for name in self._columns] for row in rows)


def _check_same(folder: Path, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """A run may add agents and seeds to a folder, and change nothing else."""
    # A stored plan may repeat the number of seeds, which is checked below.
    difference = first_difference({key: value for key, value in old["plan"].items() if key != "seeds"}, new["plan"])
    if list(old["cases"]) != list(new["cases"]):
        difference = f"it ran {', '.join(old['cases'])}"
    difference = difference or first_difference(old["cases"], new["cases"])
    if difference.startswith("files_digest"):
        difference = "a file that the scenario reads has changed"
    for label, agent in old["agents"].items():
        if label not in new["agents"]:
            difference = difference or f"it also has the agent {label}"
        elif agent != new["agents"][label]:
            difference = difference or f"the agent {label} has changed"
    if not set(old["seeds"]) <= set(new["seeds"]):
        difference = difference or f"it has seeds {old['seeds'][0]} to {old['seeds'][-1]}"
    if old["versions"]["eclipse-sumo"] != new["versions"]["eclipse-sumo"]:
        difference = difference or f"it used SUMO {old['versions']['eclipse-sumo']}"
    if difference:
        raise InputError(f"{folder} holds results of other settings: {difference}. Choose another folder.")
