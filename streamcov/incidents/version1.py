"""Reads version 1 of the incidents' state, in which the columns' slots were a part of their own."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamcov.checks.shapes.examiner import LEAST_ALERT
from streamcov.core.stage import unpacked


def _fields(integers: str, floats: str = "") -> list[tuple[str, str]]:
    return [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]


_INCIDENT = _fields("first_row alerts", "worst_cost") + _fields("check cause", "observed expected")
_INCIDENT += _fields("rows longest")
_PROGRESS = _fields("verdicts alerts last_alert since is_open", "centre tolerance")
_PROGRESS += _fields("usual is_back withheld")
_ALERT = _fields("verdict row", "cost")
_FINDING = _fields("", "check cause observed expected centre tolerance")
_CHANNEL = _fields("is_open joined quiet")


def read(part: bytes, channels: bytes | None, incidents: Any, counts: Any, quorum: Any) -> None:
    """Fill one stream's arrays. No severity was kept, so an alert gets the least that it can."""
    (progress,) = _array(part, "progress", _PROGRESS, 1)
    for name in ("verdicts", "alerts", "withheld"):
        counts[name] = progress[name]

    _copy(_array(part, "progress", _PROGRESS, 1), incidents[:1])
    _copy(_array(part, "latest", _INCIDENT, 1), incidents[:1])
    incidents["quiet"][0] = max(progress["verdicts"] - 1 - progress["last_alert"], 0)
    incidents["usual"][0] = progress["usual"] * (not progress["is_back"])
    if channels:
        _copy(_array(channels, "latest", _INCIDENT, len(incidents) - 1), incidents[1:])
        _copy(_array(channels, "channels", _CHANNEL, len(incidents) - 1), incidents[1:])
        incidents["began_as_outage"][1:] = incidents["is_back"][1:] = True

    _copy(_array(part, "recent", _ALERT, len(quorum)), quorum)
    _copy(_array(part, "findings", _FINDING, len(quorum)), quorum)
    quorum["is_free"] = quorum["verdict"] >= progress["since"]
    incidents["severity"] = quorum["severity"] = LEAST_ALERT


def _array(part: bytes, name: str, fields: list[tuple[str, str]], count: int) -> NDArray[Any]:
    data = msgspec.msgpack.decode(part, type=dict[str, bytes]).get(name, b"")
    return unpacked([data], np.zeros((0, count), fields)).reshape(count)


def _copy(old: NDArray[Any], new: NDArray[Any]) -> None:
    for name in {*(old.dtype.names or ())} & {*(new.dtype.names or ())}:
        new[name] = old[name]
