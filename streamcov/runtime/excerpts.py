"""Decides when the readings around an incident are stored, in a bounded share of a run's time."""

import heapq
import math
from collections.abc import Iterable

from msgspec import Struct, msgpack

from streamcov.core.events import Event
from streamcov.runtime.readings import Readings
from streamcov.state.excerpts import Excerpt

A_SECOND, AT_THE_END = 10, 200  # excerpts; in a flood of incidents the worst go first
AGAIN = 60.0  # seconds, after which an open incident is stored again, and a closed one once more
MOST_WAITING, CHARTS = 2000, 2


class Waiting(Struct):
    stream: str
    cause: str | None
    row: int | None
    severity: float
    is_open: bool
    due: float = -math.inf
    stored: int | None = None  # a hash of its last excerpt, so that an idle run writes none


class Excerpts:
    def __init__(self, readings: Readings) -> None:
        self._readings, self._waiting, self._next = readings, dict[str, Waiting](), -math.inf

    def follow(self, events: Iterable[Event]) -> None:
        """Note incidents, and commands, after which a restart cannot replay earlier readings."""
        for event in events:
            told = event.details
            if event.kind == "incident":
                numbers = told["cause"], told["first_row"], told["severity"]
                self._waiting[told["id"]] = Waiting(event.stream, *numbers, told["state"] == "open")
            elif event.kind == "status" and told.get("action") not in (None, "forget"):
                self._waiting[f"of {event.stream}"] = Waiting(event.stream, None, None, 1, False)
        if len(self._waiting) > 2 * MOST_WAITING:
            self._waiting = {n: self._waiting[n] for n in self._worst(MOST_WAITING, self._waiting)}

    def take(self, now: float, is_last: bool) -> list[Excerpt]:
        """Return the excerpts that are due."""
        if not self._waiting or (now < self._next and not is_last):
            return []
        due = (name for name, each in self._waiting.items() if is_last or each.due <= now)
        self._next, found = now + 1, []
        for name in self._worst(AT_THE_END if is_last else A_SECOND, due):
            own = self._waiting[name]
            readings = self._readings.of_stream(own.stream, [own.cause or ""], own.row, CHARTS)
            before, own.stored = own.stored, hash(msgpack.encode(readings))
            is_wanted = is_last or own.stored != before
            if is_wanted and any(chart["time"] for chart in readings["charts"]):
                found.append(Excerpt(name, own.stream, readings))
            if own.is_open or own.due == -math.inf:
                own.due = now + AGAIN
            else:
                del self._waiting[name]
        return found

    def _worst(self, most: int, names: Iterable[str]) -> list[str]:
        """Return the most severe names, with those that have never been stored first."""
        own = self._waiting
        return heapq.nlargest(most, names, key=lambda n: (own[n].due == -math.inf, own[n].severity))
