"""The kinds of raw batch: a table of typed columns, and objects whose every cell has a type."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, chain, repeat
from typing import TYPE_CHECKING, Any, Self

import msgspec
import numpy as np
import polars as pl
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcov.records.batch import Positions, label, merged, spelling
from streamcov.records.labels import Cells, ListedCells
from streamcov.records.number_format import NumberFormat


class Table(Struct, frozen=True):
    """From CSV, where every column is text, or from Parquet or a frame."""

    frame: pl.DataFrame
    unreadable: dict[int, str]
    number_format: NumberFormat = field(default_factory=NumberFormat)
    times: NDArray[np.float64] | None = None  # if the source has parsed them already

    @property
    def names(self) -> list[str]:
        return self.frame.columns

    def __len__(self) -> int:
        return self.frame.height

    def part(self, start: int, stop: int) -> Self:
        return replace(self, frame=self.frame[start:stop], **_part(self, start, stop))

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


class _Untyped:
    """How cells of any types are read, wherever a subclass keeps them."""

    __slots__ = ()
    if TYPE_CHECKING:

        @property
        def names(self) -> list[str]: ...

        @property
        def number_format(self) -> NumberFormat: ...

    def _cells(self, name: str) -> list[Any]:
        raise NotImplementedError

    def column(self, name: str) -> pl.Series:
        return as_series(self.cells(name)).rename(name)

    def numbers(self, name: str) -> NDArray[np.float64]:
        cells = self.cells(name)
        numbers = np.array([c if type(c) is float else _number(c) for c in cells], float)
        if str in set(map(type, cells)):  # feeds often send numbers as text
            written = self.number_format.numbers(_strings(name, cells), self._texts)
            numbers = np.where(np.isnan(numbers), written, numbers)
        return numbers

    def matrix(self, names: Sequence[str]) -> NDArray[np.float64]:
        return np.column_stack([self._quick_numbers(name) for name in names])

    def factorize(self, name: str) -> tuple[list[str], Positions]:
        cells = self.cells(name)
        if set(map(type, cells)) not in ({str}, {int}):  # as keys of a dict, 1 and 1.0 are one
            return merged([_as_label(cell) or "" for cell in cells])
        distinct, codes = merged(cells)
        return merged(list(map(str.strip, map(str, distinct))), codes)

    def cells(self, name: str) -> list[Any]:
        return self._cells(self._spelling(name))

    def only(self, name: str) -> ListedCells:
        return ListedCells(self.cells(name))

    def _quick_numbers(self, name: str) -> NDArray[np.float64]:
        """Where every cell is plainly a number, none needs a closer look."""
        is_strict = not self.number_format.has_point(name)  # if not, text counts too
        try:
            numbers = msgspec.convert(self.cells(name), list[float], strict=is_strict)
        except msgspec.ValidationError:
            return self.numbers(name)
        return np.fromiter(numbers, float, len(numbers))

    def _spelling(self, name: str) -> str:
        """Some feeds send both p and P, so once p has been seen, P never stands in for it."""
        if name in self.number_format.exact_names or name in self.names:
            self.number_format.exact_names.add(name)
            return name
        return spelling(name, self.names) or name

    def _texts(self) -> Iterator[pl.Series]:
        return (_strings(name, self.cells(name)) for name in self.names)


class Objects(Struct, _Untyped, frozen=True, dict=True):
    """From JSON or a workbook."""

    records: list[dict[str, Any]]
    unreadable: dict[int, str]
    number_format: NumberFormat = field(default_factory=NumberFormat)
    times: NDArray[np.float64] | None = None

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(chain.from_iterable(self.records)))

    def __len__(self) -> int:
        return len(self.records)

    def part(self, start: int, stop: int) -> Self:
        return replace(self, records=self.records[start:stop], **_part(self, start, stop))

    def cell(self, name: str, position: int) -> Any:
        return self.records[position].get(self._spelling(name))

    def _cells(self, name: str) -> list[Any]:
        return list(map(dict.get, self.records, repeat(name)))


class UniformObjects(Struct, _Untyped, frozen=True):
    """Objects that all have the same names. Without a dict for each, they are read much faster."""

    names: list[str]
    values: list[Any]  # each object's in turn
    unreadable: dict[int, str]
    number_format: NumberFormat
    times: NDArray[np.float64] | None = None

    @property
    def records(self) -> list[dict[str, Any]]:
        rows = zip(*map(self._cells, self.names), strict=True)
        return [dict(zip(self.names, row, strict=True)) for row in rows]

    def __len__(self) -> int:
        return len(self.values) // len(self.names)

    def part(self, start: int, stop: int) -> Self:
        values = self.values[start * len(self.names) : stop * len(self.names)]
        return replace(self, values=values, **_part(self, start, stop))

    def cell(self, name: str, position: int) -> Any:
        return self.part(position, position + 1).cells(name)[0]

    def _cells(self, name: str) -> list[Any]:
        if name not in self.names:
            return [None] * len(self)
        return self.values[self.names.index(name) :: len(self.names)]


RawBatch = Table | Objects | UniformObjects
NOTHING = Objects([], {})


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


def as_series(cells: Sequence[Any]) -> pl.Series:
    """Cells of any types as labels."""
    if set(map(type, cells)) == {str}:
        return as_labels(pl.Series(cells, dtype=pl.String))
    return pl.Series(list(map(_as_label, cells)), dtype=pl.String)


def _as_json(column: pl.Series) -> pl.Series:
    kind = column.dtype
    return column if kind.is_integer() or kind.is_float() or kind == pl.Boolean else as_text(column)


def _as_label(cell: Any) -> str | None:
    return None if (plain := label(cell)) is None else str(plain)


def _number(cell: Any) -> float:
    """True and false are not numbers."""
    try:
        return float(cell) if type(cell) is int else math.nan
    except OverflowError:
        return math.inf


def _strings(name: str, cells: list[Any]) -> pl.Series:
    return pl.Series(name, [cell if type(cell) is str else None for cell in cells], pl.String)


def _part(batch: RawBatch, start: int, stop: int) -> dict[str, Any]:
    """The fields that every kind of batch has, for some of its records."""
    unreadable = {at - start: why for at, why in batch.unreadable.items() if start <= at < stop}
    return {
        "unreadable": unreadable,
        "times": None if batch.times is None else batch.times[start:stop],
    }
