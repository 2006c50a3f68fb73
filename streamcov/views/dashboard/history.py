"""What has happened: incidents, pages, commands and notices, heard live or read from the store."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from streamcov.views.results.incidents import Incident, IncidentLog, IncidentMessage

KEPT = 1000  # entries of each category, so that a flood of one does not hide another
ANSWERS = ("acknowledged", "real", "dismissed")


class Page(Struct):
    id: str
    stream: str
    state: str
    text: str
    severity: float | None
    streams: list[str]
    incidents: list[str]
    time: str | float | None = None
    row: int | None = None


class Status(Struct):
    stream: str
    reason: str
    state: str = "gap"
    row: int | None = None
    time: str | float | None = None
    remedy: str | None = None
    action: str | None = None
    id: str | None = None
    by: str | None = None
    note: str | None = None
    alive: float | None = None  # for a start: when the run was last known to live before it


class Entry(NamedTuple):
    at: float  # by the wall clock; zero if an earlier release stored it
    number: int  # in the order of hearing
    what: Incident | Page | Status


class History:
    """Each message counts once, however often it is heard."""

    def __init__(self) -> None:
        self.log, self.pages = IncidentLog(), dict[str, Page]()
        self.openings: dict[Hashable, Entry] = {}  # of incidents and pages
        self._entries = defaultdict[str, dict[Hashable, Entry]](dict)  # by category
        self._numbers = itertools.count()

    def add(self, message: dict[str, Any], at: float) -> Hashable:
        """Take a message, and return the key of its incident or page."""
        kind, key, category = message["kind"], message.get("id"), message["kind"]
        what: Incident | Page | Status
        if kind == "incident":
            told = msgspec.convert(message, IncidentMessage)
            key, what = self.log.key_of(told), self.log.add(told)
        elif kind == "page":
            what = msgspec.convert(message, Page)
            if not (key in self.pages and self.pages[what.id].state == "closed"):
                self.pages[what.id] = what
        else:
            what = msgspec.convert(message, Status)
            is_command = what.action or what.state in ("ready", "stopped")  # or a start or a stop
            category = "command" if is_command else "skipped" if what.state == "skipped" else kind
        entry, entries = Entry(at, next(self._numbers), what), self._entries[category]
        if kind != "status" and message.get("state") == "open":
            self.openings[key] = entry
        if category == "skipped":  # a flood takes one line
            entries[category] = entry
        elif kind != "incident" or message["state"] != "open":
            entries[kind, message["stream"], message.get("seq") or entry.number] = entry
        self._forget_oldest(category)
        return key

    def latest(self, most: int, stream: str | None) -> list[Entry]:
        """Return the newest entries first: of all streams, or of one and of the run."""
        entries = itertools.chain(*(each.values() for each in self._entries.values()))
        return heapq.nlargest(most, (e for e in entries if stream is None or _is_of(e, stream)))

    def answers(self, name: str | None, incident: Incident | None) -> Iterator[Entry]:
        """Yield the operators' answers that name this id, its page, or its stream at the time."""
        names = {name, *(page.id for page in self.pages.values() if name in page.incidents)}
        for entry in sorted(self._entries["command"].values()):
            if isinstance(told := entry.what, Status) and told.state in ANSWERS:
                is_meant = told.id in names if told.id else incident and _is_during(told, incident)
                if is_meant:
                    yield entry

    def _forget_oldest(self, category: str) -> None:
        if len(entries := self._entries[category]) > 2 * KEPT:
            self._entries[category] = dict(
                heapq.nlargest(KEPT, entries.items(), key=lambda i: i[1])
            )
        incidents, pages = self.log.incidents, self.pages
        if len(incidents) + len(pages) > 20 * KEPT:
            over = [key for key, each in incidents.items() if each.end_row is not None]
            over += [key for key, each in pages.items() if each.state == "closed"]
            for key in dict.fromkeys([*over, *incidents, *pages][: 10 * KEPT]):
                for known in (incidents, pages, self.openings):
                    known.pop(key, None)  # type: ignore[call-overload]


def _is_of(entry: Entry, stream: str) -> bool:
    what = entry.what
    if isinstance(what, Status) and what.state in ("ready", "stopped"):
        return True
    return stream in (what.streams if isinstance(what, Page) else [what.stream])


def _is_during(told: Status, incident: Incident) -> bool:
    row, end = told.row or 0, incident.end_row
    return told.stream == incident.stream and incident.row <= row and (end is None or row < end)
