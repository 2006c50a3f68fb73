"""Finds the streams that have been silent for `silent_after`, by the records' times.

So a backtest pages as a live run does. The status `silent` goes by the wall clock, in `runtime`.
"""

import functools
from collections.abc import Iterator

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Flags, Floats, Integers
from streamcov.core.stage import grown
from streamcov.engine.kernels.jit import compiled
from streamcov.paging.clock import LONGEST_GAP, Moment, Timeline
from streamcov.paging.signals import Signal, of_state
from streamcov.records.rests import after_running

SILENT = np.inf  # in place of the time at which a stream was last heard


class Silences:
    def __init__(self, settings: Settings) -> None:
        self._route_of, self._routes = settings.route_of, settings.routes
        # A span's row comes only when the span has ended.
        span = settings.model.span_seconds if settings.is_resampled else 0
        self._limits = np.array([(r.source.silent_after or np.inf) + span for r in self._routes])
        self._route, self._names = np.zeros(0, np.int64), list[str]()  # by key, and for these names
        self._forgiven = 0  # rows to come, before which no gap is a silence
        self.last_seen = np.zeros(0)  # by key; NaN until a stream's first good row

    def count_afresh(self, gone: Integers) -> None:
        """Stop waiting for the `gone`, and forgive the gap that the next two rows may show."""
        self.last_seen[gone], self._forgiven = np.nan, 2  # the clock follows a jump at the second

    def of_rows(
        self, keys: Integers, is_good: Flags, names: list[str], timeline: Timeline
    ) -> Iterator[Signal]:
        """Note these rows, and yield the start and the end of each silence that they end."""
        self.last_seen, before = grown(self.last_seen, len(names), np.nan), np.empty(len(keys))
        ahead = np.clip(timeline.dates + timeline.offsets - timeline.times, 0, LONGEST_GAP)
        times = timeline.times
        if self._forgiven:
            start = times[: self._forgiven].max()
            self.last_seen, times = np.maximum(self.last_seen, start), np.maximum(times, start)
            self._forgiven = max(self._forgiven - len(keys), 0)
        _hear(self.last_seen, keys, is_good, times, np.nan_to_num(ahead), before)
        routes = self._routes_of(names)[keys]
        is_late = before + self._limits[routes] < timeline.times
        for place in np.flatnonzero((before == SILENT) | is_late).tolist():
            stream, since, route = names[keys[place]], before.item(place), routes.item(place)
            if since != SILENT:
                if (due := self._due(since, route, timeline)) >= timeline.times[place]:
                    continue
                yield self._start(timeline.passing(due), stream, route)
            yield of_state(timeline.at(place), "silent", stream, "records are coming again", True)

    def lasting(self, names: list[str], timeline: Timeline) -> Iterator[Signal]:
        """Yield the start of each new silence that lasts to the timeline's end."""
        due_of = functools.cache(functools.partial(self._due, timeline=timeline))
        now, heard = timeline.times[-1], self.last_seen[: len(names)]
        routes = self._routes_of(names)[: len(heard)]
        for key in np.flatnonzero(heard + self._limits[routes] < now).tolist():
            if (due := due_of(heard.item(key), route := routes.item(key))) < now:
                self.last_seen[key] = SILENT
                yield self._start(timeline.passing(due), names[key], route)

    def _routes_of(self, names: list[str]) -> Integers:
        if len(self._routes) == 1:
            self._route = grown(self._route, len(names))
        elif names != self._names:
            self._route, self._names = np.array([*map(self._route_of, names)], np.int64), [*names]
        return self._route

    def _due(self, since: float, route: int, timeline: Timeline) -> float:
        settings, limit = self._routes[route], float(self._limits[route])
        if not settings.model.pause or np.isnan(offset := float(timeline.offsets[-1])):
            return since + limit
        return after_running(settings, since - offset, limit) + offset

    def _start(self, at: Moment, stream: str, route: int) -> Signal:
        text = f"no record has come for {self._routes[route].source.silent_after:g} s."
        return of_state(at, "silent", stream, text, is_over=False)


@compiled
def _hear(
    last_seen: Floats, keys: Integers, is_good: Flags, times: Floats, ahead: Floats, before: Floats
) -> None:
    """The first row after a silence may be `ahead` of the clock, which waits for a second."""
    for i, key in enumerate(keys):
        before[i] = last_seen[key]
        if is_good[i] or not np.isnan(before[i]):
            last_seen[key] = times[i] + (ahead[i] if before[i] == SILENT else 0.0)
