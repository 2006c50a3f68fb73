"""`history`: a run learns the past without notifying, and then tells what still holds."""

import logging
import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from streamcov.core.block import Integers
from streamcov.core.events import Event
from streamcov.core.keys import NO_KEYS, UNKNOWN
from streamcov.errors import RunError, UsageError
from streamcov.overlap import overlapped
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.pipeline.results import BatchResult
from streamcov.prepare.clock import FAR
from streamcov.records.parsed import ParsedBatch
from streamcov.records.reader import Reader
from streamcov.records.zones import HOUR, in_seconds
from streamcov.runtime.untold import Untold
from streamcov.sources.source import Source
from streamcov.sources.validation import checked_batches
from streamcov.views.notices import Notices

log = logging.getLogger(__name__)

GONE = 20  # a stream has ended after so many mean steps with no record, and at least an hour
AGREEING = 3  # records that must reach a time before it counts as the end of the history


class History:
    """Gives a pipeline the records newer than each stream's last. `reader` is the source's."""

    def __init__(self, pipeline: BatchPipeline, reader: Reader) -> None:
        self._pipeline, self._reader, self._untold = pipeline, reader, Untold()
        state, keys = pipeline.activity.state, pipeline.keys.all()
        seen = keys[state.seen[keys]]
        # A stream with no known time has no gap that could be filled.
        lasts = np.where(state.time[seen] == 0, np.inf, in_seconds(state.time[seen]))
        self._lasts = dict(zip((pipeline.keys.names[key] for key in seen), lasts, strict=True))
        self._streams, self._records = set[str](), 0  # that have been learnt so far
        self._first, self._latest = math.inf, np.zeros(0)  # its first time, and its newest few

    def learn(self, source: Source) -> Iterator[BatchResult]:
        """Yield each batch's result, which is empty if the source is idle."""
        reader, notices = self._reader_of(source), Notices(source.settings)
        try:
            steps = self._steps(source, reader)
            for result in overlapped(self._pipeline.process, steps, lambda parsed: not parsed):
                if result.failure:
                    raise result.failure
                source.position.advance(result.parsed)
                notices.log(result, ())
                self._untold.add(result.events)
                yield result
            if self._records:
                notices.explain_if_unjudged(self._pipeline.summaries())
        except (UsageError, RunError) as error:
            raise type(error)(f"history: {error}") from None

    def end(self) -> tuple[Integers, list[Event]]:
        """Return the streams that have changed, and the events that tell how things now stand."""
        pipeline, names = self._pipeline, self._pipeline.keys.names
        keys = pipeline.keys.find(sorted(self._streams))
        keys, end = keys[keys != UNKNOWN], float(self._latest.min(initial=math.inf))
        ages = end - in_seconds(pipeline.activity.state.time[keys])
        # A last time that is far in the future is wrong, and no live record is dropped by it.
        pipeline.activity.state.is_past[keys] = np.isfinite(ages) & (ages > -FAR)
        step = (end - self._first) * len(keys) / max(self._records, 1)
        is_new = np.array([names[key] not in self._lasts for key in keys.tolist()], bool)
        gone = keys[is_new & np.isfinite(ages) & (ages > max(HOUR, GONE * step))]
        events = self._untold.events(pipeline, {names[key] for key in gone.tolist()})
        pipeline.end_incidents(gone)
        for chain, at, _ in pipeline.router.shares(gone):
            pipeline.activity.silence(gone[at] if chain.settings.source.silent_after else NO_KEYS)
        log.info(
            "history: learnt %s records of %s streams%s",
            *(f"{self._records:,}", f"{len(keys):,}"),
            f", of which {len(gone):,} ended long ago" if len(gone) else "",
        )
        return keys, events

    def _reader_of(self, source: Source) -> Reader:
        """Return a reader of the columns that the run has chosen, if it has chosen them yet."""
        settings, ours = source.settings, self._reader
        if ours.watched and not settings.model.separately:
            settings = replace(settings, model=replace(settings.model, targets=ours.watched))
        (reader := Reader(settings, source.numbering)).take_columns_of(ours)
        return reader

    def _steps(self, source: Source, reader: Reader) -> Iterator[ParsedBatch]:
        for parsed in reader.steps(checked_batches(source, reader)):
            self._reader.take_columns_of(reader)
            yield self._new_in(parsed)

    def _new_in(self, parsed: ParsedBatch) -> ParsedBatch:
        """Leave out the records that the run has had, and number the rest from its next row."""
        times = in_seconds(parsed.time)
        if self._lasts:
            lasts = np.array([self._lasts.get(stream, np.nan) for stream in parsed.streams])
            is_old = (times <= lasts[parsed.stream]) | np.isnan(times)
            parsed, times = parsed.taken(np.flatnonzero(~is_old)), times[~is_old]
        records = np.cumsum(np.diff(parsed.row, prepend=-1) != 0)  # one may have several rows
        rows = self._reader.count + self._reader.history + records - 1
        times, count = times[np.isfinite(times)], int(records.max(initial=0))
        self._streams.update(parsed.streams)
        self._records += count
        self._reader.history += count
        self._first = min(self._first, times.min(initial=math.inf))
        self._latest = np.sort(np.concatenate([self._latest, times]))[-AGREEING:]
        return replace(parsed, row=rows)
