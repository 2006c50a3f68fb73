"""Structs as the plain values that JSON holds."""

from typing import Any

import msgspec


def plain(value: object) -> Any:
    """A struct becomes a dict, a tuple a list, and NaN or infinity None."""
    return msgspec.json.decode(msgspec.json.encode(value))
