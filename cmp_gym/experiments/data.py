"""A study's ``imports`` block: scenarios that are converted from the user's copy of some data."""

import logging
from collections.abc import Mapping
from pathlib import Path

from cmp_gym._errors import InputError
from cmp_gym.experiments.settings import Import
from cmp_gym.importers.counts.choice import Choice
from cmp_gym.importers.folder import SCENARIO, all_files
from cmp_gym.importers.formats import convert
from cmp_gym.scenarios.sumo_tools import Scratch

_log = logging.getLogger(__name__)


def import_all(imports: Mapping[str, Import], data: Path) -> dict[str, Scratch]:
    """A folder for each scenario whose files are in ``data``, or in a folder below it. They may be gzipped."""
    if not data.is_dir():
        raise InputError(f"--data {data}: no such folder.")
    folders, missing = {}, {}
    for name, files in imports.items():
        found = {file: _find(file, data) for file in (files.source, files.demand) if file}
        if lacking := [file for file, path in found.items() if path is None]:
            missing[name] = lacking[0]
        elif source := found[files.source]:
            folders[name] = Scratch(
                all_files(convert(source, files.demand and str(found[files.demand]), Choice()), name)
            )
    if not folders:
        raise InputError(
            f"{data} lacks this study's files, such as {next(iter(missing.values()))}. Name their folder with --data."
        )
    for name, file in missing.items():
        _log.warning("%s is left out, since %s has no %s.", name, data, file)
    return folders


def scenario_in(folder: Scratch) -> str:
    return str(folder.path / SCENARIO)


def _find(name: str, data: Path) -> Path | None:
    places = (
        path for depth in range(5) for end in ("", ".gz") for path in sorted(data.glob("*/" * depth + name + end))
    )
    return next(places, None)
