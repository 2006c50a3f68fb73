"""Hands a named tuple of arrays to compiled code as one address.

numba passes a tuple by value, with seven or more words for each array in it, at every call. For
the engine's forty arrays that costs about as much as the update itself. Kernels read a pinned tuple
exactly as they would read the tuple.

A reference to one is a table of its numbers and of its arrays' addresses and shapes, and a shift
that is added to the addresses. So one table serves any number of copies of the arrays, if all are
laid out alike: `shifted` goes to another copy, and so does indexing a `Repeated`.

Making a table takes a microsecond for each array, which is too long for arrays that are new in
every batch. A tuple of those is read `in_place`: the tuple itself is the table, of Python objects.
"""

import operator
import zlib
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    typeof_impl,
    unbox,
)

from streamcov.engine.kernels.compiler import AttributeTemplate

Item = TypeVar("Item")
Class = TypeVar("Class", bound=type)

_WORD = ir.IntType(64)
_REFERENCE = ir.LiteralStructType([_WORD.as_pointer(), _WORD])
# Where a tuple's items and an array's fields start, and two of those fields, by NumPy's stable ABI.
_ITEMS, _FIELDS, _DATA, _DIMENSIONS = tuple.__basicsize__, object.__basicsize__, 0, 2


class Repeated(tuple[Item, ...], Generic[Item]):
    """Named tuples of one shape, whose arrays lie at equal distances in memory."""


class Pinned(np.ndarray):
    """A tuple's table."""

    value: tuple[Any, ...]  # whose arrays must live for as long as their addresses are used


def pin(value: tuple[Any, ...]) -> Pinned:
    """Return the table of a tuple, whose arrays must be contiguous."""
    pinned = np.array(_words(value), np.int64).view(Pinned)
    pinned.value = value
    return pinned


def in_place(cls: Class) -> Class:
    """Mark a named tuple of contiguous arrays, pinned tuples and further such named tuples."""
    typeof_impl.register(cls)(lambda value, _: _kind(value, is_in_place=True))
    return cls


def _words(value: tuple[Any, ...]) -> list[int]:
    words: list[int] = []
    for field in value:
        if isinstance(field, np.ndarray):
            words += _address(field), *field.shape
        elif isinstance(field, Repeated):
            stride = _address(field[1]) - _address(field[0]) if len(field) > 1 else 0
            words += len(field), stride, *_words(field[0])
        elif isinstance(field, tuple):
            words += _words(field)
        elif field is not None:
            words.append(
                int(np.float64(field).view(np.int64)) if isinstance(field, float) else field
            )
    return words


def _address(value: Any) -> int:
    """Return the address of an array, or of the array that a tuple starts with."""
    return _address(value[0]) if isinstance(value, tuple) else int(value.ctypes.data)


class _Tuple(types.Type):
    def __init__(self, python_type: type, fields: dict[str, Any], is_in_place: bool) -> None:
        self.python_type, self.fields, self.is_in_place = python_type, fields, is_in_place
        self.words = sum(map(_word_count, fields.values()))
        super().__init__(
            f"Pinned{python_type.__name__}{zlib.crc32(repr((fields, is_in_place)).encode()):x}"
        )


class _Repeated(types.Type):
    def __init__(self, item: _Tuple) -> None:
        self.item, self.words = item, 2 + item.words
        super().__init__(f"Repeated{item.name}")


def _word_count(kind: Any) -> int:
    if isinstance(kind, _Tuple | _Repeated):
        return kind.words
    return 0 if kind == types.none else 1 + getattr(kind, "ndim", 0)


def _kind(value: Any, is_in_place: bool = False) -> Any:
    if isinstance(value, Repeated):
        return _Repeated(_kind(value[0]))
    if isinstance(value, Pinned):
        return _kind(value.value)
    if isinstance(value, tuple):
        fields = value._asdict().items()  # type: ignore[attr-defined]
        return _Tuple(type(value), {n: _kind(v, is_in_place) for n, v in fields}, is_in_place)
    kind = numba.typeof(value)  # whether an array is writable must not make another type
    return kind.copy(readonly=False) if isinstance(kind, types.Array) else kind


@typeof_impl.register(Pinned)
def _typeof(pinned: Pinned, _: Any) -> Any:
    return _kind(pinned.value)


