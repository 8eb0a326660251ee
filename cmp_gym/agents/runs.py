"""Finds the class behind a run of a learning method."""

import os
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from cmp_gym._errors import InputError
from cmp_gym.agents.learned import Weights, as_text
from cmp_gym.agents.user import import_class, module_of

_BUILT_IN = {
    "idqn": "IDQN",
    "presslight": "PressLight",
    "mplight": "MPLight",
    "colight": "CoLight",
    "advanced-colight": "AdvancedCoLight",
    "mappo": "MAPPO",
}
METHODS = tuple(_BUILT_IN)


def method_class(name: str, load: Callable[[str], Any] = import_class) -> Any:
    """``name`` is one of ``METHODS``, ``module:Class`` or ``file.py:Class``. It loads torch."""
    if name in _BUILT_IN:
        return getattr(import_module(f"cmp_gym.training.methods.{name.replace('-', '_')}"), _BUILT_IN[name])
    where, _, inner = name.rpartition(":")
    if where.endswith(".py") and not os.path.isfile(where):  # the project has moved
        name = f"{Path(where.replace(chr(92), '/')).stem}:{inner}"
    return load(name)


def trained_agent(weights: Weights, folder: Path, trust: bool, load: Callable[[str], Any]) -> partial[Any]:
    name = as_text(weights["method"])
    if not {"hidden", "tie"} <= weights.keys() or not (name in _BUILT_IN or ":" in name):
        raise InputError(f"{folder}: its method, {name!r:.60}, is none that this cmp-gym knows.")
    home, module = module_of(name)
    if not trust and name not in _BUILT_IN and Path(home, *module.split(".")).is_relative_to(folder.resolve()):
        raise InputError(f"{folder} brings its own code, {name}. Loading that runs it, so it takes --trust.")
    agent = import_module("cmp_gym.training.method").TrainedAgent
    return partial(agent, method=method_class(name, load), weights=weights)
