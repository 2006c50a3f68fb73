"""What the live page shows, kept up from a run's messages in bounded memory."""

import heapq
import logging
import threading
import time
from collections import deque
from typing import Any

import msgspec
from msgspec import Struct, field

from streamcov.rate_limiter import RateLimiter
from streamcov.records.parsed import DEFAULT_STREAM

log = logging.getLogger(__name__)

POINTS = 1_000_000  # in all the charts, while each can still have MIN_POINTS
MIN_POINTS, MAX_POINTS = 20, 600
STREAMS, INCIDENTS, NOTICES = 100, 200, 30  # listed on the page


class StreamStatus(Struct):
    cost: float | None = None
    threshold: float | None = None
    incident: bool = False
    blind: bool = False
    silent: bool = False


class Level(Struct):
    level: float
    guaranteed: float
    observed: float | None
    recent: float | None


class StreamView(Struct):
    """From a frequency message."""

    stream: str
    rows: int = 0
    judged: int = 0
    alerts: int = 0
    skipped: int = 0
    frequencies: list[Level] = []
    now: StreamStatus = field(default_factory=StreamStatus)


class Point(Struct, gc=False):
    row: int
    cost: float | None
    threshold: float | None
    kind: str


class Incident(Struct):
    stream: str
    state: str
    first_row: int
    row: int
    time: str | float | None
    alerts: int
    worst_cost: float | None


class Notice(Struct):
    stream: str
    reason: str
    state: str = "gap"
    remedy: str | None = None


_SWITCHES = {  # what a status message sets, ahead of the next heartbeat
    "blind": ("blind", True),
    "seeing": ("blind", False),
    "silent": ("silent", True),
    "resumed": ("silent", False),
}


class Fleet:
    """Any thread may call it."""

    def __init__(self) -> None:
        self._lock, self._complaints = threading.Lock(), RateLimiter(10)
        self._series: str | None = None
        self._heard: float | None = None
        self._has_stopped = False
        self._streams: dict[str, StreamView] = {}
        self._points: dict[str, deque[Point]] = {}
        self._incidents: dict[tuple[str, int], Incident] = {}
        self._notices: list[Notice] = []

    def update(self, message: dict[str, Any]) -> None:
        with self._lock:
            try:
                self._apply(message)
            except msgspec.ValidationError as error:
                if self._complaints.allows():
                    log.warning("ignored a malformed message: %s", error)

    def view(self, chosen: str | None, find: str) -> bytes:
        """As JSON: the streams in most trouble whose names hold `find`, and one stream's chart."""
        with self._lock:
            streams = [s for s in self._streams.values() if s.rows or s.stream != DEFAULT_STREAM]
            streams = streams or list(self._streams.values())
            found = [s for s in streams if find.casefold() in s.stream.casefold()]
            listed = heapq.nsmallest(STREAMS, found, key=_rank)
            shown = self._streams.get(chosen or "") or next(iter(listed), None)
            points = {p.row: p for p in self._points.get(shown.stream, ())} if shown else {}
            incidents = sorted(self._incidents.values(), key=_urgency, reverse=True)
            return msgspec.json.encode(
                {
                    "quiet": self._heard and time.monotonic() - self._heard,
                    "stopped": self._has_stopped,
                    "totals": {"streams": len(streams), "alerts": sum(s.alerts for s in streams)}
                    | {
                        state: sum(getattr(s.now, state) for s in streams)
                        for state in ("incident", "blind", "silent")
                    },
                    "found": len(found),
                    "streams": listed,
                    "shown": shown,
                    "points": [points[row] for row in sorted(points)],
                    "incidents": incidents,
                    "notices": list(reversed(self._notices)),
                }
            )

    def _apply(self, message: dict[str, Any]) -> None:
        kind, name = message["kind"], message["stream"]
        if (series := message.get("series")) and series != self._series:
            if self._series:  # a run that starts afresh
                self._streams, self._points, self._incidents = {}, {}, {}
                self._notices.clear()
            self._series = series
        if kind == "frequency":
            self._heard, self._has_stopped = time.monotonic(), False
            view = msgspec.convert(message, StreamView)
            if view.rows or not (name in self._streams and self._streams[name].rows):
                self._streams[name] = view  # with no rows, it only stands for the source
            if view.judged:
                self._plot(message | msgspec.structs.asdict(view.now))
        elif kind in ("alert", "verdict") and message.get("p_value") is not None:
            self._plot(message)
        elif kind == "incident":
            self._note_incident(msgspec.convert(message, Incident))
        elif kind == "status" or (kind == "gap" and message["missed"] == "alert"):
            notice, last = msgspec.convert(message, Notice), self._notices[-1:]
            if last and last[0].state == notice.state == "skipped":  # a flood takes one line
                self._notices.pop()
            self._notices = [*self._notices[1 - NOTICES :], notice]
            self._has_stopped = notice.state == "stopped"
            if notice.state in _SWITCHES and name in self._streams:
                setattr(self._streams[name].now, *_SWITCHES[notice.state])

    def _plot(self, message: dict[str, Any]) -> None:
        point = msgspec.convert(message, Point)
        points = self._points.setdefault(message["stream"], deque())
        if point.kind == "frequency" and points and points[-1].cost == point.cost:
            return  # the same verdict again
        points.append(point)
        while len(points) > min(max(POINTS // len(self._points), MIN_POINTS), MAX_POINTS):
            points.popleft()

    def _note_incident(self, incident: Incident) -> None:
        self._incidents[incident.stream, incident.first_row] = incident
        if len(self._incidents) > 2 * INCIDENTS:
            kept = heapq.nlargest(INCIDENTS, self._incidents.values(), key=_urgency)
            self._incidents = {(i.stream, i.first_row): i for i in kept}


def _rank(view: StreamView) -> tuple[bool, bool, bool, str]:
    now = view.now
    return not now.silent, not now.incident, not now.blind, view.stream


def _urgency(incident: Incident) -> tuple[bool, int]:
    return incident.state == "open", incident.row
