"""What the live page shows, as text that its script only has to place."""

import heapq
import math
import time
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from streamcov.config.paging import CRITICAL
from streamcov.views.dashboard.fleet import Fleet
from streamcov.views.dashboard.history import ANSWERS, Entry, Page, Status
from streamcov.views.dashboard.streams import STATES, OpenIncident, StreamView
from streamcov.views.results.incidents import Incident
from streamcov.views.words import duration, short, some

STREAMS = 100  # on one page of their list
_OUTAGES = {"silent": "No record is coming.", "deaf": "It cannot alert; its history says why."}
_UNTOLD = "An incident is open; its details have not arrived yet."
_PAGES = {"open": "page", "escalated": "escalation", "closed": "page closed"}
_LABELS: dict[str | None, str] = {"operator": "closed by an operator", "real": "marked real"}
_ORDER = {state: place for place, state in enumerate((*STATES, "ok"))}


class Query(Struct, frozen=True):
    """What the reader has chosen. `find`, `state` and `start` apply only to the list of streams."""

    id: str | None = None
    stream: str | None = None
    find: str = ""
    state: str = ""
    start: int = 0
    cards: int = 20
    entries: int = 30


class Card(Struct):
    """An incident, a page, or a stream that is silent or deaf."""

    kind: str
    stream: str
    text: str
    severity: float
    id: str | None = None
    cause: str | None = None
    is_open: bool = True
    facts: list[str] = []  # such as its age and its value
    answers: list[str] = []  # the states of the commands that it has had
    notes: list[str] = []  # those commands in words, and any mute
    muted_until: float | None = None


