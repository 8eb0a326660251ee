"""``cmp-gym import``: tells the format by the content, and writes the folder whole or not at all."""

import shutil
import uuid
from pathlib import Path

import yaml

from cmp_gym._errors import InputError
from cmp_gym.importers import cityflow
from cmp_gym.importers.converted import CONFIG, Converted
from cmp_gym.scenarios.files import MB, read_text
from cmp_gym.scenarios.load import load_scenario
from cmp_gym.scenarios.sumo_tools import Scratch
from cmp_gym.traffic.network import Network

SCENARIO, SOURCE_LIMIT = "scenario.yaml", 128 * MB
TRIAL = 10  # s that SUMO runs the result, to show that it can


def convert(source: Path, demand: str | None) -> Converted:
    """With the scenario file among the others."""
    text = read_text(source, SOURCE_LIMIT).strip()
    if text.startswith(("{", "[")) or any(key in text for key in ('"roadnetFile"', '"roadLinks"')):
        converted = cityflow.convert(source, text, demand)
    elif text.startswith("<") and any(tag in text[:10_000] for tag in ("<net ", "onfiguration", "<routes")):
        raise InputError(f"{source}: SUMO's own files need no import. Give the .sumocfg to compare or inspect.")
    else:
        what = "is not a format that import knows" if text else "is empty"
        raise InputError(f"{source}: {what}. It reads a CityFlow roadnet or config, in JSON.")
    keys = {"version": 1, "description": converted.description, "sumocfg": CONFIG}
    converted.files[SCENARIO] = yaml.safe_dump(keys, sort_keys=False, allow_unicode=True, width=1000).encode()
    return converted


def import_into(out: Path, source: Path, demand: str | None) -> tuple[Converted, Network]:
    """``out`` is new or empty, or holds the same import already."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file. --out names a new or empty folder.")
    converted = convert(source, demand)
    there = out.is_dir() and any(out.iterdir())
    if there and not all((out / n).is_file() and (out / n).read_bytes() == c for n, c in converted.files.items()):
        raise InputError(f"{out} already holds other files. Choose a new or empty folder.")
    with Scratch(converted.files) as trial:
        try:
            scenario = load_scenario(trial.path / SCENARIO, {"horizon": TRIAL})
        except InputError as error:
            reason = str(error).rpartition(f"{trial.path}")[2].partition(": ")[2] or error
            raise InputError(f"{source}: {reason}") from None
    if not there:
        _write(out, converted.files)
    return converted, scenario.network


def _write(out: Path, files: dict[str, bytes]) -> None:
    # An existing folder stays in place, since it may be someone's current one. Its scenario file comes last.
    partial = (out if out.is_dir() else out.parent) / f".cmp-gym-{uuid.uuid4().hex}"
    try:
        partial.mkdir(parents=True)
        for name, content in files.items():
            (partial / name).write_bytes(content)
        for written, place in [(partial / name, out / name) for name in files] if out.is_dir() else [(partial, out)]:
            written.replace(place)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror or error}.") from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)
