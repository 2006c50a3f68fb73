"""`events --since` and `--until`: chooses stored events by their records' time."""

import contextlib
import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from streamcov.config.durations import seconds_in
from streamcov.core.block import Floats
from streamcov.errors import UsageError
from streamcov.records.times import dates
from streamcov.records.zones import in_seconds

AT_ONCE = 1000  # events
Message = dict[str, Any]


def instant(flag: str, text: str, zone: str) -> float:
    """Return a flag's time. It is a date, a number, or a duration that counts back from now."""
    with contextlib.suppress(ValueError):
        return time.time() - seconds_in(flag, text)
    if math.isnan(found := seconds_of([text], zone).item()):
        raise UsageError(f"{flag} must be a time, as '2026-03-01 12:00', or an age, as 2h")
    return found


def between(
    messages: Iterator[Message], since: float, until: float, zone: str
) -> Iterator[Message]:
    """Yield the messages from `since` to `until`.

    A command counts at the time it was given. A message with no time takes the last one seen.
    """
    last, count = math.nan, 0
    while some := [*itertools.islice(messages, AT_ONCE)]:
        times = seconds_of([each.get("time") for each in some], zone).tolist()
        acts = seconds_of([each.get("at") for each in some], zone).tolist()
        for message, own, act in zip(some, times, acts, strict=True):
            last, count = last if math.isnan(own) else own, count + 1
            if since <= (last if math.isnan(act) else act) <= until:
                yield message
    if count and math.isnan(last):
        raise UsageError("these events have no record's time to choose by, since time was not set")


def seconds_of(labels: list[Any], zone: str, day_first: bool | None = None) -> Floats:
    """Return events' times as seconds since 1970. A small number stays as it is."""
    texts = pl.Series([None if each is None else str(each) for each in labels], dtype=pl.String)
    numbers = in_seconds(texts.cast(pl.Float64, strict=False).to_numpy())
    day_first = day_first or bool(
        texts.str.contains(r"^(\d\d?\.\d\d?\.|(1[3-9]|[23]\d)[-/])").any()
    )
    return np.where(np.isnan(numbers), dates(texts, day_first, zone), numbers)
