"""Functions that only compiled code calls.

Numba's ``register_jitable`` compiles a function again for every mix of integer widths and constants that it is
called with, and optimises it anew inside each of its callers. For the lane model that takes many minutes. Here the
annotations fix the argument types (vectors aside), and machine code is made once, for the entry point.
"""

import inspect
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from cmp_gym.engines.fast.vectors import Vector

F = TypeVar("F", bound=Callable[..., Any])
_DECLARED = {int: types.int64, bool: types.boolean, float: types.float64, np.float32: types.float32}


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _announce() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("Compiling the fast engine. This happens once, and takes up to a minute.", file=sys.stderr)


def part(function: F, inline: bool) -> F:
    declared = [_DECLARED.get(parameter.annotation) for parameter in inspect.signature(function).parameters.values()]

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        _announce()
        flags: Any = compiler.Flags()
        context = cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
        library = _Unfinished(context.codegen(), function.__name__)
        return compiler.compile_extra(context.typing_context, context, function, arguments, None, flags, {}, library)

    class _Call(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, given: tuple[Any, ...], _: Any) -> Any:
            kinds = zip(declared, map(types.unliteral, given), strict=True)
            return compiled(tuple(kind if isinstance(kind, Vector) else own or kind for own, kind in kinds)).signature

    infer_global(function, types.Function(_Call))

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    return function
