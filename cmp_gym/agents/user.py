"""Loads a user's own agent class."""

import contextlib
import filecmp
import hashlib
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Callable
from functools import partial, reduce
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle

from cmp_gym._errors import InputError


def module_of(reference: str) -> tuple[str, str]:
    """The folder and the module of ``module:Class``, which is the current folder, or of ``path/file.py:Class``."""
    where = reference.rpartition(":")[0]
    if not where.endswith(".py"):
        return os.getcwd(), where
    file = Path(where).expanduser().resolve()
    return str(file.parent), file.stem


def import_class(reference: str) -> Callable[..., Any]:
    (folder, where), name = module_of(reference), reference.rpartition(":")[2]
    wanted, loaded = Path(folder, f"{where}.py"), getattr(sys.modules.get(where), "__file__", None)
    with contextlib.suppress(OSError):
        if ".py:" in reference and loaded and not filecmp.cmp(wanted, loaded, shallow=False):
            raise InputError(f"Cannot load the agent {reference}: {loaded} has the same module name. Rename one.")
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        found: Any = reduce(getattr, name.split("."), import_module(where))
    except Exception as error:
        raise InputError(f"Cannot load the agent {reference}: {type(error).__name__}: {error}") from None
    if not callable(found):
        raise InputError(f"{reference} is not a class.")
    return found  # type: ignore[no-any-return]


def source_digest(factory: Callable[..., Any]) -> str:
    """Changes when the agent's code does. Stored folders hold it, so the way it is made must stay."""
    if isinstance(factory, partial):
        return _digest(source_digest(factory.func).encode() + cloudpickle.dumps((factory.args, factory.keywords)))
    _travel_by_value(factory)
    parts = []
    for part in getattr(factory, "__mro__", [factory, None])[:-1]:
        if not part.__module__.startswith("cmp_gym."):
            parts.append(_source(part))
    return _digest("".join(parts).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _source(definition: Any) -> str:
    """A module's whole text, for its constants and helpers; in a script or notebook, the definition alone."""
    with contextlib.suppress(OSError, TypeError, KeyError):
        if definition.__module__ != "__main__":
            return inspect.getsource(sys.modules[definition.__module__])
    members = vars(definition).items() if isinstance(definition, type) else [("", definition)]
    return repr([(name, compiled(member)) for name, member in members if name != "__firstlineno__"])


def compiled(member: Any) -> Any:
    if inspect.isfunction(member):
        closure = [cell.cell_contents for cell in member.__closure__ or ()]
        used = [member.__globals__.get(name) for name in member.__code__.co_names]
        return compiled(member.__code__), [
            v for v in (*closure, *used, *(member.__defaults__ or ())) if isinstance(v, int | float | str)
        ]
    if inspect.iscode(member):
        return member.co_code, member.co_names, [compiled(constant) for constant in member.co_consts]
    return member if isinstance(member, int | float | str | tuple) else None


def _travel_by_value(factory: Callable[..., Any]) -> None:
    """A module that is not installed goes to workers with the job, since they may have no copy."""
    module = sys.modules.get(factory.__module__)
    if is_local(factory.__module__, getattr(module, "__file__", None)):
        cloudpickle.register_pickle_by_value(module)


def is_local(module: str, file: str | None) -> bool:
    """Whether a module is the user's own: not installed, not ours and not the running script."""
    installed = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
    if file is None or file.startswith(installed) or module.partition(".")[0] in ("cmp_gym", "__main__"):
        return False
    return os.path.isfile(file)
