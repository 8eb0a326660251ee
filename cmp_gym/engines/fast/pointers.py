"""Arrays and tuples as bare pointers, for compiled code.

Numba hands an array around as seven words and tests every signed index for a negative. The lane model passes
some thirty arrays to every function, so that would cost more than the driving. Nothing checks these indices.
"""

import hashlib
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model, type_callable

BYTES = ir.IntType(8).as_pointer()


class Pointer(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"pointer_{hashlib.sha256(str(dtype).encode()).hexdigest()[:8]}")  # records have long names


class Reference(Pointer):
    """To a named tuple."""


@register_model(Reference)
@register_model(Pointer)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, BYTES)


def _pointer(_: Any, array: Any) -> Any:
    """The start of a C-contiguous array, to be indexed as if it were flat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, arguments[0]).data, BYTES)

    return Pointer(array.dtype)(array), generate


pointer: Any = intrinsic(_pointer)


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    items = builder.bitcast(arguments[0], context.get_data_type(signature.args[0].dtype).as_pointer())
    return builder.gep(items, [context.cast(builder, arguments[1], signature.args[1], types.intp)], inbounds=True)


@type_callable(operator.getitem)
def _type_of_get(_: Any) -> Any:
    return lambda items, index: items.dtype if isinstance(items, Pointer) else None


@lower_builtin(operator.getitem, Pointer, types.Integer)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.unpack_value(builder, signature.return_type, _element(context, builder, signature, arguments))


@type_callable(operator.setitem)
def _type_of_set(_: Any) -> Any:
    return lambda items, index, value: types.none if isinstance(items, Pointer) else None


@lower_builtin(operator.setitem, Pointer, types.Integer, types.Any)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].dtype
    value = context.cast(builder, arguments[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, _element(context, builder, signature, arguments))
    return context.get_dummy_value()


def _reference(_: Any, fields: Any) -> Any:
    """A named tuple, kept on the caller's stack and handed on as one word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), BYTES)

    return Reference(fields)(fields), generate


reference: Any = intrinsic(_reference)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return kind.dtype[kind.dtype.fields.index(name)]


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, kind: Reference, value: Any, name: str) -> Any:
    fields = builder.bitcast(value, context.get_value_type(kind.dtype).as_pointer())
    return builder.load(cgutils.gep_inbounds(builder, fields, 0, kind.dtype.fields.index(name)))
