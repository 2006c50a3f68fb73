"""One batch as numbers, times and streams, with a reason for each record that is bad."""

import time
from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.core.block import Flags, Floats, Integers
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.records.batch import Batch, Fault
from streamcov.records.columns import Columns
from streamcov.records.parsed import ROW_ARRAYS, KnownColumns, ParsedBatch
from streamcov.records.pivot import pivoted
from streamcov.records.raw import RawBatch, joined_cells
from streamcov.records.rests import with_rests
from streamcov.records.separately import melted
from streamcov.records.surprises import LookalikeKeys
from streamcov.records.targets import tallies
from streamcov.records.times import instants
from streamcov.records.zones import from_compact_dates, in_seconds


def way_to_read(settings: Settings) -> Hashable:
    """Return all that `parse` depends on among the settings that an override can change."""
    model, counts_gaps = settings.model, "missing" in settings.alerts.checks
    rests = model.when, model.pause
    return bool(settings.clock_settings), model.takes_ratios, model.keeps_gaps, counts_gaps, rests


def parse(
    batch: RawBatch,
    rows: Integers,
    settings: Settings,
    columns: Columns,
    known: KnownColumns,
    is_live: bool,
    lookalikes: LookalikeKeys,
) -> ParsedBatch:
    """Parse a batch. If it `is_live` and has no time column, its time is that of its arrival."""
    source, (times, lost) = settings.source, _times(batch, settings, is_live)
    if columns.targets or (columns.features and settings.model.separately):
        values, bad, gaps = _values(batch, settings, columns, lost)
    else:
        values, bad, gaps = np.zeros((len(rows), 0)), np.ones(len(rows), bool), None
    if source.key is None:
        streams, stream = [DEFAULT_STREAM][: len(rows)], np.zeros(len(rows), np.int64)
    else:
        streams, stream = batch.factorize(source.key)
        lookalikes.follow(streams)
    parsed = ParsedBatch(
        batch=batch,
        targets=columns.targets,
        streams=streams,
        stream=stream,
        row=rows,
        time=times,
        time_cells=None if source.time is None else batch.only(source.time),
        values=values,
        bad=bad,
        gaps=gaps,
        explain=partial(_fault, batch, settings, values, columns),
        known=known,
    )
    if settings.model.separately:
        parsed = melted(parsed, columns, lost, settings)
    return with_rests(parsed, lost, settings) if settings.model.rests else parsed


def interleaved(parts: Sequence[ParsedBatch], part_of: Callable[[str], int]) -> ParsedBatch:
    """Join several readings of one batch, taking each stream's rows from one of them."""
    whole, own = parts[0], []
    for place, part in enumerate(parts):
        is_own = np.array([part_of(stream) == place for stream in part.streams], bool)
        records = np.arange(len(part)) if part.record is None else part.record
        gaps = np.zeros(part.values.shape, bool) if part.gaps is None else part.gaps
        own.append(replace(part, record=records, gaps=gaps).taken(is_own[part.stream].nonzero()[0]))
    arrays = {
        name: np.concatenate([getattr(part, name) for part in own])
        for name in ROW_ARRAYS
        if getattr(own[0], name) is not None
    }
    firsts, starts = (np.cumsum([0, *map(size, own)]) for size in (len, lambda p: len(p.streams)))

    def explain(position: int) -> Fault:
        place = int(firsts.searchsorted(position, "right")) - 1
        return own[place].explain(position - firsts.item(place))

    joined = replace(
        whole,
        streams=[stream for part in own for stream in part.streams],
        stream=np.concatenate([p.stream + start for p, start in zip(own, starts, strict=False)]),
        time_cells=joined_cells([part.time_cells for part in own]),
        explain=explain,
        **arrays,
    ).taken(np.argsort(arrays["record"], kind="stable"))
    return replace(joined, record=None) if whole.record is None else joined


def _values(
    batch: Batch, settings: Settings, columns: Columns, lost: Flags
) -> tuple[Floats, Flags, Flags | None]:
    """Return the numbers, which records are bad, and the gaps in those still of use."""
    model, counts_gaps = settings.model, "missing" in settings.alerts.checks
    matrix = partial(tallies, batch, settings) if model.aggregate == "count" else batch.matrix
    if settings.source.pivot:
        values, own = pivoted(batch, settings, columns.names, matrix)
        bad = lost | np.any(own & ~(usable := columns.usable(values)), axis=1)
        return values, bad, ~usable & ~bad[:, None]
    values = matrix(columns.names)
    if model.every and not model.separately:
        bad = lost | ~(usable := columns.usable(values)).any(axis=1)
        return values, bad, ~usable & ~(lost if counts_gaps else bad)[:, None]
    gaps = ~columns.usable(values) & ~lost[:, None] if counts_gaps else None
    return values, columns.unusable(values) | lost, gaps


def _times(batch: RawBatch, settings: Settings, is_live: bool) -> tuple[Floats, Flags]:
    """Return the times, and the records of which nothing can be used."""
    source, lost = settings.source, np.zeros(len(batch), bool)
    if batch.times is not None:
        times = batch.times
    elif source.time is None or not len(batch):
        (times := np.empty(len(batch))).fill(time.time() if is_live else np.nan)
    else:
        times = instants(batch, source.time, bool(source.day_first), source.timezone)
    if settings.clock_settings:
        if not is_live and np.any(times < 1e8):
            times = from_compact_dates(times, source.timezone)
        times, lost = in_seconds(times), ~np.isfinite(times)
    if batch.unreadable:
        lost[list(batch.unreadable)] = True
    return times, lost


def _fault(
    batch: Batch, settings: Settings, values: Floats, columns: Columns, position: int
) -> Fault:
    if not columns.targets:
        return Fault("no targets", "it has no number to watch")
    if (name := settings.source.values) is not None:
        columns = replace(columns, targets=(name,), features=())
        values = batch.part(position, position + 1).matrix([name])
    own = values[0 if name else position]
    if not (settings.model.separately or columns.usable(own).all()):
        return columns.fault(batch, own, position)
    needs, column = " and ".join(settings.clock_settings), settings.source.time
    return Fault("time", f"its time {column!r} cannot be read, and {needs} needs it", column)
