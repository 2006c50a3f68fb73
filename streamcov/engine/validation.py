"""Checks a user's values against the types of any table of settings, and names a wrong one."""

import functools
from collections.abc import Mapping
from typing import Any, TypeVar, get_args

import msgspec.inspect
from msgspec import Struct

Table = TypeVar("Table", bound=Struct)
SECRET = {"secret": True}  # the `extra` of a setting whose value no message may repeat


def checked(table: type[Table], values: Mapping[str, Any]) -> Table:
    """Build settings from a user's values, or raise a ValueError that names the wrong one."""
    kinds, converted = _kinds(table), {}
    for name, value in values.items():
        try:
            converted[name] = msgspec.convert(_plain(value), kinds[name])
        except msgspec.ValidationError:
            expected = _describe(msgspec.inspect.type_info(kinds[name]))
            raise ValueError(f"{name} must be {expected}{got(kinds[name], value)}") from None
    return table(**converted)


def got(kind: Any, value: object) -> str:
    """Return the end of an error that repeats a wrong value, unless that may be a secret."""
    return "" if get_args(kind)[1].extra == SECRET else f"; got {value!r}"


@functools.cache
def _kinds(table: type[Struct]) -> dict[str, Any]:
    return {field.name: field.type for field in msgspec.structs.fields(table)}


def _plain(value: Any) -> Any:
    """Convert NumPy's numbers and arrays to Python's."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _describe(kind: msgspec.inspect.Type) -> str:
    match kind:
        case msgspec.inspect.Metadata(type=inner):
            return _describe(inner)
        case msgspec.inspect.UnionType(types=members):
            return ", or ".join(_describe(m) for m in members if m != msgspec.inspect.NoneType())
        case msgspec.inspect.DictType(value_type=item):
            return f"a table of names, each with {_describe(item)}"
        case msgspec.inspect.LiteralType(values=values):
            return " or ".join(map(repr, values))
        case msgspec.inspect.VarTupleType(item_type=item):
            return f"a list, each item {_describe(item)}"
        case msgspec.inspect.BoolType():
            return "true or false"
        case msgspec.inspect.IntType():
            return "a whole number"
        case msgspec.inspect.FloatType():
            return "a number"
    return "text"
