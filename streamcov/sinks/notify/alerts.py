"""Turns events into changes to alerts, for a receiver that opens and closes those by key."""

import time
from collections.abc import Iterator
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamcov.sinks.notify.messages import Notification, is_of_source, short_id, text_of

_STARTS = "silent", "deaf"
_ENDS = {"resumed": ["silent"], "hearing": ["deaf"], "relearning": ["deaf"], "forgotten": _STARTS}


class Alert(Struct, frozen=True):
    kind: str  # incident, silent, deaf, lost or page
    stream: str
    text: str
    severity: float | None
    link: str | None
    since: float  # when it was first told, by the wall clock
    is_muted: bool = False  # if so, it is told when the mute ends
    is_over: bool = False  # it is then kept until its page closes, so as not to be told again
    page: str | None = None  # that it is a member of


Changes = Iterator[tuple[str, Alert, str]]  # each has an alert's key, the alert and its new state


class OpenAlerts:
    """A receiver's open alerts: one for each page, or with `by_member` for each of its incidents.

    `series` is the id of the run's store, which keeps two runs' silences apart.
    """

    def __init__(
        self, alerts: dict[str, Alert], series: str, is_paged: bool, by_member: bool
    ) -> None:
        self.alerts, self._series = dict(alerts), series
        self._is_paged, self._by_member = is_paged, by_member

    def firing(self) -> list[Notification]:
        both = self.alerts.items()
        return [_told(key, a, "open", "") for key, a in both if not (a.is_muted or a.is_over)]

    def follow(self, body: dict[str, Any]) -> Iterator[Notification]:
        """Take an event, and yield the changes that it makes."""
        event = f"{self._series} {body['kind']} {body['stream']} {body['seq']}"
        for key, alert, state in self._changes(body):
            yield _told(key, alert, state, event)

    def _changes(self, body: dict[str, Any]) -> Changes:
        kind, stream, state = body["kind"], body["stream"], body["state"]
        if kind == "page" and self._by_member:
            for member in body["members"]:
                yield from self._of_member(member, body)
        elif kind != "status":
            key = body.get("id") or short_id(f"{stream} {body['first_row']}")
            if state == "closed":
                yield from self._close(key, body)
            elif self._is_paged == (kind == "page"):
                yield from self._open(key, kind, body)
        elif state == "silent" and is_of_source(body):
            yield from self._open(self._key(state, ""), state, body)
        elif state == "ready" or is_of_source(body):  # a new run counts a silence afresh
            yield from self._close(self._key("silent", ""), body)
        elif state in _STARTS and not self._is_paged:
            yield from self._open(self._key(state, stream), state, body)
        elif state == "lost":  # it has no end, so a person must resolve it on a pager
            key = self._key(state, f"{body['seq']}")
            yield from self._open(key, state, body | {"muted_until": None})
            yield from self._close(key, body) if self._by_member else ()
            self.alerts.pop(key, None)
        elif state in _ENDS:
            for ended in _ENDS[state]:
                yield from self._close(self._key(ended, stream), body)
        elif state == "unmuted":
            for key, alert in [*self.alerts.items()]:
                if alert.is_muted and alert.stream == stream:
                    self.alerts[key] = replace(alert, is_muted=False, since=time.time())
                    yield key, self.alerts[key], "open"

    def _of_member(self, member: dict[str, Any], page: dict[str, Any]) -> Changes:
        kind = member["kind"]
        key = member["id"] if kind == "incident" else self._key(kind, member["stream"])
        known, body = self.alerts.get(key), member | {"link": page["link"], "page": page["id"]}
        if known and known.page != page["id"] and member["is_over"] and page["state"] != "open":
            return  # the stream is in the same trouble again, on a later page
        is_done = known is not None and known.is_over and member["is_over"]
        if page["state"] != "closed" and not is_done:
            yield from self._open(key, kind, body)
        if member["is_over"] and key in self.alerts:
            yield from self._close(key, body)
        if page["state"] == "closed":
            self.alerts.pop(key, None)

    def _open(self, key: str, kind: str, body: dict[str, Any]) -> Changes:
        known = self.alerts.get(key)
        is_known = known is not None and not known.is_over
        since = known.since if known and is_known else time.time()
        rest = body.get("severity"), body.get("link"), since, bool(body.get("muted_until"))
        self.alerts[key] = Alert(kind, body["stream"], text_of(body), *rest, page=body.get("page"))
        if not self.alerts[key].is_muted:
            yield key, self.alerts[key], "escalated" if is_known else "open"

    def _close(self, key: str, body: dict[str, Any]) -> Changes:
        if (alert := self.alerts.pop(key, None)) is None:
            return
        if self._is_paged and self._by_member:
            self.alerts[key] = replace(alert, is_over=True)
        if not (alert.is_muted or alert.is_over):
            yield key, replace(alert, text=text_of(body)), "closed"

    def _key(self, kind: str, stream: str) -> str:
        return short_id(f"{self._series} {kind} {stream}")


def _told(key: str, alert: Alert, state: str, event: str) -> Notification:
    fields = ("kind", "stream", "text", "severity", "link", "since")
    head = {"id": short_id(f"{event} {key} {state}"), "key": key, "state": state}
    return head | {name: getattr(alert, name) for name in fields}
