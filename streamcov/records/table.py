"""A raw batch whose columns each have one type."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import polars as pl
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcov.records.batch import Positions, fields_of_part, merged, spelling
from streamcov.records.number_format import NumberFormat


class Table(Struct, frozen=True):
    """From CSV, where every column is text, or from Parquet or a frame."""

    frame: pl.DataFrame
    unreadable: dict[int, str]
    number_format: NumberFormat = field(default_factory=NumberFormat)
    times: NDArray[np.float64] | None = None

    @property
    def names(self) -> list[str]:
        return self.frame.columns

    def __len__(self) -> int:
        return self.frame.height

    def part(self, start: int, stop: int) -> Self:
        return replace(self, frame=self.frame[start:stop], **fields_of_part(self, start, stop))

    def column(self, name: str) -> pl.Series:
        return self.frame.get_column(spelling(name, self.names) or name)

    def numbers(self, name: str) -> NDArray[np.float64]:
        column = self.column(name)
        if column.dtype.is_numeric():
            return column.cast(pl.Float64).to_numpy()
        if column.dtype.is_temporal():
            return np.full(len(self), np.nan)
        return self.number_format.numbers(as_text(column), self._texts)

    def matrix(self, names: Sequence[str]) -> NDArray[np.float64]:
        return np.column_stack([self.numbers(name) for name in names])

    def factorize(self, name: str) -> tuple[list[str], Positions]:
        texts = as_text(self.column(name)).fill_null("")
        distinct = texts.unique(maintain_order=True)
        codes = texts.replace_strict(distinct, np.arange(len(distinct)), return_dtype=pl.Int64)
        return merged(distinct.str.strip_chars().to_list(), codes.to_numpy().astype(np.int64))

    def cells(self, name: str) -> list[Any]:
        return _as_json(self.column(name)).to_list()

    def cell(self, name: str, position: int) -> Any:
        column = self.column(name)
        return (
            column[position]
            if column.dtype == pl.String
            else _as_json(column[position : position + 1])[0]
        )

    def only(self, name: str) -> "SeriesCells":
        return SeriesCells(self.column(name))

    def _texts(self) -> Iterator[pl.Series]:
        return (column for column in self.frame if column.dtype == pl.String)


class SeriesCells(Struct, frozen=True):
    series: pl.Series

    def __len__(self) -> int:
        return len(self.series)

    def at(self, positions: Positions) -> list[Any]:
        return _as_json(self.series.gather(positions)).to_list()

    def head(self, count: int) -> "SeriesCells":
        return SeriesCells(self.series[:count])


def as_text(column: pl.Series) -> pl.Series:
    """Times are in ISO 8601."""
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
