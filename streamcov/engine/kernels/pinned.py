"""Hands a named tuple of arrays to compiled code as one address.

numba passes a tuple by value, with seven or more words for each array in it, at every call. For
the engine's forty arrays that costs about as much as the update itself.
Kernels read a pinned tuple exactly as they would read the tuple.
"""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_WORD = ir.IntType(64)


class Pinned(int):
    """The address of a table of the tuple's numbers, and of its arrays' addresses and shapes."""

    value: tuple[Any, ...]
    table: np.ndarray


def pin(value: tuple[Any, ...]) -> Pinned:
    table = np.fromiter(_words(value), np.int64)
    pinned = Pinned(table.ctypes.data)
    pinned.value, pinned.table = value, table  # alive for as long as the address is
    return pinned


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for field in value:
            yield from _words(field)
    elif isinstance(value, np.ndarray):
        yield from (value.ctypes.data, *value.shape)
    else:
        yield int(np.float64(value).view(np.int64)) if isinstance(value, float) else value


def _word_count(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_word_count, kind))
    return 1 + getattr(kind, "ndim", 0)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Pinned{target.instance_class.__name__}")


@typeof_impl.register(Pinned)
def _typeof(pinned: Pinned, _: Any) -> _Reference:
    return _Reference(numba.typeof(pinned.value))


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_Reference)
def _unbox(kind: _Reference, pinned: Any, c: Any) -> Any:
    return NativeValue(c.builder.bitcast(c.pyapi.long_as_voidptr(pinned), _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        kind = reference.target[reference.target.fields.index(name)]
        return _Reference(kind) if isinstance(kind, types.BaseTuple) else kind


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, table: Any, name: str) -> Any:
    *before, kind = reference.target.types[: reference.target.fields.index(name) + 1]
    start = builder.gep(table, [_WORD(sum(map(_word_count, before)))])
    if isinstance(kind, types.BaseTuple):
        return start
    first, *shape = words = [
        builder.load(builder.gep(start, [_WORD(i)])) for i in range(_word_count(kind))
    ]
    for word in words:  # lets the compiler keep them in registers across stores
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    if isinstance(kind, types.Float):
        return builder.bitcast(first, ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, first, types.int64, kind)
    strides = [_WORD(kind.dtype.bitwidth // 8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(first, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()
