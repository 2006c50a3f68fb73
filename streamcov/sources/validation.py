"""Checks a source against the settings, and settles the targets early."""

import itertools
import logging
import math
import time
from collections.abc import Iterator

from streamcov.config.settings import Settings
from streamcov.errors import UsageError, hint, listed
from streamcov.records.batch import spelling
from streamcov.records.columns import require_columns
from streamcov.records.objects import NOTHING
from streamcov.records.pivot import pivot_hint, require_labels
from streamcov.records.raw import RawBatch
from streamcov.records.reader import Reader
from streamcov.records.table import Table
from streamcov.records.targets import is_conclusive
from streamcov.sources.source import Source

log = logging.getLogger(__name__)

# Live records held back while a column that may be a target is still empty. A broker sends only
# some 20 before it waits for them to be acknowledged.
MAX_SAMPLE = 10
PATIENCE = 30  # seconds for a live source's first record, before a word of advice


def checked_batches(source: Source, reader: Reader) -> Iterator[RawBatch]:
    if source.live:
        if source.settings.source.pivot and not reader.targets:
            raise UsageError(
                "a live source does not show its labels in advance; with pivot, set targets"
            )
        return _live(source.batches, reader)
    name = source.settings.source.source or "the frame"
    first = next(filter(len, source.batches), None)
    if first is None:
        raise UsageError(f"{name} has no records")
    if len(first.unreadable) == len(first):
        raise UsageError(
            f"no record at the start of {name} can be read; "
            f"row {source.numbering[0]}: {first.unreadable[0]}"
        )
    require_columns(reader.settings, first)
    if reader.settings.source.pivot:
        require_labels(reader.settings, first)
    if not reader.choose_columns([first]):
        is_nested = any(isinstance(first.cell(column, 0), list | dict) for column in first.names)
        advice = "; for nested JSON, set fields" if is_nested else ""
        if reader.settings.model.every:
            advice += "; to count the records, set aggregate to count"
        raise UsageError(f"there is no numeric column to watch among {listed(first.names)}{advice}")
    reader.settle_number_formats(first)
    return itertools.chain([first], source.batches)


def _live(batches: Iterator[RawBatch], reader: Reader) -> Iterator[RawBatch]:
    """Yield batches once the targets are chosen. A missing column stops CSV, but not JSON."""
    settings = reader.settings
    sample: list[RawBatch] = []
    doubt = time.monotonic() + PATIENCE
    for batch in batches:
        if not sample and time.monotonic() > doubt:
            doubt = math.inf
            log.warning(
                "no record has come in %d s; if some should have, check the source, any topic "
                "and the right to read it, subscribe and fields",
                PATIENCE,
            )
        if isinstance(batch, Table):
            require_columns(settings, batch)
        if len(batch) == len(batch.unreadable) and not sample:
            yield batch
            continue
        if len(batch):
            sample.append(batch)
            is_enough = reader.targets or sum(map(len, sample)) >= MAX_SAMPLE
            if is_enough or is_conclusive(settings, sample):
                break
        yield NOTHING
    if sample:
        warn_of_absent_columns(settings, sample[0])
        was_known = reader.targets
        if reader.choose_columns(sample) and not was_known:
            log.info(
                "that choice rests on the first records; if they were not typical, set targets"
            )
    yield from sample
    yield from batches


def warn_of_absent_columns(settings: Settings, first: RawBatch) -> None:
    """Warn of a named column that a feed's first records lack. It may still come later."""
    for role, name in settings.columns_among(names := first.names) + settings.tested_columns():
        if not (spelling(name, names) or (role == "targets" and settings.model.separately)):
            advice = role in ("targets", "features") and pivot_hint(name, first)
            advice = advice or hint(name, names)
            log.warning("%s: the first records have no %r; %s", role, name, advice)
