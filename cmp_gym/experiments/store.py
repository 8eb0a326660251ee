"""A result folder: the manifest, one row for each episode, the failures and the traces."""

import csv
import io
import itertools
import logging
import os
import shlex
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cmp_gym._errors import InputError
from cmp_gym._saving import read_record, saving, write_record, write_whole
from cmp_gym.engines.metrics import METRICS
from cmp_gym.experiments import manifests
from cmp_gym.experiments.films import save_film
from cmp_gym.experiments.jobs import Failure, Key, Outcome
from cmp_gym.experiments.movements import append_records
from cmp_gym.scenarios.files import MB, read_text
from cmp_gym.scenarios.sheets import FORMULA, csv_text

MANIFEST, EPISODES, FAILURES, TRACES = "manifest.json", "episodes.csv", "failures.csv", "traces"
REPLACED = "replaced"
FORMAT_VERSION = 1
COLUMNS = ("agent", "seed", "engine", *METRICS, "case", "stage")
_TEXT = ("agent", "engine", "case", "stage", "error")
LIMIT = 2048 * MB

Row = dict[str, Any]
_log = logging.getLogger(__name__)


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
        return cell[1:] if cell[0] == "'" and cell[1:].startswith(FORMULA) else cell
    return int(cell) if cell.lstrip("-").isdigit() else float(cell.replace(",", "."))


def trace_path(folder: Path, name: str) -> Path:
    return folder / TRACES / f"{name}.csv.gz"


class Store:
    """Open for writing. The caller holds the folder's lock.

    The episodes of the agents in ``redo`` are set aside, and with ``redo_changed`` those of any that has changed.
    """

    def __init__(
        self, folder: Path, manifest: dict[str, Any], redo: Collection[str] = (), redo_changed: bool = False
    ) -> None:
        self.folder, self._manifest = folder, manifest
        self.failures: dict[Key, Failure] = {}
        stored = (folder / MANIFEST).exists()
        self._old = read_record(folder / MANIFEST, FORMAT_VERSION) if stored else manifest
        rows = read_rows(folder / EPISODES, drop_unfinished=True) if stored else []
        self._columns = list(dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)]))
        outdated = self._outdated({row["agent"] for row in rows}, set(redo), redo_changed) if rows else set()
        self._rows = {Key(*(row[name] for name in Key._fields)): row for row in rows if row["agent"] not in outdated}
        self._releases = manifests.releases_of(self._old, {key.agent for key in self._rows})
        for label, record in manifests.agents_of(self._old).items():
            if "outputs" in record:
                self._record(label)["outputs"] = record["outputs"]
        ran = {key.agent for key in self._rows}
        for name, labels in self._old.get("pools", {}).items():  # a study may now ask for fewer training runs
            if kept := [label for label in labels if label in ran]:
                pools = manifest.setdefault("pools", {})
                pools[name] = list(dict.fromkeys([*pools.get(name, ()), *kept]))
        manifest["redoing"] = sorted({*redo, *self._old.get("redoing", ())})
        # In this order, no kill leaves the episodes of one version under the manifest of another.
        if outdated:
            self._set_aside([row for row in rows if row["agent"] in outdated])
            self._rewrite(self._rows.values())
        self._save_manifest()
        self._rewrite(self._rows.values())

    def _outdated(self, ran: set[str], redo: set[str], redo_changed: bool) -> set[str]:
        old, new = self._old, self._manifest
        for difference in manifests.differences(old, new, ran):
            raise InputError(f"{self.folder} holds results of other settings: {difference}. Choose another folder.")
        changed = {label: what for label, what in manifests.changed_agents(old, new).items() if label in ran}
        unasked = [label for label in changed if label not in redo]
        if unasked and not redo_changed:
            names = list(dict.fromkeys(a if a in new["agents"] else new["plan"]["tuning"]["agent"] for a in unasked))
            raise InputError(
                f"{self.folder} holds results of another version: the agent {unasked[0]} has changed "
                f"({changed[unasked[0]]}). To run it again and keep the rest, add --redo {shlex.join(names)} "
                f"(in Python, redo={names}). Or choose another folder."
            )
        for label in unasked:
            _log.warning("%s has changed (%s), so it runs again.", label, changed[label])
        # A redo that was cut short goes on where it stopped.
        return changed.keys() | (redo & ran).difference(old.get("redoing", ()))

    def _set_aside(self, rows: Sequence[Row]) -> None:
        paths = (self.folder / REPLACED / f"episodes-{number}.csv" for number in itertools.count(1))
        write_whole(next(path for path in paths if not path.exists()), csv_text([self._columns]) + self._text(rows))
        for trace in (self.folder / TRACES).glob("*.csv.gz"):  # each holds all the agents
            with saving(trace):
                trace.unlink()

    def _record(self, label: str) -> dict[str, Any]:
        return manifests.agents_of(self._manifest).get(label, {})

    def _save_manifest(self) -> None:
        manifest = manifests.with_releases(self._old, self._manifest, self._releases)
        write_record(self.folder / MANIFEST, {"format_version": FORMAT_VERSION, **manifest})

    def note_changes(self, label: str, names: Iterable[str]) -> None:
        """``names`` are files that changed during the run. One that appeared is the agent's output, as a log is."""
        record = self._record(label)
        for name in names:
            if name in record.get("outputs", ()):
                continue
            if name in record["files"]:
                _log.warning("%s changed during the run. If %s reads it, use --redo on that agent.", name, label)
            else:
                record.setdefault("outputs", []).append(name)

    def __contains__(self, key: Key) -> bool:
        return key in self._rows

    def add(self, outcomes: Sequence[Outcome]) -> None:
        rows = {key: key._asdict() | result for key, result in outcomes if not isinstance(result, Failure)}
        failed = {key: result for key, result in outcomes if isinstance(result, Failure)}
        release, labels = manifests.release_of(self._manifest), {key.agent for key in rows}
        if labels - self._releases.get(release, set()):
            self._releases.setdefault(release, set()).update(labels)
            self._save_manifest()
        figures = {key: row.pop("movements", None) for key, row in rows.items()}
        append_records(self.folder, {key: own for key, own in figures.items() if own})
        for key, row in rows.items():
            if (film := row.pop("film", None)) or figures[key]:
                save_film(self.folder, key, film)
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
        self._manifest["redoing"] = []
        self._save_manifest()

    def _rewrite(self, rows: Iterable[Row]) -> None:
        write_whole(self.folder / EPISODES, csv_text([self._columns]) + self._text(rows))

    def _text(self, rows: Iterable[Row]) -> str:
        return csv_text([row.get(name) for name in self._columns] for row in rows)
