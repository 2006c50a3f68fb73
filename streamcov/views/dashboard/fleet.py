"""What the dashboard knows of a run, kept up from its messages in bounded memory."""

import logging
import math
import threading
import time
from collections.abc import Hashable, Iterable
from typing import Any

import msgspec

from streamcov.core.keys import DEFAULT_STREAM
from streamcov.rate_limiter import RateLimiter
from streamcov.views.dashboard.heard import HeardReadings
from streamcov.views.dashboard.history import History
from streamcov.views.dashboard.streams import SWITCHES, OpenIncident, StreamView
from streamcov.views.dashboard.times import Times

log = logging.getLogger(__name__)

ROLL_CALL = 3  # seconds with no new stream, after which every one has had its heartbeat
MOST_OPEN = 10  # the most open incidents kept for a stream, in case their ends were missed


class Fleet:
    """Any thread may update it. Hold `lock` to read it."""

    def __init__(self) -> None:
        self.lock, self._complaints = threading.RLock(), RateLimiter(10)
        self.replay: str | None = None
        self.is_behind = True  # whether the store may have events that it has not heard
        self.heard: float | None = None  # the last heartbeat, by the monotonic clock
        self.has_stopped, self.times = False, Times()
        self._series: str | None = None
        self._start_afresh()

    def update(self, message: dict[str, Any]) -> None:
        """Take a live message."""
        self._guarded(self._apply, [message])

    def recall(self, reply: dict[str, Any]) -> None:
        """Take the replay socket's answer to a request for history."""
        with self.lock:
            if reply.get("series") == self._series:
                self.times.set_zone(reply.get("zone"), reply.get("day_first"))
                self._guarded(self._recall, reply.get("history", ()))

    @property
    def real_streams(self) -> list[StreamView]:
        """The streams, without the placeholder that a run reports before it has any."""
        real = [s for s in self.streams.values() if s.rows or s.stream != DEFAULT_STREAM]
        return real or [*self.streams.values()]

    def _start_afresh(self) -> None:
        self.streams: dict[str, StreamView] = {}
        self.open: dict[str, dict[Hashable, OpenIncident]] = {}  # by stream, and by key in the log
        self.history, self.readings = History(), HeardReadings()
        self._reported: dict[str, float] = {}  # when each stream's heartbeat last had a new row
        self.has_heard_all, self._last_new, self.is_behind = False, math.inf, True

    def _guarded(self, take: Any, messages: Iterable[dict[str, Any]]) -> None:
        with self.lock:
            for message in messages:
                try:
                    take(message)
                except (msgspec.ValidationError, KeyError, TypeError, AttributeError) as error:
                    if self._complaints.allows():
                        log.warning("ignored a malformed message: %r", error)

    def _apply(self, message: dict[str, Any]) -> None:
        kind, name = message["kind"], message["stream"]
        if (series := message.get("series")) and series != self._series:
            if self._series:  # a run that starts afresh
                self._start_afresh()
            self._series = series
        replay = msgspec.convert(message.get("replay", self.replay), str | None)
        self.is_behind |= replay != self.replay or message.get("state") == "ready"
        self.replay = replay
        if kind == "frequency":
            self._note_counts(name, message)
        elif kind in ("alert", "verdict"):
            self._note_row(name, message)
        elif kind == "incident":
            self._note_incident(name, self.history.add(message, time.time()))
        elif kind != "gap" or message["missed"] in ("incident", "page"):
            self.history.add(message, time.time())
            self._note_status(name, message.get("state"), message)

    def _recall(self, message: dict[str, Any]) -> None:
        key = self.history.add(message, msgspec.convert(message["stored"] or 0, float))
        view = self.streams.get(name := message["stream"])
        if message["kind"] == "incident" and not (view and (view.row or 0) > message["row"]):
            self._note_incident(name, key)  # no later heartbeat has told how things stand
        elif message["state"] == "forgotten" and name not in self._reported:
            self._forget(name)

    def _note_counts(self, name: str, message: dict[str, Any]) -> None:
        view, self.heard = msgspec.convert(message, StreamView), time.monotonic()
        self.has_stopped = False
        if name not in self._reported:
            self._reported[name] = self._last_new = self.heard
        elif view.rows != self.streams[name].rows:
            self._reported[name] = self.heard
        view.waited = self.heard - self._reported[name]
        self.has_heard_all |= self.heard - ROLL_CALL > self._last_new
        if view.rows or not (name in self.streams and self.streams[name].rows):
            self.streams[name] = view  # one with no rows is only that placeholder
        if view.open:
            self.open[name] = {each.id: each for each in view.open}
        elif view.rows and not view.now.incident:
            self.open.pop(name, None)
        if latest := message.get("readings"):
            self.times.set_zone(latest["zone"], None)
            self.readings.add_heartbeat(name, latest, view.now.incident)

    def _note_row(self, name: str, message: dict[str, Any]) -> None:
        for each in self.open.get(name, {}).values():
            if each.cause == message.get("cause") and each.check == message.get("check"):
                severity = msgspec.convert(message.get("severity") or 0, float)
                each.severity = max(each.severity or 0, severity)
            each.value = msgspec.convert(
                message["observed"].get(each.cause, each.value), float | None
            )
        if not self.replay:
            self.readings.add_row(name, message, name in self.open)

    def _note_incident(self, name: str, key: Hashable) -> None:
        incident, still_open = self.history.log.incidents[key], self.open.setdefault(name, {})
        fields = "id", "first_row", "check", "cause", "severity", "text", "observed"
        still_open.setdefault(key, OpenIncident(*(getattr(incident, each) for each in fields)))
        for oldest in [*still_open][:-MOST_OPEN]:
            del still_open[oldest]
        if incident.end_row is not None:
            still_open.pop(key, None)
        view = self.streams.setdefault(name, StreamView(name, rows=1, judged=1))
        view.now.incident = bool(still_open)
        if not still_open:
            del self.open[name]

    def _forget(self, name: str) -> None:
        self.streams.pop(name, None)
        self.open.pop(name, None)
        self.readings.drop(name)
        self._reported.pop(name, None)

    def _note_status(self, name: str, state: Any, message: dict[str, Any]) -> None:
        self.has_stopped = state == "stopped"
        if state == "forgotten":
            self._forget(name)
        elif (view := self.streams.get(name)) and state in SWITCHES:
            setattr(view.now, *SWITCHES[state])
        elif view and state in ("muted", "unmuted"):
            view.muted_until = msgspec.convert(message.get("muted_until"), float | None)
