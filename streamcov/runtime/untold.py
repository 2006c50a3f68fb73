"""The events that a run holds back while it learns its history, less those that cancel out."""

import contextlib
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamcov.core.events import Event
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.labels import iso
from streamcov.records.zones import as_dates

# The statuses that are held, each under the trouble that it starts or ends.
_TROUBLES = {"deaf": "deaf", "hearing": "deaf", "blind": "blind", "seeing": "blind"}
_TROUBLES["resumed"] = "silent"


class Untold:
    """Keeps each start with no end, and each end whose start an earlier run published."""

    def __init__(self) -> None:
        self._events: dict[tuple[str, str], Event] = {}
        self._pages: dict[str, Any] = {}  # the reason for each that has opened, by id

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.kind == "page":
                self._add_page(event)
            elif event.kind == "incident":
                self._toggle((event.kind, event.details["id"]), event)
            elif event.kind == "status" and event.details["state"] in _TROUBLES:
                self._toggle((_TROUBLES[event.details["state"]], event.stream), event)

    def events(self, pipeline: BatchPipeline, gone: Collection[str]) -> list[Event]:
        """Return what is to be told, which is nothing of the streams that are `gone`."""
        zone = pipeline.settings.source.timezone
        events = [_dated(e, zone) for e in self._events.values() if e.stream not in gone]
        return events + (pipeline.paging.retell(self._pages, gone) if pipeline.paging else [])

    def _toggle(self, name: tuple[str, str], event: Event) -> None:
        if self._events.pop(name, None) is None:
            self._events[name] = event

    def _add_page(self, event: Event) -> None:
        page, state = event.details["id"], event.details["state"]
        if state == "open":
            self._pages[page] = event.details["reason"]
        elif page not in self._pages:  # it was told before, so its last news is told too
            self._events[event.kind, page] = event
        elif state == "closed":
            del self._pages[page]


def _dated(event: Event, zone: str) -> Event:
    """Add its time to an incident's sentence, since that is read later than it happened."""
    if event.kind != "incident" or (time := event.time) is None:
        return event
    with contextlib.suppress(ValueError):  # unless it is a number, it is readable as it is
        time = iso(as_dates(np.array([time], float)).item(), zone) or time
    verb = "opened" if event.details["state"] == "open" else "closed"
    text = f"{event.details['text']} It {verb} at {time}."
    return replace(event, details={**event.details, "text": text})
