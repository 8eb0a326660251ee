"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import intrinsic, register_jitable

from cmp_gym.engines import fuel
from cmp_gym.traffic import chance, features, signals

# No kernel allocates, so reference counting is off; it would cost more than the driving.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}

kernel: Callable[[Callable[..., Any]], Callable[..., Any]] = register_jitable(forceinline=True, **_OPTIONS)
_MACHINE = signals.serves_best, signals.most_urgent, signals.watch, signals.guarded, signals.switch, signals.aspect
for _shared in (fuel.fuel_rate, chance.uniform, chance.normal, *_MACHINE):
    kernel(_shared)


def _take_next(_: Any, counter: Any) -> Any:
    """``counter[0]``, which goes up by one in the same instant, so that no two threads get one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(counter), generate


take_next: Any = intrinsic(_take_next)


def source_digest() -> str:
    """Numba's cache watches one file only. An entry point that closes over this watches them all."""
    shared = [Path(str(module.__file__)) for module in (fuel, chance, features, signals)]
    files = [*sorted(Path(__file__).parent.glob("*.py")), *shared]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return numba.njit(function, nogil=True, **_OPTIONS)
