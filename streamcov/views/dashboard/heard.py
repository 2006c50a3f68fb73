"""The readings that come with heartbeats, which are all that a run with no store gives."""

from collections import deque
from typing import Any

from msgspec import Struct

KEPT, FEWEST, MOST = 50_000, 5, 600  # heartbeats in all, and of one stream


class Chart(Struct):
    target: str
    time: list[float | None]
    observed: list[float | None]
    alert: list[bool]
    low: list[float | None]
    high: list[float | None]


class Latest(Struct):
    targets: list[str]
    zone: str | None
    charts: list[Chart]


class HeardReadings:
    def __init__(self) -> None:
        self._streams: dict[str, deque[tuple[Latest, bool]]] = {}

    def add(self, stream: str, latest: Latest, in_incident: bool) -> None:
        heard = self._streams.setdefault(stream, deque())
        if latest.charts and latest.charts[0].time and not (heard and heard[-1][0] == latest):
            heard.append((latest, in_incident))
        while len(heard) > min(max(KEPT // len(self._streams), FEWEST), MOST):
            heard.popleft()

    def drop(self, stream: str) -> None:
        self._streams.pop(stream, None)

    def of_stream(self, stream: str) -> dict[str, Any]:
        """Return a stream's readings, in the form that the replay socket gives."""
        charts, spans, zone, was_in = dict[str, Chart](), list[list[float | None]](), None, False
        for latest, in_incident in self._streams.get(stream, ()):
            for chart in latest.charts:
                whole = charts.setdefault(chart.target, Chart(chart.target, [], [], [], [], []))
                for name in Chart.__struct_fields__[1:]:
                    getattr(whole, name).extend(getattr(chart, name))
            zone, time = latest.zone, latest.charts[0].time[0]
            if was_in:
                spans[-1][1] = time
            elif in_incident:
                spans.append([time, time])
            was_in = in_incident
        return {
            "targets": [*charts],
            "zone": zone,
            "charts": [*charts.values()],
            "incidents": spans,
        }
