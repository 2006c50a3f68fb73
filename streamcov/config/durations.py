"""Spans of time, as settings write them."""

import re

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def seconds_in(name: str, duration: str) -> float:
    """Return a duration in seconds. `name` is the setting to name in an error.

    >>> seconds_in("max_gap", "1.5h")
    5400.0
    """
    match = re.fullmatch(r"(\d{1,9}(?:\.\d{1,3})?) ?([smhd])", duration.strip(), re.ASCII)
    if not match or not float(match[1]):
        raise ValueError(f"{name} must be a duration, as 90s, 30m, 2h or 7d; got {duration!r}")
    return float(match[1]) * _SECONDS[match[2]]