@register_model(_Tuple)
@register_model(_Repeated)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REFERENCE)


def _reference(builder: Any, table: Any, shift: Any) -> Any:
    return builder.insert_value(builder.insert_value(_REFERENCE(None), table, 0), shift, 1)


def _moved(builder: Any, reference: Any, words: int, distance: Any) -> Any:
    table = builder.gep(builder.extract_value(reference, 0), [_WORD(words)])
    return _reference(builder, table, builder.add(builder.extract_value(reference, 1), distance))


def _word(builder: Any, reference: Any, index: int) -> Any:
    word = builder.load(builder.gep(builder.extract_value(reference, 0), [_WORD(index)]))
    # This lets the compiler keep it in a register across stores.
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def _at(builder: Any, address: Any, offset: int = 0) -> Any:
    """Return a reference to the words at an address."""
    table = builder.inttoptr(builder.add(address, _WORD(offset)), _WORD.as_pointer())
    return _reference(builder, table, _WORD(0))


def _of_object(builder: Any, kind: _Tuple, address: Any) -> Any:
    """Return a reference to the table of the Python object at an address."""
    if kind.is_in_place:
        return _at(builder, address, _ITEMS)
    return _at(builder, _word(builder, _at(builder, address, _FIELDS), _DATA))


@unbox(_Tuple)
def _unbox(kind: _Tuple, python_object: Any, c: Any) -> Any:
    return NativeValue(_of_object(c.builder, kind, c.builder.ptrtoint(python_object, _WORD)))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Tuple

    def generic_resolve(self, owner: _Tuple, name: str) -> Any:
        return owner.fields[name]


@lower_getattr_generic(_Tuple)
def _field(context: Any, builder: Any, owner: _Tuple, reference: Any, name: str) -> Any:
    *before, kind = [*owner.fields.values()][: [*owner.fields].index(name) + 1]
    if owner.is_in_place:
        return _object(context, builder, kind, _word(builder, reference, len(before)))
    start = sum(map(_word_count, before))
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, _Tuple | _Repeated):
        return _moved(builder, reference, start, _WORD(0))
    first, *shape = (_word(builder, reference, start + i) for i in range(_word_count(kind)))
    if isinstance(kind, types.Float):
        return builder.bitcast(first, ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, first, types.int64, kind)
    return _array(
        context, builder, kind, builder.add(first, builder.extract_value(reference, 1)), shape
    )


def _object(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    if isinstance(kind, _Tuple):
        return _of_object(builder, kind, address)
    fields = _at(builder, address, _FIELDS)
    dimensions = _at(builder, _word(builder, fields, _DIMENSIONS))
    shape = [_word(builder, dimensions, i) for i in range(kind.ndim)]
    return _array(context, builder, kind, _word(builder, fields, _DATA), shape)


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    view = context.make_array(kind)(context, builder)
    data = builder.inttoptr(address, view.data.type)
    context.populate_array(
        view, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return view._getvalue()


@type_callable(len)
def _type_length(_: Any) -> Any:
    return lambda kind: types.intp if isinstance(kind, _Repeated) else None


@lower_builtin(len, _Repeated)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _word(builder, values[0], 0)


@type_callable(operator.getitem)
def _type_item(_: Any) -> Any:
    return lambda kind, index: kind.item(kind, types.intp) if isinstance(kind, _Repeated) else None


@lower_builtin(operator.getitem, _Repeated, types.intp)
def _item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    repeated, index = values
    return _moved(builder, repeated, 2, builder.mul(index, _word(builder, repeated, 1)))


@intrinsic
def shifted(_: Any, kind: Any, distance: Any) -> Any:
    """Return the copy of a pinned tuple whose arrays lie so many bytes further on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _moved(builder, values[0], 0, values[1])

    return kind(kind, types.int64), generate


@intrinsic
def call_back(_: Any, function: Any, context: Any, first: Any, second: Any) -> Any:
    """Call a function from `jit.callback`. It is given by address, and its tuple by `id`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_WORD, [_REFERENCE, _WORD, _WORD])
        reference = _at(builder, values[1], _ITEMS)
        return builder.call(
            builder.inttoptr(values[0], kind.as_pointer()), [reference, *values[2:]]
        )

    return types.int64(*[types.int64] * 4), generate
