"""Data that is already in typed columns: a Parquet file, or a frame in memory."""

from collections.abc import Iterator
from typing import IO

import polars as pl

from streamcov.io.batches import Table
from streamcov.io.notation import Notation
from streamcov.io.progress import Progress
from streamcov.pipeline.errors import UsageError
from streamcov.pipeline.settings import Settings

CELLS = 1 << 20  # in a batch


def read_parquet(file: IO[bytes], settings: Settings, progress: Progress) -> Iterator[Table]:
    try:
        yield from read_frame(pl.scan_parquet(file), settings, progress)
    except pl.exceptions.PolarsError as error:
        cause = str(error).partition("\n")[0]
        raise UsageError(f"{settings.source.source} is damaged: {cause}") from None


def read_frame(frame: pl.LazyFrame, settings: Settings, progress: Progress) -> Iterator[Table]:
    """A slice at a time, because polars' own batches are decoded ahead without bound."""
    frame = frame.select(pl.exclude(r"^__index_level_\d+__$"))  # pandas' nameless index
    height, width = frame.select(pl.len()).collect().item(), len(frame.collect_schema())
    step, notation = 1 + CELLS // (width + 4), Notation(settings.source.decimal)
    for start in range(0, height, step):
        progress("reading", start / height)
        yield Table(frame.slice(start, step).collect(), {}, notation)
