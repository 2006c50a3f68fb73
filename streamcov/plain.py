"""Structs as the plain values that JSON holds."""

from typing import Any

import msgspec


def plain(value: object) -> Any:
    """Return a value as JSON holds it: structs as dicts, tuples as lists, NaN and inf as None."""
    return msgspec.json.decode(msgspec.json.encode(value))
