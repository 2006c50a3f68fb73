"""The failures that a user can mend. Each message says what is wrong and what to do."""

import math
from collections.abc import Iterable
from difflib import get_close_matches


class UsageError(ValueError):
    """A wrong call or config."""


class RunError(RuntimeError):
    """A failure while running."""


def hint(name: str, known: Iterable[str]) -> str:
    """Suggest the known name nearest to a wrong one, or else list the choices."""
    folded = {choice.casefold(): choice for choice in known}
    if nearest := get_close_matches(name.casefold(), folded, n=1):
        return f"did you mean {folded[nearest[0]]!r}?"
    return f"the choices are {listed(folded.values())}"


def listed(names: Iterable[str], most: int = 20) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")


def quoted(value: object, most: int = 60) -> str:
    """Return a user's value as text that is short enough for a one-line message."""
    if isinstance(value, list | dict):
        return "a nested value"
    text = repr(value)
    return text if len(text) <= most else text[:most] + "..."


def require_positive(name: str, value: float | None, unit: str) -> None:
    if value is not None and not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive number of {unit}; got {value}")
