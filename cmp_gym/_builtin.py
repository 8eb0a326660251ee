"""Finds the scenario, agent and study files that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel holds the data folders inside the package, a checkout beside it.
ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent


def files(folder: str) -> dict[str, Path]:
    """The YAML files of a data folder, by name."""
    return {path.stem: path for path in sorted((ROOT / folder).glob("*.yaml"), key=lambda path: path.stem)}


def env_id(scenario: str) -> str:
    return f"cmp_gym/{scenario.capitalize()}-v0"
