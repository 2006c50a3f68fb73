"""Spans of time, as settings write them."""

import re
from collections.abc import Mapping
from typing import Any

LENGTHS = ("window", "min_window", "delay", "relearn_after", "close_after", "lags")  # in rows
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d{1,3})?) ?([smhd])", re.ASCII)


def is_duration(value: object) -> bool:
    return isinstance(value, str) and bool(_DURATION.fullmatch(value.strip()))


def seconds_in(name: str, duration: str) -> float:
    """Return a duration in seconds. `name` is the setting to name in an error.

    >>> seconds_in("max_gap", "1.5h")
    5400.0
    """
    match = _DURATION.fullmatch(duration.strip())
    if not match or not float(match[1]):
        raise ValueError(f"{name} must be a duration, as 90s, 30m, 2h or 7d; got {duration!r}")
    return float(match[1]) * _SECONDS[match[2]]


def as_numbers(values: Mapping[str, Any], every: object) -> dict[str, Any]:
    """Return the settings with a duration as seconds in `silent_after`, and as rows in LENGTHS.

    >>> as_numbers({"window": "14d", "silent_after": "2m"}, "1h")
    {'window': 336, 'silent_after': 120.0}
    """
    values = dict(values)
    for name in values.keys() & {*LENGTHS, "silent_after"}:
        if not is_duration(text := values[name]):
            continue
        if name == "silent_after":
            values[name] = seconds_in(name, text)
        elif not isinstance(every, str):
            raise ValueError(f"{name} {text} needs every, the time of one row; or give it in rows")
        elif (rows := seconds_in(name, text) / seconds_in("every", every)) < 1:
            raise ValueError(f"{name} {text} is shorter than one row, which is {every}")
        else:
            values[name] = round(rows)
    return values


def ping_of(text: str) -> tuple[str, float]:
    """Return the message of the setting `ping`, and the seconds between two.

    >>> ping_of("ping"), ping_of('{"op": "ping"} every 1m')
    (('ping', 20.0), ('{"op": "ping"}', 60.0))
    """
    match = re.fullmatch(r"(.+) every (\d\S*)", text, re.DOTALL)
    return (match[1], seconds_in("ping's interval", match[2])) if match else (text, 20.0)
