"""A query's series from Prometheus: their past in pages, and then each step once it is complete.

Times are in ms, and are multiples of the step, so that every run asks for the same ones.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl
from msgspec.structs import replace

from streamcov.config.query import TIME
from streamcov.config.run import MB
from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError
from streamcov.progress import Progress, unseen
from streamcov.records.objects import NOTHING
from streamcov.records.parsed import ParsedBatch
from streamcov.records.raw import RawBatch
from streamcov.records.table import Table
from streamcov.sources.feeds.bounds import FIRST_TRY, MAX_DELAY, MIN_DELAY
from streamcov.sources.feeds.counters import CounterAdvice
from streamcov.sources.feeds.prometheus_api import Api, Points, TooLargeError
from streamcov.sources.source import Position, Source, Stored
from streamcov.transport.inbox import Inbox

log = logging.getLogger(__name__)

SLACK, MOST_WAIT = 5000, 30_000  # a step's samples are awaited for one step and the slack
LATEST_SAMPLE = 3_600_000  # an empty step is asked for again until it is this old
STILL_NEWS = 3_600_000  # after a restart, steps this recent are judged live, so that they notify
FIRST_STEPS, MOST_STEPS, SHRINK = 16, 10_000, 4  # of a page; Prometheus refuses over 11,000
PAGE = 8 * MB  # bytes to aim at in a reply
TRIES = 3  # before a backtest gives up, or a reply with a new warning is taken as it is


class Cursor(Position):
    """The time and the stream of the last point that was judged. Points come in that order."""

    def __init__(self, place: Any, key: str) -> None:
        is_ours = isinstance(place, dict) and place.keys() == {"step", "stream"}
        self.place, self._key = place if is_ours else None, key

    def advance(self, parsed: ParsedBatch) -> tuple[()]:
        if len(batch := parsed.batch) and batch.times is not None:
            stream = batch.cell(self._key, len(batch) - 1)
            self.place = {"step": round(batch.times[-1] * 1000), "stream": stream}
        return ()


@contextlib.contextmanager
def receiving(url: str, settings: Settings, stored: Stored) -> Iterator[Source]:
    cursor = Cursor(stored.place, settings.source.key or "")
    with contextlib.closing(Poller(url, settings, cursor.place, is_live=True)) as poller:
        source = Source(poller.batches(unseen), poller.settings, live=True, position=cursor)
        history = partial(_history, source, poller) if poller.has_past else None
        yield replace(source, history=history)


@contextlib.contextmanager
def past(url: str, settings: Settings, progress: Progress) -> Iterator[Source]:
    if not settings.source.history_seconds:
        raise UsageError("set history to the span of time to judge, such as 14d")
    with contextlib.closing(Poller(url, settings, None, is_live=False)) as poller:
        yield Source(filter(len, poller.batches(progress)), poller.settings, live=False)


@contextlib.contextmanager
def _history(source: Source, poller: "Poller", progress: Progress) -> Iterator[Source]:
    yield replace(source, batches=poller.batches(progress))


class Poller:
    """Fetches pages on a thread, one ahead of the run. A None in its queue ends the history."""

    def __init__(self, url: str, settings: Settings, last: Any, is_live: bool) -> None:
        self._step = step = round(settings.model.span_seconds * 1000)
        self._api, self._last, self._is_live = Api(url, settings, step), last, is_live
        shown = replace(settings.source, source=str(self._api.address))
        self.settings, self._key = replace(settings, source=shown), settings.source.key or ""
        self._wait, self._steps = min(step + SLACK, MOST_WAIT), FIRST_STEPS
        self._warnings, self._advice = set[str](), CounterAdvice(settings)
        span, newest = round((settings.source.history_seconds or 0) * 1000), self._newest()
        self._next = last["step"] if last else newest - max(span - step, 0)
        self._next += -self._next % step
        self._past = self._next, newest - (STILL_NEWS if last else 0)
        self.has_past = bool(span) and self._past[0] <= self._past[1]
        self._inbox, self._tried = Inbox[Table | None](1), threading.Event()
        self._inbox.fill(self._pages())
        self._tried.wait(FIRST_TRY)
        self._first = self._inbox.take(1)  # so that a wrong query is refused before all else

    def batches(self, progress: Progress) -> Iterator[RawBatch]:
        """Yield the rest of the past, or if that has ended, the steps as they come."""
        start, end = self._past
        while True:
            taken, self._first = self._first or self._inbox.take(1), []
            if (table := taken[0] if taken else NOTHING) is None:
                return
            if table.times is not None:
                progress("fetching", (table.times[-1] * 1000 - start) / max(end - start, 1))
            yield table

    def close(self) -> None:
        self._inbox.closed.set()

    def _pages(self) -> Iterator[Table | None]:
        try:
            if self.has_past:
                yield from self._up_to(self._past[1])
                yield None
            while self._is_live and not self._inbox.closed.is_set():
                yield from self._up_to(newest := self._newest())
                self._tried.set()
                due = (newest + self._step + self._wait) / 1000
                self._inbox.closed.wait(min(max(due - time.time(), 0), self._step / 1000))
        finally:
            self._tried.set()

    def _newest(self, now: float | None = None) -> int:
        """Return the last step whose samples can all have arrived."""
        return (int((now or time.time()) * 1000) - self._wait) // self._step * self._step

    def _up_to(self, stop: int) -> Iterator[Table]:
        start, has_no_series = self._next, self._next <= stop and not self._last
        while start <= stop and (found := self._fetch(start, stop)):
            points, end = found
            if points.date:  # the server's clock may be behind ours
                stop = min(stop, self._newest(points.date + 1))
            frame = self._unjudged(points.frame.filter(pl.col(TIME) <= stop))
            start = min(end, stop) + self._step
            # Samples may come late to a server that was down, so recent empty steps are not done.
            settled = self._newest(time.time() - LATEST_SAMPLE / 1000)
            self._next = max(self._next, min(start, settled))
            if len(frame):
                self._next, has_no_series = max(self._next, frame[TIME][-1] + self._step), False
                self._last = {"step": frame[TIME][-1], "stream": frame[self._key][-1]}
                self._advice.follow(frame)
                yield self._table(frame)
        if has_no_series and not self._is_live:
            raise UsageError(f"the query has no series in the last {self.settings.source.history}")
        if has_no_series:
            self._warn("the query has no series yet; if it should, check it in Prometheus")

    def _unjudged(self, frame: pl.DataFrame) -> pl.DataFrame:
        if not self._last:
            return frame
        is_later = pl.col(self._key) > self._last["stream"]
        return frame.filter((pl.col(TIME) > self._last["step"]) | is_later)

    def _table(self, frame: pl.DataFrame) -> Table:
        dates = frame[TIME].cast(pl.Datetime("ms", "UTC"))
        dates = dates.dt.convert_time_zone(self.settings.source.timezone)
        return Table(frame.with_columns(dates), {}, times=frame[TIME].to_numpy() / 1000)

    def _fetch(self, start: int, stop: int) -> tuple[Points, int] | None:
        """Return a page and its last step, after as many tries as that takes; None at a close."""
        delay = failures = doubts = 0
        while not self._inbox.closed.wait(delay):
            steps = min(self._steps, (stop - start) // self._step + 1)
            try:
                points = self._api.points(start, end := start + (steps - 1) * self._step)
            except TooLargeError:
                if steps == 1:
                    raise
                self._steps = max(steps // SHRINK, 1)
            except OSError as error:
                why = f"{self._api.address}: {self._api.address.hide(error)}"
                failures += 1
                if failures >= TRIES and not self._is_live:
                    raise RunError(why) from None
                if isinstance(error, TimeoutError):
                    self._steps = max(steps // SHRINK, 1)
                delay = min(max(2 * delay, MIN_DELAY), MAX_DELAY)
                log.warning("%s; trying again in %d s", why, delay)
                self._tried.set()
            else:
                if doubts == TRIES - 1 or {*points.warnings} <= self._warnings:
                    self._after_reply(points, steps)
                    return points, end
                doubts, delay = doubts + 1, MIN_DELAY  # a reply with a new warning may be partial
        return None

    def _after_reply(self, points: Points, steps: int) -> None:
        """Size the next page by this one, and log its warnings."""
        aim = min(PAGE, self.settings.limits.max_message_mb * MB / 2)
        fitting = int(steps * aim / max(points.size, 1))
        self._steps = max(min(fitting, 2 * self._steps, MOST_STEPS), 1)
        for warning in points.warnings:
            self._warn(warning, f"{self._api.address} warns: ")
        self._tried.set()

    def _warn(self, words: str, head: str = "") -> None:
        if words not in self._warnings and len(self._warnings) < 100:
            self._warnings.add(words)
            log.warning("%s%s", head, words)
