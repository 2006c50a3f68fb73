"""A raw batch of any kind, and joining several."""

from collections.abc import Sequence
from itertools import accumulate, chain

import numpy as np
import polars as pl

from streamcov.records.labels import Cells, ListedCells
from streamcov.records.objects import Objects, UniformObjects
from streamcov.records.table import SeriesCells, Table

RawBatch = Table | Objects | UniformObjects


def joined(batches: Sequence[RawBatch]) -> RawBatch:
    """Consecutive batches of one file, whose times have not been parsed."""
    first, starts = batches[0], accumulate(map(len, batches), initial=0)
    if len(batches) == 1:
        return first
    both = zip(batches, starts, strict=False)
    unreadable = {start + at: why for its, start in both for at, why in its.unreadable.items()}
    if frames := [batch.frame for batch in batches if isinstance(batch, Table)]:
        return Table(pl.concat(frames, rechunk=True), unreadable, first.number_format)
    alike = [b.values for b in batches if isinstance(b, UniformObjects) and b.names == first.names]
    if len(alike) == len(batches):
        return UniformObjects(first.names, [*chain(*alike)], unreadable, first.number_format)
    records = (batch.records for batch in batches if not isinstance(batch, Table))
    return Objects([*chain.from_iterable(records)], unreadable, first.number_format)


def joined_cells(parts: Sequence[Cells | None]) -> Cells | None:
    """One column of consecutive batches."""
    series = [part.series for part in parts if isinstance(part, SeriesCells)]
    if len(series) == len(parts):
        return SeriesCells(pl.concat(series))
    lists = [part.at(np.arange(len(part))) for part in parts if part is not None]
    return ListedCells(list(chain.from_iterable(lists))) if lists else None
