"""Fleets whose faults are written by hand, and a pager that is given severities directly."""

from datetime import UTC, datetime

import numpy as np
import polars as pl

from streamcov.config.settings import Settings
from streamcov.paging.clock import Timeline
from streamcov.paging.pager import Pager
from streamcov.paging.signals import Signal
from streamcov.paging.state import PagerState

MONDAY, DAY = datetime(2025, 3, 3, tzinfo=UTC).timestamp(), 86_400
# The band is fixed at ±1, so that a value is its own severity. An incident closes in five minutes.
MODEL = {"time": "t", "key": "k", "targets": ["v"], "window": 21, "alpha": 0.05, "frozen": True}
MODEL |= {"checks": ["value"], "margin": 0, "close_after": 5}


def fleet(faults, names=("a", "b", "c"), minutes=200, gone=None):
    """`faults` gives a value by (name, minute), and `gone` a stream's minutes with no record."""
    rows = [
        (MONDAY + 60 * minute, name, float(faults.get((name, minute), minute % 3 - 1)))
        for minute in range(minutes)
        for name in names
        if minute not in (gone or {}).get(name, ())
    ]
    return pl.DataFrame(rows, ["t", "k", "v"], orient="row")


def lasting(name, start, *values):
    return {(name, start + later): value for later, value in enumerate(values)}


def brief(messages):
    """Each page message as its minute, its state and its streams."""
    rows = messages.to_dicts() if isinstance(messages, pl.DataFrame) else messages
    return [
        (round((float(m["time"]) - MONDAY) / 60), m["state"], *m["streams"])
        for m in rows
        if m.get("kind", "page") == "page"
    ]


def pages_of(times, severities, step=300.0, **settings):
    """The openings for incidents of different streams that each alert once, and end at once."""
    pager = Pager(Settings.of({"key": "k"} | settings), PagerState(), lambda _: False)
    zeros, rows = np.zeros(len(times)), np.arange(len(times))
    timeline = Timeline(times, times, zeros, zeros + step, rows, lambda _: None, 0.0)
    pager.follow(
        timeline,
        (
            Signal(timeline.at(i), change, "incident", str(i), str(i), severity)
            for i, severity in enumerate(severities.tolist())
            for change in ("alerts", "ends")
        ),
    )
    return [event for _, event in pager.pages.outbox if event.details["state"] == "open"]
