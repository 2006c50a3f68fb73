"""Data that is already in typed columns: a Parquet file, or a frame in memory."""

import contextlib
import os
import re
from collections.abc import Iterator
from typing import IO

import polars as pl

from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.progress import Progress
from streamcov.records.batch import require_few_columns
from streamcov.records.number_format import NumberFormat
from streamcov.records.table import Table
from streamcov.sources.files.header import INDEX

CELLS, FEWEST = 1 << 20, 256  # in a batch, and its fewest rows
_NAMELESS_INDEX = r"__index_level_\d+__"  # as pandas stores one


def read_parquet(file: IO[bytes], settings: Settings, progress: Progress) -> Iterator[Table]:
    try:
        yield from read_frame(pl.scan_parquet(file), settings, progress)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise UsageError(f"{settings.source.source} cannot be read as Parquet: {cause}") from None


def read_frame(frame: pl.LazyFrame, settings: Settings, progress: Progress) -> Iterator[Table]:
    """Yield a frame in slices, because polars decodes its own batches ahead without bound."""
    with any_time_zone():
        height, width = frame.select(pl.len()).collect().item(), len(frame.collect_schema())
    require_few_columns(width)
    step, number_format = max(CELLS // (width + 4), FEWEST), NumberFormat(settings.source)
    for start in range(0, height, step):
        progress("reading", start / height)
        with any_time_zone():
            part = frame.slice(start, step).collect()
            columns = {}
            for column in map(_usable, part):
                if not re.fullmatch(_NAMELESS_INDEX, column.name):
                    columns[column.name] = column
                elif column.dtype.is_temporal():
                    columns.setdefault(INDEX, column)
        yield Table(pl.DataFrame(columns), {}, number_format)


def _usable(column: pl.Series) -> pl.Series:
    """Convert a zone that is only an offset to UTC, and a type with no plain value to nulls."""
    kind = column.dtype
    if isinstance(kind, pl.Datetime) and (kind.time_zone or "").startswith(("+", "-")):
        return column.to_physical().cast(pl.Datetime(kind.time_unit, "UTC"))
    if kind.is_numeric() or kind.is_temporal() or kind in (pl.String, pl.Boolean):
        return column
    if kind in (pl.Categorical, pl.Enum):
        return column.cast(pl.String)
    return pl.repeat(None, len(column), dtype=pl.String, eager=True).rename(column.name)


@contextlib.contextmanager
def any_time_zone() -> Iterator[None]:
    """Keep polars from panicking at a time zone such as +05:30, which pandas writes."""
    name = "POLARS_IGNORE_TIMEZONE_PARSE_ERROR"
    was_set = name in os.environ
    os.environ.setdefault(name, "1")
    try:
        yield
    finally:
        if not was_set:
            os.environ.pop(name, None)
