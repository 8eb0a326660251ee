"""Eight numbers at once, for compiled code.

LLVM finds no vector code by itself where cars look up their leaders. These types take the usual operators, so one
function serves a car and a block of cars, with the same rounding on any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

WIDTH = 8
# For each byte, the places of its ones, and then the others.
_ONES = bytes(k for byte in range(256) for k in sorted(range(WIDTH), key=lambda k: ~byte >> k & 1))
_ELEMENTS = {types.float32: ir.FloatType(), types.boolean: ir.IntType(1)}


class Vector(types.Type):
    """Of float32, int32 or bool."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype if dtype in _ELEMENTS else types.int32
        self.llvm = ir.VectorType(_ELEMENTS.get(dtype, ir.IntType(32)), WIDTH)
        super().__init__(f"vector_{self.dtype}")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


FLOATS, INTEGERS, MASK = map(Vector, (types.float32, types.int32, types.boolean))


def spread(context: Any, builder: Any, value: Any, kind: Any, wanted: Vector) -> Any:
    """A number or a vector as a vector of another type."""
    if kind == wanted:
        return value
    if isinstance(kind, Vector):
        if kind == INTEGERS:
            return builder.sitofp(value, wanted.llvm)
        return builder.select(value, wanted.llvm([1] * WIDTH), wanted.llvm(None))
    first = builder.insert_element(
        wanted.llvm(None), context.cast(builder, value, kind, wanted.dtype), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, INTEGERS.llvm(None))


@lower_cast(types.Number, Vector)
def _cast(context: Any, builder: Any, kind: Any, wanted: Vector, value: Any) -> Any:
    return spread(context, builder, value, kind, wanted)


def _common(kinds: Any) -> Vector:
    dtypes = [types.unliteral(getattr(kind, "dtype", kind)) for kind in kinds]
    if any(isinstance(dtype, types.Float) for dtype in dtypes):
        return FLOATS
    return MASK if set(dtypes) == {types.boolean} else INTEGERS


def _define(functions: Any, count: int, generate: Callable[..., Any], result: Vector | None = None) -> None:
    for function in functions:

        class Typing(AbstractTemplate):
            key = function

            def generic(self, kinds: Any, _: Any) -> Any:
                if len(kinds) == count and any(isinstance(kind, Vector) for kind in kinds):
                    return (result or _common(kinds))(*kinds)
                return None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            common, given = _common(signature.args), zip(values, signature.args, strict=True)
            return generate(builder, common == FLOATS, *(spread(context, builder, *one, common) for one in given))

        infer_global(function, types.Function(Typing))
        for pattern in [(Vector,)] if count == 1 else [(Vector, Vector), (Vector, types.Any), (types.Any, Vector)]:
            lower_builtin(function, *pattern)(lower)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, floats, *values: getattr(builder, "f" * floats + name)(*values)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, floats, a, b: (builder.fcmp_ordered if floats else builder.icmp_signed)(sign, a, b)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, floats, a, b: builder.select(_comparison(sign)(builder, floats, b, a), b, a)


def _of_llvm(name: str) -> Callable[..., Any]:
    def generate(builder: Any, _: bool, value: Any) -> Any:
        kind = ir.FunctionType(FLOATS.llvm, [FLOATS.llvm])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), [value])

    return generate


_BINARY = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div", "and": "and_", "or": "or_", "rshift": "lshr"}
for _name, _code in _BINARY.items():
    _define([getattr(operator, f"__{form}{_name}__") for form in ("", "i")], 2, _instruction(_code))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define([getattr(operator, _name)], 2, _comparison(_sign), MASK)
_define([min], 2, _extreme("<"))
_define([max], 2, _extreme(">"))
_define([operator.invert], 1, _instruction("not_"))
for _function, _name in ((np.sqrt, "sqrt"), (np.floor, "floor"), (abs, "fabs")):
    _define([_function], 1, _of_llvm(_name))


def _where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    result = _common((chosen, other))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(spread(context, builder, *one, result) for one in both))

    return result(mask, chosen, other), generate


def _bits(_: Any, mask: Any) -> Any:
    """A mask as a number, whose lowest bit is the first element."""
    return types.uint8(mask), lambda context, builder, signature, values: builder.bitcast(values[0], ir.IntType(WIDTH))


def _append(_: Any, items: Any, count: Any, number: Any, mask: Any) -> Any:
    """Add to ``count`` indices those of block ``number`` where ``mask`` holds, and return the new count.

    It has no branch, and always writes WIDTH entries.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, used, block, chosen = values
        pattern, row = builder.bitcast(chosen, ir.IntType(WIDTH)), ir.VectorType(ir.IntType(8), WIDTH)
        table = builder.bitcast(context.insert_const_bytes(builder.module, _ONES), row.as_pointer())
        ones = builder.load(builder.gep(table, [builder.zext(pattern, used.type)]), align=1)
        first = spread(context, builder, builder.mul(block, block.type(WIDTH)), types.intp, INTEGERS)
        end = builder.gep(builder.bitcast(start, ir.IntType(32).as_pointer()), [used])
        indices = builder.add(builder.zext(ones, INTEGERS.llvm), first)
        builder.store(indices, builder.bitcast(end, INTEGERS.llvm.as_pointer()), align=4)
        return builder.add(used, builder.zext(builder.ctpop(pattern), used.type))

    return types.intp(items, types.intp, types.intp, mask), generate


append: Any = intrinsic(_append)
where: Any = intrinsic(_where)
bits: Any = intrinsic(_bits)
