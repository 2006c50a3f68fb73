"""Puts a file into time order if it is newest first or `late` is sort, and warns of disorder."""

import contextlib
import itertools
import json
import logging
from collections.abc import Iterator

import numpy as np
import polars as pl
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.config.source import SourceSettings
from streamcov.progress import Progress
from streamcov.records.objects import Objects
from streamcov.records.raw import RawBatch, joined
from streamcov.records.reader import ASCENDING, Numbering
from streamcov.records.spool import Spool, spooling
from streamcov.records.table import Table
from streamcov.records.times import dates
from streamcov.sources.files.clock import ENOUGH_STEPS, Clock
from streamcov.sources.files.tables import CELLS

log = logging.getLogger(__name__)

MAX_SAMPLE = 16  # batches held while the direction is not yet plain
ROWS_A_STREAM, MAX_JOINED = 16, 500_000  # rows in a batch, for each stream and in all
_WHY = "\0why"  # the column that holds why a record is unreadable
_TIME = "\0time"  # and the one with its parsed time


@contextlib.contextmanager
def oldest_first(
    batches: Iterator[RawBatch], settings: Settings, progress: Progress, is_whole: bool = True
) -> Iterator[tuple[Iterator[RawBatch], Numbering]]:
    """Yield the batches of a source that ends, and the row in the input of each record in turn.

    Unless it `is_whole`, a few steps back in time are not enough to turn it round.
    """
    source = settings.source
    clock, batches = Clock(source, settings.is_resampled), filter(len, batches)
    sample = []
    for batch in itertools.islice(batches, MAX_SAMPLE):
        sample.append(clock.follow(batch))
        if source.time is None or clock.has_direction():
            break
    if source.time is None and sample:
        _suggest_time(sample[0], source)
    batches = itertools.chain(sample, map(clock.follow, _in_bulk(batches, clock)))
    if source.late == "sort" and sample:
        yield _sorted(pl.concat(map(_as_frame, batches)), sample[0])
        clock.warn(backwards=False)
        return
    if not ((is_whole or clock.has_direction()) and clock.is_newest_first()):
        yield batches, ASCENDING
        clock.warn(backwards=False)
        return
    log.warning("%r shows that the rows are newest first; judging them oldest first", source.time)
    with spooling() as spool:
        for batch in batches:
            spool.add(_as_frame(batch))
        clock.warn(backwards=True)
        yield _replayed(spool, sample[0], progress), range(clock.rows - 1, -1, -1)


def as_they_come(batches: Iterator[RawBatch], settings: Settings) -> Iterator[RawBatch]:
    """Yield a pipe's batches unsorted. Warn at its first record out of order, and at its end."""
    clock, warned = Clock(settings.source, settings.is_resampled), 0
    for batch in map(clock.follow, batches):
        if not warned and (warned := clock.strays(backwards=False)):
            clock.warn(backwards=False)
        yield batch
    if clock.strays(backwards=False) > warned:
        clock.warn(backwards=False)


def _in_bulk(batches: Iterator[RawBatch], clock: Clock) -> Iterator[RawBatch]:
    """Join a fleet's batches, since each visit to a stream brings its window into cache."""
    held = list[RawBatch]()
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= min(ROWS_A_STREAM * clock.streams, MAX_JOINED):
            yield joined(held)
            held = []
    if held:
        yield joined(held)


def _suggest_time(batch: RawBatch, source: SourceSettings) -> None:
    """Warn if a column of dates runs backwards in a file that has no `time` setting."""
    start = batch.part(0, ENOUGH_STEPS)
    for name in (*start.names[:3], *start.names[3:][-1:]):
        if not np.isnan(dates(start.column(name), day_first=False)).all():
            clock = Clock(replace(source, time=name))
            clock.follow(start)
            if clock.best.newest_first:
                log.warning("%r runs newest first; set time to it to judge oldest first", name)
            return


def _as_frame(batch: RawBatch) -> pl.DataFrame:
    why = pl.repeat(None, len(batch), dtype=pl.String, eager=True).rename(_WHY)
    if batch.unreadable:
        why.scatter(list(batch.unreadable), list(batch.unreadable.values()))
    times = pl.Series(_TIME, np.full(len(batch), np.nan) if batch.times is None else batch.times)
    if isinstance(batch, Table):
        return batch.frame.with_columns(why, times)
    return pl.DataFrame({"record": list(map(json.dumps, batch.records)), _WHY: why, _TIME: times})


def _replayed(spool: Spool, like: RawBatch, progress: Progress) -> Iterator[RawBatch]:
    """Yield the spool backwards. Join its first parts: they may be tiny, and set the targets."""
    frames = spool.frames(backwards=True)
    start = pl.concat(list(itertools.islice(frames, 3)))
    for done, frame in enumerate(itertools.chain([start], frames)):
        progress("judging", done / len(spool))
        yield _as_batch(frame, like)


def _sorted(frame: pl.DataFrame, like: RawBatch) -> tuple[Iterator[RawBatch], Numbering]:
    """Sort in memory. Records of one time keep their order, and those with none come last."""
    order = np.argsort(frame[_TIME].to_numpy(), kind="stable")
    step = max(CELLS // frame.width, 1)
    parts = (frame[order[start : start + step]] for start in range(0, len(order), step))
    return (_as_batch(part, like) for part in parts), order


def _as_batch(frame: pl.DataFrame, like: RawBatch) -> RawBatch:
    why, times = frame.drop_in_place(_WHY), frame.drop_in_place(_TIME).to_numpy()
    unreadable = dict(zip(why.is_not_null().arg_true(), why.drop_nulls(), strict=True))
    if isinstance(like, Table):
        return Table(frame, unreadable, like.number_format, times)
    return Objects(list(map(json.loads, frame["record"])), unreadable, like.number_format, times)
