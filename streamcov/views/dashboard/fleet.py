"""What the live page shows, kept up from a run's messages in bounded memory."""

import heapq
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Hashable
from typing import Any, cast

import msgspec
from msgspec import Struct, field

from streamcov.core.keys import DEFAULT_STREAM
from streamcov.rate_limiter import RateLimiter
from streamcov.views.dashboard.heard import HeardReadings, Latest
from streamcov.views.results.incidents import Incident, IncidentLog, IncidentMessage

log = logging.getLogger(__name__)

POINTS = 1_000_000  # in all the charts, while each can still have MIN_POINTS
MIN_POINTS, MAX_POINTS = 20, 600
ROLL_CALL = 3  # seconds with no new stream, after which every one has had its heartbeat
STREAMS, INCIDENTS, NOTICES, TROUBLES = 100, 200, 30, 30  # listed on the page


class StreamStatus(Struct):
    cost: float | None = None
    threshold: float | None = None
    incident: bool = False
    blind: bool = False
    silent: bool = False
    deaf: bool = False


class Level(Struct):
    level: float
    guaranteed: float
    observed: float | None
    recent: float | None


class StreamView(Struct):
    """A stream's counts and state, from a frequency message."""

    stream: str
    row: int | None = None
    rows: int = 0
    judged: int = 0
    alerts: int = 0
    skipped: int = 0
    frequencies: list[Level] = []
    now: StreamStatus = field(default_factory=StreamStatus)
    muted_until: float | None = None
    acknowledged: bool = False


class Point(Struct, gc=False):
    row: int
    cost: float | None
    threshold: float | None
    kind: str


class Trouble(Struct):
    """An open incident or a silence, as the top of the page shows it."""

    stream: str
    text: str
    time: str | float | None
    row: int
    cause: str | None
    incident: bool
    acknowledged: bool
    muted_until: float | None


class Notice(Struct):
    stream: str
    reason: str
    state: str = "gap"
    remedy: str | None = None


MOST_OPEN = 10  # incidents of one stream, in case their ends were missed
_UNTOLD = "It is in an incident that opened before the dashboard was told."
_SWITCHES = {  # what a status message sets, ahead of the next heartbeat
    "blind": ("blind", True),
    "seeing": ("blind", False),
    "silent": ("silent", True),
    "resumed": ("silent", False),
    "deaf": ("deaf", True),
    "hearing": ("deaf", False),
}