class View:
    """Hold the fleet's lock while it is used."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._history, self._times = fleet, fleet.history, fleet.times

    def of(self, query: Query) -> dict[str, Any]:
        fleet, streams = self._fleet, self._fleet.real_streams
        troubles = [*self._troubles(streams)]
        worst = heapq.nlargest(max(query.cards, 1), troubles, key=lambda trouble: trouble[:2])
        pages = [page for page in self._history.pages.values() if page.state != "closed"]
        focus = self.focus(query.id) if query.id else None
        name = focus.stream if focus else query.stream
        entries = self._history.latest(query.entries + 1, name)
        opened = (self._history.log.incidents.get(key) for *_, key in worst)
        timed = [*opened, *(fleet.streams[t[1]] for t in worst), *(e.what for e in entries)]
        self._times.learn(getattr(each, n, None) for each in timed for n in ("time", "end_time"))
        cards = [self._trouble(fleet.streams[stream], key) for _, stream, key in worst]
        if not (query.id or name):
            name = (
                cards[0].stream if cards else min((each.stream for each in streams), default=None)
            )
        shown = fleet.streams.get(name or "")
        return self._streams(streams, query) | {
            "heartbeat_age": fleet.heard and time.monotonic() - fleet.heard,
            "stopped": fleet.has_stopped,
            "complete": fleet.has_heard_all,
            "zone": self._times.zone,
            "has_store": bool(fleet.replay),
            "pages": sorted(map(self._page, pages), key=lambda card: -card.severity)[: query.cards],
            "troubles": cards,
            "troubled": len(troubles),
            "focus": focus,
            "name": name,
            "shown": shown and self._stream(shown) | {"last": self._times.words(shown.time)},
            "history": [*map(self._entry, entries[: query.entries])],
            "has_more": len(entries) > query.entries,
        }

    def focus(self, wanted: str) -> Card | None:
        """Return the incident or the page with this id, whether it is open or not."""
        if page := self._history.pages.get(wanted):
            return self._page(page)
        stream = next((stream for stream, own in self._fleet.open.items() if wanted in own), None)
        if stream is not None:
            return self._trouble(self._fleet.streams[stream], wanted)
        if not (incident := self._history.log.incidents.get(wanted)):
            return None
        card = Card(
            "incident", incident.stream, incident.text or "", incident.severity or 1, wanted
        )
        card.cause, card.is_open = incident.cause, False
        severity = short(incident.severity) or "unknown"
        card.facts = [f"severity {severity}", self._span(incident, math.nan)]
        return self._answered(card, incident)

    def _troubles(self, streams: list[StreamView]) -> Iterator[tuple[float, str, Hashable]]:
        """Yield the severity, the stream and the key of each open incident and each outage."""
        for view in streams:
            now, known = view.now, self._fleet.open.get(view.stream, {})
            if now.incident or now.silent or now.deaf:
                yield from ((each.severity or 1, view.stream, key) for key, each in known.items())
                if now.incident and not known:  # a placeholder, until the details arrive
                    yield 1.0, view.stream, None
                yield from ((CRITICAL, view.stream, s) for s in _OUTAGES if getattr(now, s))

    def _trouble(self, view: StreamView, key: Hashable) -> Card:
        if isinstance(key, str) and key in _OUTAGES:
            last = self._times.words(view.time, row=view.row)
            card = Card(key, view.stream, _OUTAGES[key], CRITICAL)
            card.facts = [key, f"last record {last}"] if last else [key]
            return self._answered(card, None)
        now = self._fleet.open.get(view.stream, {}).get(key) or OpenIncident()
        card = Card(
            "incident", view.stream, now.text or _UNTOLD, now.severity or 1, now.id, now.cause
        )
        card.facts = [f"severity {short(now.severity)}"] if now.severity else []
        card.facts += self._age(key, view) + _value_now(now)
        return self._answered(card, self._history.log.incidents.get(key))

    def _page(self, page: Page) -> Card:
        known = (self._fleet.open.get(stream, {}) for stream in page.streams)
        members = [each for own in known for key, each in own.items() if key in page.incidents]
        severity = max([page.severity or 1, *(each.severity or 1 for each in members)])
        card = Card("page", page.stream, f"Sent as: {page.text}", severity, page.id)
        card.is_open, view = page.state != "closed", self._fleet.streams.get(page.stream)
        card.facts = [f"severity {short(severity)}"]
        card.facts += [some(len(page.streams), "stream")] if len(page.streams) > 1 else []
        card.facts += self._age(page.id, view) if view and card.is_open else []
        if lead := max(members, key=lambda each: each.severity or 1, default=None):
            card.facts += _value_now(lead)
        return self._answered(card, None)

    def _age(self, key: Hashable, view: StreamView) -> list[str]:
        """Say how long it has been open, by the records' times if there are any."""
        if not (opening := self._history.openings.get(key)):
            return []
        first, times = opening.what, self._times
        age = times.seconds(view.time, time.time()) - times.seconds(first.time, opening.at)
        rows = some(max((view.row or 0) - (first.row or 0), 0), "row")
        length = duration(round(max(age, 0))) if math.isfinite(age) else rows
        return [f"open for {length}, since {times.words(first.time, opening.at, first.row)}"]

    def _answered(self, card: Card, incident: Incident | None) -> Card:
        for at, _, status in self._history.answers(card.id, incident):
            assert isinstance(status, Status)
            card.answers.append(status.state)
            card.notes.append(f"{_with_author(status)}, {self._times.words(None, at)}")
        view = self._fleet.streams.get(card.stream)
        if view and view.muted_until and card.kind != "page":
            card.muted_until = view.muted_until
            card.notes.append(f"muted until {self._times.words(None, view.muted_until // 60 * 60)}")
        return card

    def _span(self, incident: Incident, closed_at: float) -> str:
        opening = self._history.openings.get(incident.id)
        start = self._times.words(incident.time, opening.at if opening else math.nan, incident.row)
        end = self._times.words(incident.end_time, closed_at, incident.end_row)
        return f"from {start} to {end}" if end else f"from {start}"

    def _entry(self, entry: Entry) -> dict[str, Any]:
        (at, number, what), times = entry, self._times
        when = times.words(None, at)
        fields = {"key": number, "stream": what.stream, "id": what.id, "when": when}
        if isinstance(what, Incident):
            ending = _LABELS.get(what.reason, what.reason or "closed")
            title = f"incident {ending}, severity {short(what.severity) or 'unknown'}"
            return fields | {"when": self._span(what, at), "title": title, "text": what.text or ""}
        if isinstance(what, Page):
            when, title = times.words(what.time, at, what.row), _PAGES.get(what.state, "page")
            return fields | {"when": when, "title": title, "text": what.text}
        text = "; ".join(filter(None, (what.reason, what.remedy)))
        if what.state not in ("ready", "stopped"):
            text = "" if what.state in ANSWERS else text
            return fields | {"title": _with_author(what), "text": text}
        if what.alive and at:
            away, since = duration(round(max(at - what.alive, 0))), times.words(None, what.alive)
            text = f"it was not running for about {away}, from {since}; {text}"
        if what.state == "ready" and not self._fleet.replay:
            text = "it has no store, so it learns afresh and knows of no earlier incident"
        title = "the monitor started" if what.state == "ready" else "the monitor stopped"
        return fields | {"stream": None, "title": title, "text": text}

    def _streams(self, streams: list[StreamView], query: Query) -> dict[str, Any]:
        states, find = [view.states for view in streams], query.find.casefold()
        found = [
            (_ORDER[own[0]], view.stream)
            for view, own in zip(streams, states, strict=True)
            if find in view.stream.casefold() and query.state in ("", *own)
        ]
        start = min(max(query.start, 0), max(len(found) - 1, 0) // STREAMS * STREAMS)
        listed = heapq.nsmallest(start + STREAMS, found)[start:]
        counts = Counter(state for own in states for state in own)
        return {
            "total": len(streams),
            "states": {state: counts[state] for state in _ORDER},
            "found": len(found),
            "start": start,
            "streams": [self._stream(self._fleet.streams[name]) for _, name in listed],
        }

    def _stream(self, view: StreamView) -> dict[str, Any]:
        until = view.muted_until and self._times.words(None, view.muted_until // 60 * 60)
        return asdict(view) | {"states": view.states, "until": until}


def _with_author(status: Status) -> str:
    by = f" by {status.by}" if status.by else ""
    note = f" (“{status.note}”)" if status.note else ""
    return f"{_LABELS.get(status.state, status.state)}{by}{note}"


def _value_now(incident: OpenIncident) -> list[str]:
    value = incident.value
    return [] if value is None else [f"{incident.cause} is now {short(value, 6)}"]
