"""Alertmanager, in which each incident that is told is one alert.

An alert there resolves itself unless it is repeated. One that ends before its group is next sent
notifies nobody, so a short one is kept firing until then.
"""

import contextlib
import re
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from streamcov.config.query import STREAM
from streamcov.config.source import SourceSettings, parts_of
from streamcov.records.series import labels_in
from streamcov.sinks.notify.messages import Notification
from streamcov.sinks.notify.receiver import Receiver
from streamcov.transport import http

LEASE = 3600.0  # seconds for which an alert goes on firing while the run is down
DEFAULT_WAITS = {"group_wait": 30.0, "group_interval": 300.0}  # Alertmanager's own
SLACK = 2.0  # seconds
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400}


class Alertmanager(Receiver):
    """The key's columns become labels too, and so do the labels of a series from Prometheus."""

    keeps, most, repeats_every = "incidents", 500, 30.0

    def __init__(self, url: str, source: SourceSettings) -> None:
        key, self._are_series = source.key, bool(source.query) and source.key == STREAM
        scheme, _, rest = url.partition("://")
        base = http.checked_url(f"{'https' if scheme.lower().endswith('s') else 'http'}://{rest}")
        path = base.path.rstrip("/").removesuffix("/api/v2/alerts")
        self._alerts = base.copy_with(path=f"{path}/api/v2/alerts")
        self._status = base.copy_with(path=f"{path}/api/v2/status")
        columns = (re.sub(r"\W", "_", part, flags=re.ASCII) for part in parts_of(key or ""))
        self._labels = [re.sub(r"^(?=\d)|^__+", "_", name) for name in columns] if key else []

    def send(self, notifications: Sequence[Notification]) -> None:
        now, has_end = time.time(), any(each["state"] == "closed" for each in notifications)
        shortest = self._shortest_life() if has_end else 0.0
        alerts = [alert for each in notifications for alert in self._alerts_of(each, now, shortest)]
        http.post(self._alerts, alerts)

    def _alerts_of(self, told: Notification, now: float, shortest: float) -> Iterator[Any]:
        parts = told["stream"].split("/", len(self._labels) - 1)
        labels = dict(zip(self._labels, parts, strict=False))
        labels |= labels_in(told["stream"]) if self._are_series else {}
        labels |= {"alertname": f"Streamcov{told['kind'].title()}"}
        labels |= {"stream": told["stream"], "id": told["key"]}
        severity = told["severity"] and round(told["severity"], 2)
        notes = {"summary": told["text"], "severity": severity, "link": told["link"]}
        start = min(told["since"], now)
        alert = {
            "labels": labels,
            "annotations": {name: str(value) for name, value in notes.items() if value},
            "startsAt": _iso(start),
        }
        if told["state"] != "closed":
            yield alert | {"endsAt": _iso(now + LEASE)}
            return
        yield alert | {"endsAt": _iso(now)}  # only a past `endsAt` can replace a later one
        if now < start + shortest:
            yield alert | {"endsAt": _iso(start + shortest)}

    def _shortest_life(self) -> float:
        """Return the longest that a new alert may wait to be sent, by Alertmanager's own routes."""
        config = ""
        with contextlib.suppress(http.HttpError):  # a proxy may let only alerts through
            config = http.request(self._status, most=5_000_000).body.decode(errors="replace")
        waits = [
            [_seconds(text) for text in re.findall(rf"{name}: (\w+)", config)] or [default]
            for name, default in DEFAULT_WAITS.items()
        ]
        return max(map(max, waits)) + SLACK


def _seconds(duration: str) -> float:
    return sum(int(n) * _SECONDS[unit] for n, unit in re.findall(r"(\d+)(ms|[smhd])", duration))


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