class Fleet:
    """The state of a run's streams, as the live page shows it. Any thread may call it."""

    def __init__(self) -> None:
        self._lock, self._complaints = threading.Lock(), RateLimiter(10)
        self._series: str | None = None
        self._heard: float | None = None
        self._has_stopped, self._has_heard_all, self._last_new = False, False, math.inf
        self._streams: dict[str, StreamView] = {}
        self._points: dict[str, deque[Point]] = {}
        self._log = IncidentLog()
        self._open: dict[str, dict[Hashable, Incident]] = {}  # by stream, and by key in the log
        self._notices: list[Notice] = []
        self._readings, self.replay = HeardReadings(), cast(str | None, None)

    def update(self, message: dict[str, Any]) -> None:
        with self._lock:
            try:
                self._apply(message)
            except msgspec.ValidationError as error:
                if self._complaints.allows():
                    log.warning("ignored a malformed message: %s", error)

    def readings(self, stream: str) -> dict[str, Any]:
        with self._lock:
            return self._readings.of_stream(stream)

    def view(self, chosen: str | None, find: str) -> bytes:
        """Return JSON of the most troubled streams whose names hold `find`, and one chart."""
        with self._lock:
            streams = [s for s in self._streams.values() if s.rows or s.stream != DEFAULT_STREAM]
            streams = streams or list(self._streams.values())
            found = [s for s in streams if find.casefold() in s.stream.casefold()]
            listed = heapq.nsmallest(STREAMS, found, key=_rank)
            troubled = [s for s in found if s.now.incident or s.now.silent]
            troubles = self._troubles(troubled)
            first = troubles[0].stream if troubles else listed[0].stream if listed else ""
            shown = self._streams.get(chosen or "") or self._streams.get(first)
            causes = [i.cause for i in self._open.get(shown.stream if shown else "", {}).values()]
            points = {p.row: p for p in self._points.get(shown.stream, ())} if shown else {}
            incidents = sorted(self._log.incidents.values(), key=_urgency, reverse=True)
            return msgspec.json.encode(
                {
                    "quiet": self._heard and time.monotonic() - self._heard,
                    "stopped": self._has_stopped,
                    "complete": self._has_heard_all,
                    "totals": {"streams": len(streams), "alerts": sum(s.alerts for s in streams)}
                    | {
                        state: sum(getattr(s.now, state) for s in streams)
                        for state in ("incident", "blind", "silent", "deaf")
                    },
                    "troubles": troubles,
                    "troubled": len(troubled),
                    "causes": [*filter(None, causes)],
                    "found": len(found),
                    "streams": listed,
                    "shown": shown,
                    "points": [points[row] for row in sorted(points)],
                    "incidents": [*map(_as_last_told, incidents)],
                    "notices": list(reversed(self._notices)),
                }
            )

    def _troubles(self, troubled: list[StreamView]) -> list[Trouble]:
        """List the open incidents and silences: the unanswered first, and then the newest."""

        def urgency(view: StreamView) -> tuple[bool, bool, int]:
            rows = (incident.row for incident in self._open.get(view.stream, {}).values())
            return (
                not (view.acknowledged or view.muted_until),
                view.now.incident,
                max(rows, default=0),
            )

        found = list[Trouble]()
        for view in heapq.nlargest(TROUBLES, troubled, key=urgency):
            name, flags = view.stream, (view.acknowledged, view.muted_until)
            known = self._open.get(name, {}).values() if view.now.incident else ()
            found += (
                Trouble(name, i.text or _UNTOLD, i.time, i.row, i.cause, True, *flags)
                for i in known
            )
            if view.now.incident and not known:
                found.append(Trouble(name, _UNTOLD, None, -1, None, True, *flags))
            if view.now.silent:
                found.append(
                    Trouble(
                        name, "No record is coming.", None, -1, None, False, False, view.muted_until
                    )
                )
        return found

    def _apply(self, message: dict[str, Any]) -> None:
        kind, name = message["kind"], message["stream"]
        if (series := message.get("series")) and series != self._series:
            if self._series:  # a run that starts afresh
                self._streams, self._points, self._log = {}, {}, IncidentLog()
                self._open, self._notices, self._readings = {}, [], HeardReadings()
                self._has_heard_all = False
            self._series = series
        if isinstance(replay := message.get("replay", self.replay), str | None):
            self.replay = replay
        if kind == "frequency":
            self._heard, self._has_stopped = time.monotonic(), False
            view = msgspec.convert(message, StreamView)
            if name not in self._streams:
                self._last_new = self._heard
            self._has_heard_all |= self._heard - ROLL_CALL > self._last_new
            if not view.now.incident and (known := self._open.get(name)):
                self._open[name] = {at: i for at, i in known.items() if i.row > (view.row or 0)}
            if view.rows or not (name in self._streams and self._streams[name].rows):
                self._streams[name] = view  # with no rows, it only stands for the source
            if latest := message.get("readings"):
                self._readings.add(name, msgspec.convert(latest, Latest), view.now.incident)
            if view.judged:
                self._plot(message | msgspec.structs.asdict(view.now))
        elif kind in ("alert", "verdict") and message.get("p_value") is not None:
            self._plot(message)
        elif kind == "incident":
            self._note_incident(msgspec.convert(message, IncidentMessage))
        elif kind == "status" or (kind == "gap" and message["missed"] == "alert"):
            notice, last = msgspec.convert(message, Notice), self._notices[-1:]
            if last and last[0].state == notice.state == "skipped":  # a flood takes one line
                self._notices.pop()
            self._notices = [*self._notices[1 - NOTICES :], notice]
            self._has_stopped = notice.state == "stopped"
            if notice.state in _SWITCHES and name in self._streams:
                setattr(self._streams[name].now, *_SWITCHES[notice.state])
            self._note_action(name, notice.state, message.get("muted_until"))

    def _note_action(self, name: str, state: str, muted_until: Any) -> None:
        if state == "forgotten":
            for known in (self._streams, self._points, self._open):
                known.pop(name, None)
            self._readings.drop(name)
        elif view := self._streams.get(name):
            view.acknowledged |= state == "acknowledged"
            if state in ("muted", "unmuted"):
                view.muted_until = msgspec.convert(muted_until, float | None)

    def _plot(self, message: dict[str, Any]) -> None:
        point = msgspec.convert(message, Point)
        points = self._points.setdefault(message["stream"], deque())
        if point.kind == "frequency" and points and points[-1].cost == point.cost:
            return  # the same verdict again
        points.append(point)
        while len(points) > min(max(POINTS // len(self._points), MIN_POINTS), MAX_POINTS):
            points.popleft()

    def _note_incident(self, message: IncidentMessage) -> None:
        name, key, incident = message.stream, self._log.key_of(message), self._log.add(message)
        still_open, is_open = self._open.setdefault(name, {}), incident.end_row is None
        still_open[key] = incident
        for ended in [key] * (not is_open) + [*still_open][:-MOST_OPEN]:
            still_open.pop(ended, None)
        view = self._streams.setdefault(name, StreamView(name, rows=1))
        if message.row >= (view.row or 0):  # or else it is from the store, and a heartbeat is newer
            view.now.incident = bool(still_open)
            view.acknowledged &= not is_open
        if len(known := self._log.incidents) > 2 * INCIDENTS:
            kept = heapq.nlargest(INCIDENTS, known, key=lambda key: _urgency(known[key]))
            self._log.incidents = {key: known[key] for key in kept}


def _rank(view: StreamView) -> tuple[bool, bool, bool, str]:
    now = view.now
    return not now.silent, not now.incident, not (now.blind or now.deaf), view.stream


def _as_last_told(incident: Incident) -> dict[str, Any]:
    """Return an incident's fields, with the state, row and time of its latest message."""
    end = {"state": "closed", "row": incident.end_row, "time": incident.end_time}
    return msgspec.structs.asdict(incident) | ({"state": "open"} if end["row"] is None else end)


def _urgency(incident: Incident) -> tuple[bool, int]:
    return incident.end_row is None, incident.end_row or incident.row
