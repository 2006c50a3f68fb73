"""A `key` or a `time` of several columns, made into one column under the setting's own name."""

from typing import TypeVar, cast

import polars as pl
from msgspec.structs import replace

from streamcov.config.source import SourceSettings, parts_of
from streamcov.records.batch import spelling
from streamcov.records.objects import Objects
from streamcov.records.raw import RawBatch
from streamcov.records.table import Table, as_labels

Kind = TypeVar("Kind", bound=RawBatch)


def with_labels(batch: Kind, source: SourceSettings) -> Kind:
    """Add a column for a composite key or time. Its cell is null if any of its parts is missing."""
    for name, join in ((source.key, _key), (source.time, _time)):
        if name is None or len(parts := parts_of(name)) < 2 or spelling(name, batch.names):
            continue
        if all(spelling(part, batch.names) for part in parts):
            frame = pl.DataFrame({str(i): as_labels(batch.column(p)) for i, p in enumerate(parts)})
            batch = cast(Kind, _with_column(batch, frame.select(join(frame)).to_series(), name))
    return batch


def _key(_: pl.DataFrame) -> pl.Expr:
    return pl.concat_str(pl.all(), separator="/")


def _time(parts: pl.DataFrame) -> pl.Expr:
    """Join a date and a time of day, or else a year, a month, a day and any smaller parts."""
    text = pl.concat_str(pl.all(), separator=" ")
    if parts.width > 2:
        year, month, day, *clock = (pl.col(name).str.zfill(2) for name in parts.columns)
        moment = pl.format("{}-{}-{}", year, month, day)
        if clock:
            minutes = [pl.lit("00")] if len(clock) == 1 else []
            moment = pl.format("{} {}", moment, pl.concat_str(*clock, *minutes, separator=":"))
        text = pl.when(year.str.contains(r"^\d{4}$")).then(moment).otherwise(text)
    first = pl.col(parts.columns[0])
    text = text.fill_null(pl.when(~first.str.contains(r"\d")).then(first))  # such as Total
    # A spreadsheet keeps a date as its midnight.
    text = text.str.replace(r"^(\d{4}-\d\d-\d\d)[T ]00:00:00 ", "$1 ")
    return text.str.replace(r"^(\d{4})[./](\d\d)[./](\d\d) ", "$1-$2-$3 ")


def _with_column(batch: RawBatch, column: pl.Series, name: str) -> RawBatch:
    if isinstance(batch, Table):
        return replace(batch, frame=batch.frame.with_columns(column.rename(name)))
    records = [record | {name: cell} for record, cell in zip(batch.records, column, strict=True)]
    return Objects(records, batch.unreadable, batch.number_format, batch.times)
