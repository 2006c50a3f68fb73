"""Parses a source's batches in turn. It keeps nothing for any stream."""

import time
from collections.abc import Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.records.batch import MAX_LABEL, Batch
from streamcov.records.block import Floats
from streamcov.records.columns import Columns
from streamcov.records.parsed import DEFAULT_STREAM, ParsedBatch
from streamcov.records.raw import RawBatch
from streamcov.records.times import instants
from streamcov.records.zones import in_seconds

ASCENDING = range(2**63 - 1)


class Reader:
    """`numbering` is each record's row in the input, in the order in which the records will come.

    If the source is `live` and has no time column, a record's time is that of its arrival.
    """

    def __init__(
        self, settings: Settings, numbering: range = ASCENDING, live: bool = False
    ) -> None:
        self.settings, self._numbering, self._live = settings, numbering, live
        self._columns: Columns | None = None
        self._count = 0

    @property
    def targets(self) -> tuple[str, ...]:
        return self._columns.targets if self._columns else ()

    def choose_columns(self, sample: Sequence[Batch]) -> Columns | None:
        """The first sample that has a target settles them for good."""
        self._columns = self._columns or Columns.choose(self.settings, sample)
        return self._columns

    def resume(self, records: int, targets: tuple[str, ...]) -> None:
        """Go on after so many records, with the targets that were chosen for them."""
        model = replace(self.settings.model, targets=targets or self.settings.model.targets)
        self._count, self._columns = (
            records,
            Columns.choose(replace(self.settings, model=model), []),
        )

    def values(self, batch: Batch) -> Floats:
        """The targets and then the features of each record."""
        columns = self.choose_columns([batch])
        return batch.matrix(columns.names) if columns else np.zeros((len(batch), 0))

    def read(self, batch: RawBatch) -> ParsedBatch:
        source, values = self.settings.source, self.values(batch)
        rows = self._numbering[self._count : self._count + len(batch)]
        self._count += len(batch)
        bad = self._columns.unusable(values) if self._columns else np.ones(len(batch), bool)
        times, gaps = self._times(batch), None
        lost = np.zeros(len(batch), bool)  # the records of which nothing can be used
        if self.settings.model.clock_settings:
            times, lost = in_seconds(times), ~np.isfinite(times)
        if batch.unreadable:
            lost[list(batch.unreadable)] = True
        if self._columns and "missing" in self.settings.alerts.checks:
            gaps = ~self._columns.usable(values) & ~lost[:, None]
        streams, stream = [DEFAULT_STREAM][: len(batch)], np.zeros(len(batch), np.int64)
        if source.key is not None:
            streams, stream = batch.factorize(source.key)
        parsed = ParsedBatch(
            batch=batch,
            targets=self.targets,
            streams=streams,
            stream=stream,
            row=np.arange(rows.start, rows.stop, rows.step, dtype=np.int64),
            time=times,
            time_cells=None if source.time is None else batch.only(source.time),
            values=values,
            bad=bad | lost,
            gaps=gaps,
            explain=partial(self._fault, batch, values, self._columns),
        )
        if "" in streams or max(map(len, streams), default=0) > MAX_LABEL:
            lengths = np.fromiter(map(len, streams), np.int64)
            return parsed.refusing((lengths == 0) | (lengths > MAX_LABEL), self._wrong_key)
        return parsed

    def _times(self, batch: RawBatch) -> Floats:
        source = self.settings.source
        if batch.times is not None:
            return batch.times
        if source.time is None or not len(batch):
            return np.full(len(batch), time.time() if self._live else np.nan)
        return instants(batch, source.time, bool(source.day_first), source.timezone)

    def _fault(self, batch: Batch, values: Floats, columns: Columns | None, position: int) -> str:
        if not columns:
            return "it has no number to watch"
        if not columns.usable(values[position]).all():
            return columns.fault(batch, values, position)
        needs = " and ".join(self.settings.model.clock_settings)
        return f"its time {self.settings.source.time!r} cannot be read, and {needs} needs it"

    def _wrong_key(self, name: str) -> str:
        if name:
            return f"its key is longer than {MAX_LABEL} characters"
        return f"its key {self.settings.source.key!r} is missing"
