"""The readings in heartbeats and alerts, which are all that a run with no store gives."""

import math
import time
from collections import deque
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamcov.records.labels import Label
from streamcov.records.zones import wall_clock
from streamcov.views.chart import NUMBERS, spans_of
from streamcov.views.dashboard.times import Times

KEPT, FEWEST, MOST = 50_000, 5, 600  # rows kept in all, and the limits of one stream's share
_Numbers = tuple[float | None, float | None, float | None, float | None]


class Row(NamedTuple):
    time: float | None  # as a chart has it; or None, and then it is found from the next two
    label: Label
    heard: float
    numbers: dict[str, _Numbers]  # by target
    cause: str | None  # of its alert
    in_incident: bool


class HeardReadings:
    def __init__(self) -> None:
        self._streams: dict[str, deque[Row]] = {}
        self._about: dict[str, dict[str, Any]] = {}

    def add_heartbeat(self, stream: str, latest: dict[str, Any], in_incident: bool) -> None:
        if charts := [chart for chart in latest["charts"] if chart["time"]]:
            numbers = {c["target"]: [c.get(n, [None])[0] for n in NUMBERS] for c in charts}
            cause = next((chart["target"] for chart in charts if chart["alert"][0]), None)
            self._about[stream] = {name: latest.get(name) for name in ("zone", "transform")}
            self._add(stream, [charts[0]["time"][0], None, 0, numbers, cause, in_incident])

    def add_row(self, stream: str, message: dict[str, Any], in_incident: bool) -> None:
        parts = [message.get(name, {}) for name in ("observed", "predicted", "lower", "upper")]
        numbers = {target: [part.get(target) for part in parts] for target in parts[0]}
        self._add(
            stream, [None, message["time"], time.time(), numbers, message.get("cause"), in_incident]
        )

    def drop(self, stream: str) -> None:
        self._streams.pop(stream, None)
        self._about.pop(stream, None)

    def of_stream(self, stream: str, times: Times) -> dict[str, Any]:
        """Return a stream's readings, in the form that the replay socket gives."""
        heard, about = self._streams.get(stream, deque()), self._about.get(stream, {})
        times.learn(row.label for row in heard)
        by_time = {_time_of(row, times): row for row in heard}
        rows = sorted((at, row) for at, row in by_time.items() if math.isfinite(at))
        at, names = np.array([time for time, _ in rows]), {n: 0 for _, r in rows for n in r.numbers}
        charts = []
        for target in names:
            own = [(time, row) for time, row in rows if target in row.numbers]
            numbers = zip(*(row.numbers[target] for _, row in own), strict=True)
            chart = {"target": target, "time": [time for time, _ in own]}
            chart["alert"] = [row.cause == target for _, row in own]
            charts.append(chart | dict(zip(NUMBERS, numbers, strict=True)))
        spans = spans_of(np.array([row.in_incident for _, row in rows], bool), at, at)
        zone = times.zone if len(at) and at.min() > 1e8 else None
        return about | {"targets": [*names], "zone": zone, "charts": charts, "incidents": spans}

    def _add(self, stream: str, fields: list[Any]) -> None:
        heard, row = self._streams.setdefault(stream, deque()), msgspec.convert(fields, Row)
        if not (heard and heard[-1] == row):
            heard.append(row)
        while len(heard) > min(max(KEPT // len(self._streams), FEWEST), MOST):
            heard.popleft()


def _time_of(row: Row, times: Times) -> float:
    if row.time is not None:
        return row.time
    if math.isfinite(seconds := times.seconds(row.label, row.heard)):
        return float(wall_clock(np.array([seconds]), times.zone)[0])
    return math.nan if isinstance(row.label, str) else float(row.label or 0)
