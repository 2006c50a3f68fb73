"""A raw batch whose columns each have one type."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcov.records.batch import Positions, fields_of_part, merged, spelling
from streamcov.records.number_format import NumberFormat

WIDE = 32  # columns, from which those of plain numbers are read all at once


class Table(Struct, frozen=True, dict=True):
    """Records as a frame: from CSV, where every column is text, or from Parquet or memory."""

    frame: pl.DataFrame
    unreadable: dict[int, str]
    number_format: NumberFormat = field(default_factory=NumberFormat)
    times: NDArray[np.float64] | None = None
    is_table = True

    @cached_property
    def names(self) -> list[str]:
        return self.frame.columns

    @property
    def units(self) -> dict[str, str]:
        return self.number_format.units

    def __len__(self) -> int:
        return self.frame.height

    def part(self, start: int, stop: int) -> Self:
        return replace(self, frame=self.frame[start:stop], **fields_of_part(self, start, stop))

    def column(self, name: str) -> pl.Series:
        try:
            return self.frame.get_column(name)
        except pl.exceptions.ColumnNotFoundError:
            return self.frame.get_column(spelling(name, self.names) or name)

    def numbers(self, name: str) -> NDArray[np.float64]:
        column = self.column(name)
        if column.dtype.is_numeric():
            return column.cast(pl.Float64).to_numpy()
        if column.dtype.is_temporal():
            return np.full(len(self), np.nan)
        return self.number_format.numbers(as_text(column), lambda: self._shown_mark)

    def matrix(self, names: Sequence[str]) -> NDArray[np.float64]:
        plain = {}
        if len(names) >= WIDE:
            texts = {name: c for name in names if (c := self.column(name)).dtype == pl.String}
            plain = self.number_format.plain_numbers(texts)
        return np.column_stack([plain[n] if n in plain else self.numbers(n) for n in names])

    def factorize(self, name: str) -> tuple[list[str], Positions]:
        texts = as_text(self.column(name)).fill_null("")
        distinct = texts.unique(maintain_order=True)
        codes = texts.replace_strict(distinct, np.arange(len(distinct)), return_dtype=pl.Int64)
        return merged(distinct.str.strip_chars().to_list(), codes.to_numpy().astype(np.int64))

    def cells(self, name: str) -> list[Any]:
        return _as_json(self.column(name)).to_list()

    def cell(self, name: str, position: int) -> Any:
        column = self.column(name)
        if column.dtype == pl.String:
            return column[position]
        return _as_json(column[position : position + 1])[0]

    def only(self, name: str) -> "SeriesCells":
        return SeriesCells(self.column(name))

    @cached_property
    def _shown_mark(self) -> str | None:
        return self.number_format.shown_by(c for c in self.frame if c.dtype == pl.String)


class SeriesCells(Struct, frozen=True):
    series: pl.Series

    def __len__(self) -> int:
        return len(self.series)

    def at(self, positions: Positions) -> list[Any]:
        return _as_json(self.series.gather(positions)).to_list()

    def taken(self, positions: Positions) -> "SeriesCells":
        return SeriesCells(self.series.gather(positions))


def as_text(column: pl.Series) -> pl.Series:
    """Convert a column to text, with times in ISO 8601."""
    kind = column.dtype
    if isinstance(kind, pl.Datetime):
        return column.dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + ("%:z" if kind.time_zone else ""))
    if kind.is_temporal():
        return column.dt.to_string("iso")
    return (column.fill_nan(None) if kind.is_float() else column).cast(pl.String)


def as_labels(column: pl.Series) -> pl.Series:
    return as_text(column).str.strip_chars().replace("", None)


def _as_json(column: pl.Series) -> pl.Series:
    kind = column.dtype
    return column if kind.is_integer() or kind.is_float() or kind == pl.Boolean else as_text(column)
