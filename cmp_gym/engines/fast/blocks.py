"""Records in blocks of eight, field by field, so that compiled code can take one record or a whole block.

``records[i]`` is one record, ``block(records, b)`` a block whose fields are vectors, and ``records[vector]`` any
eight.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

from cmp_gym.engines.fast.pointers import BYTES, Pointer
from cmp_gym.engines.fast.vectors import INTEGERS, WIDTH, Vector

_SIZE = 4  # bytes of every field
_NUMBER = ir.IntType(32)


def interleaved(record: np.dtype) -> np.dtype:
    """A block as its first record sees it. A field that is an array is indexed ``[k, 0]``."""
    fields: list[tuple[Any, ...]] = []
    for name in record.names or ():
        own = record[name]
        # The other records' values have a name too, or a copy would leave them out.
        fields += [(name, own.base, (*own.shape, WIDTH))] if own.shape else [(name, own), (f"_{name}", own, WIDTH - 1)]
    return np.dtype(fields, align=True)


def column(blocks: np.ndarray, name: str) -> np.ndarray:
    """A view [..., blocks, WIDTH] of one field of all records."""
    first = blocks[name]
    return np.lib.stride_tricks.as_strided(first, (*first.shape, WIDTH), (*first.strides, _SIZE))


class Blocks(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"{type(self).__name__}_{Pointer(dtype)}")


class _Eight(types.Type):
    def __init__(self, dtype: Any, together: bool) -> None:
        self.dtype, self.together = dtype, together
        super().__init__(f"eight_{together}_{Pointer(dtype)}")


@register_model(Blocks)
class _BlocksModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Blocks) -> None:
        super().__init__(manager, kind, BYTES)


@register_model(_Eight)
class _EightModel(models.PrimitiveModel):
    """The address of each record, or only of the first if they are together."""

    def __init__(self, manager: Any, kind: _Eight) -> None:
        super().__init__(manager, kind, ir.ArrayType(BYTES, 1 if kind.together else WIDTH))


def _in_blocks(_: Any, start: Any) -> Any:
    return Blocks(start.dtype)(start), lambda context, builder, signature, values: values[0]


def _offset(builder: Any, dtype: Any, index: Any, constant: Any) -> Any:
    """(i − k) / WIDTH · size + k · _SIZE, for k = i mod WIDTH."""
    first = builder.mul(builder.and_(index, constant(-WIDTH)), constant(dtype.size // WIDTH - _SIZE))
    return builder.add(first, builder.mul(index, constant(_SIZE)))


def _addresses(builder: Any, start: Any, offsets: list[Any]) -> Any:
    addresses = ir.ArrayType(BYTES, len(offsets))(None)
    for k, offset in enumerate(offsets):
        addresses = builder.insert_value(addresses, builder.gep(start, [offset], inbounds=True), k)
    return addresses


def _block(_: Any, records: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _addresses(builder, values[0], [builder.mul(values[1], values[1].type(records.dtype.size))])

    return _Eight(records.dtype, True)(records, types.intp), generate


in_blocks: Any = intrinsic(_in_blocks)
block: Any = intrinsic(_block)


@type_callable(operator.getitem)
def _type_of_get(_: Any) -> Any:
    def typer(records: Any, index: Any) -> Any:
        if isinstance(records, Blocks):
            return _Eight(records.dtype, False) if index == INTEGERS else records.dtype
        return None

    return typer


@lower_builtin(operator.getitem, Blocks, types.Integer)
def _one(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    records, index = signature.args[0], context.cast(builder, values[1], signature.args[1], types.intp)
    address = builder.gep(values[0], [_offset(builder, records.dtype, index, index.type)], inbounds=True)
    return builder.bitcast(address, context.get_value_type(records.dtype))


@lower_builtin(operator.getitem, Blocks, Vector)
def _any_eight(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    offsets = _offset(builder, signature.args[0].dtype, values[1], lambda number: INTEGERS.llvm([number] * WIDTH))
    each = [builder.zext(builder.extract_element(offsets, _NUMBER(k)), ir.IntType(64)) for k in range(WIDTH)]
    return _addresses(builder, values[0], each)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Eight

    def generic_resolve(self, kind: _Eight, name: str) -> Any:  # type: ignore[override]
        return Vector(kind.dtype.typeof(name))


def _field(builder: Any, kind: _Eight, value: Any, k: int, name: str, llvm: Any) -> Any:
    address = builder.gep(builder.extract_value(value, k), [_NUMBER(kind.dtype.offset(name))], inbounds=True)
    return builder.bitcast(address, llvm.as_pointer())


@lower_getattr_generic(_Eight)
def _read(context: Any, builder: Any, kind: _Eight, value: Any, name: str) -> Any:
    llvm = Vector(kind.dtype.typeof(name)).llvm
    if kind.together:
        return builder.load(_field(builder, kind, value, 0, name, llvm), align=_SIZE)
    result = llvm(None)
    for k in range(WIDTH):
        result = builder.insert_element(
            result, builder.load(_field(builder, kind, value, k, name, llvm.element)), _NUMBER(k)
        )
    return result


@lower_setattr_generic(_Eight)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, vector = signature.args
    assert kind.together
    builder.store(values[1], _field(builder, kind, values[0], 0, name, vector.llvm), align=_SIZE)
