"""A raw batch of any kind, and joining several."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain

import numpy as np
import polars as pl

from streamcov.records.labels import Cells, ListedCells
from streamcov.records.objects import Objects, UniformObjects
from streamcov.records.table import SeriesCells, Table

RawBatch = Table | Objects | UniformObjects
SMALL, SPARSE = 100_000, 32  # cells of a batch, and cells for each one that has a value


def joined(batches: Sequence[RawBatch]) -> RawBatch:
    """Join consecutive batches of one file, whose times have not been parsed."""
    first, starts = batches[0], accumulate(map(len, batches), initial=0)
    if len(batches) == 1:
        return first
    both = zip(batches, starts, strict=False)
    unreadable = {start + at: why for batch, start in both for at, why in batch.unreadable.items()}
    if frames := [batch.frame for batch in batches if isinstance(batch, Table)]:
        return Table(pl.concat(frames, rechunk=True), unreadable, first.number_format)
    alike = [b.values for b in batches if isinstance(b, UniformObjects) and b.names == first.names]
    if len(alike) == len(batches):
        return UniformObjects(first.names, [*chain(*alike)], unreadable, first.number_format)
    records = (batch.records for batch in batches if not isinstance(batch, Table))
    return Objects([*chain.from_iterable(records)], unreadable, first.number_format)


def dense_parts(batch: RawBatch) -> Iterator[RawBatch]:
    """Yield the batch, in small parts if it is sparse: objects are read a column at a time."""
    is_sparse = False
    if isinstance(batch, Objects) and len(batch) > SPARSE:
        cells = len(batch) * len(batch.names)
        is_sparse = cells > SMALL and cells > SPARSE * sum(map(len, batch.records))
    if is_sparse:
        yield from dense_parts(batch.part(0, len(batch) // 2))
        yield from dense_parts(batch.part(len(batch) // 2, len(batch)))
    else:
        yield batch


def joined_cells(parts: Sequence[Cells | None]) -> Cells | None:
    """Join the cells of one column from consecutive batches."""
    series = [part.series for part in parts if isinstance(part, SeriesCells)]
    if len(series) == len(parts):
        return SeriesCells(pl.concat(series))
    lists = [part.at(np.arange(len(part))) for part in parts if part is not None]
    return ListedCells(list(chain.from_iterable(lists))) if lists else None
