"""Checks the settings against a source's columns, and settles the targets, as early as can be."""

import itertools
import logging
from collections.abc import Iterator

from streamcov.io.batches import NOTHING, Table
from streamcov.io.sources import Source
from streamcov.pipeline.batch import Batch, spelling
from streamcov.pipeline.columns import Columns, require_columns
from streamcov.pipeline.errors import UsageError, hint, listed
from streamcov.pipeline.router import Pipeline
from streamcov.pipeline.targets import is_conclusive

log = logging.getLogger(__name__)

# Live records held back while a column that may be a target is still empty. A broker sends only
# some 20 before it waits for them to be acknowledged.
MAX_SAMPLE = 10


def checked_batches(source: Source, pipeline: Pipeline) -> Iterator[Batch]:
    if source.live:
        return _live(source.batches, pipeline)
    name = source.settings.source.source or "the frame"
    first = next(filter(len, source.batches), None)
    if first is None:
        raise UsageError(f"{name} has no records")
    if len(first.unreadable) == len(first):
        raise UsageError(
            f"no record at the start of {name} can be read; "
            f"row {source.numbering[0]}: {first.unreadable[0]}"
        )
    require_columns(pipeline.settings, first)
    if not (columns := pipeline.choose_columns([first])):
        raise UsageError(f"there is no numeric column to watch among {listed(first.names)}")
    columns.read(first)  # all of it settles the decimal marks, however it is cut up later
    return _after(pipeline.rows, itertools.chain([first], source.batches), columns)


def _after(rows: int, batches: Iterator[Batch], columns: Columns) -> Iterator[Batch]:
    """Passes over the records that an earlier run judged."""
    for batch in batches:
        if done := min(rows, len(batch)):
            columns.read(batch)  # their decimal marks hold for the rest
        yield batch.part(done, len(batch))
        rows -= done
    if rows:
        raise UsageError(f"the source has been cut: it ends {rows} records before the store does")


def _live(batches: Iterator[Batch], pipeline: Pipeline) -> Iterator[Batch]:
    """A piped CSV is held to its header. In JSON, a record without a column is only a bad one."""
    settings = pipeline.settings
    sample: list[Batch] = []
    for batch in batches:
        if isinstance(batch, Table):
            require_columns(settings, batch)
        if len(batch) == len(batch.unreadable) and not sample:
            yield batch
            continue
        if len(batch):
            sample.append(batch)
            is_enough = pipeline.targets or sum(map(len, sample)) >= MAX_SAMPLE
            if is_enough or is_conclusive(settings, sample):
                break
        yield NOTHING
    if sample:
        time, names = settings.source.time, sample[0].names
        if time is not None and not spelling(time, names):
            log.warning("time: the first records have no %r; %s", time, hint(time, names))
        pipeline.choose_columns(sample)
    yield from sample
    yield from batches
