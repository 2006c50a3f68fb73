"""Raw batches in which every cell has a type of its own, as in JSON."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import chain, repeat
from typing import TYPE_CHECKING, Any, Self

import msgspec
import numpy as np
import polars as pl
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcov.records.batch import MAX_COLUMNS, Positions, fields_of_part, label, merged, spelling
from streamcov.records.labels import ListedCells
from streamcov.records.number_format import NumberFormat
from streamcov.records.table import as_labels


class _Untyped:
    """How cells of any types are read, wherever a subclass keeps them."""

    __slots__ = ()
    is_table = False
    if TYPE_CHECKING:

        @property
        def names(self) -> list[str]: ...

        @property
        def number_format(self) -> NumberFormat: ...

    def _cells(self, name: str) -> list[Any]:
        raise NotImplementedError

    @property
    def units(self) -> dict[str, str]:
        return self.number_format.units

    def column(self, name: str) -> pl.Series:
        return as_series(self.cells(name)).rename(name)

    def numbers(self, name: str) -> NDArray[np.float64]:
        cells = self.cells(name)
        numbers = np.array([c if type(c) is float else _number(c) for c in cells], float)
        if str in set(map(type, cells)):  # feeds often send numbers as text
            written = self.number_format.numbers(_strings(name, cells), self._shown_mark)
            numbers = np.where(np.isnan(numbers), written, numbers)
        return numbers

    def matrix(self, names: Sequence[str]) -> NDArray[np.float64]:
        """Return the columns as floats, converted in one pass if every cell is a plain number."""
        is_strict = not all(map(self.number_format.has_point, names))  # if not, text counts too
        cells = [*map(self.cells, names)]
        try:
            columns = msgspec.convert(cells, list[list[float]], strict=is_strict)
        except msgspec.ValidationError:
            return np.column_stack([self.numbers(name) for name in names])
        if len(columns[0]):
            self.number_format.note_bare(names)
        return np.ascontiguousarray(np.array(columns).T)

    def factorize(self, name: str) -> tuple[list[str], Positions]:
        cells = self.cells(name)
        if len(cells) == 1 or set(map(type, cells)) not in ({str}, {int}):  # to a dict, 1 is 1.0
            return merged([_as_label(cell) or "" for cell in cells])
        distinct, codes = merged(cells)
        return merged(list(map(str.strip, map(str, distinct))), codes)

    def cells(self, name: str) -> list[Any]:
        return self._cells(self._spelling(name))

    def only(self, name: str) -> ListedCells:
        return ListedCells(self.cells(name))

    def _spelling(self, name: str) -> str:
        """Match a name to a column. Some feeds send p and P, so once p is seen, P cannot match."""
        exact = self.number_format.exact_names
        if name not in exact and len(exact) < 10 * MAX_COLUMNS:
            exact.update(self.names)
        return name if name in exact else spelling(name, self.names) or name

    def _shown_mark(self) -> str | None:
        texts = (_strings(name, self.cells(name)) for name in self.names)
        return self.number_format.shown_by(texts)


class Objects(Struct, _Untyped, frozen=True, dict=True):
    """Records as dicts, from JSON or a workbook."""

    records: list[dict[str, Any]]
    unreadable: dict[int, str]
    number_format: NumberFormat = field(default_factory=NumberFormat)
    times: NDArray[np.float64] | None = None

    @property
    def names(self) -> list[str]:
        return self._names if len(self.records) > 1 else [*chain(*self.records)]

    @cached_property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(chain.from_iterable(self.records)))

    def __len__(self) -> int:
        return len(self.records)

    def part(self, start: int, stop: int) -> Self:
        return replace(self, records=self.records[start:stop], **fields_of_part(self, start, stop))

    def with_default(self, name: str, cells: Sequence[Any]) -> Self:
        """Give each record that lacks this field its cell."""
        both = zip(self.records, cells, strict=True)
        return replace(self, records=[{name: cell} | record for record, cell in both])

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
        return replace(self, values=values, **fields_of_part(self, start, stop))

    def with_default(self, name: str, cells: Sequence[Any]) -> Self:
        if name in self.names:
            return self
        width, values = len(self.names) + 1, [None] * (len(self.values) + len(self))
        for place, column in enumerate([*map(self._cells, self.names), cells]):
            values[place::width] = column
        return replace(self, names=[*self.names, name], values=values)

    def cell(self, name: str, position: int) -> Any:
        return self.part(position, position + 1).cells(name)[0]

    def _cells(self, name: str) -> list[Any]:
        if name not in self.names:
            return [None] * len(self)
        return self.values[self.names.index(name) :: len(self.names)]


NOTHING = Objects([], {})


def as_series(cells: Sequence[Any]) -> pl.Series:
    """Return cells of any types as a series of text labels."""
    if set(map(type, cells)) == {str}:
        return as_labels(pl.Series(cells, dtype=pl.String))
    return pl.Series(list(map(_as_label, cells)), dtype=pl.String)


def _as_label(cell: Any) -> str | None:
    return None if (plain := label(cell)) is None else str(plain)


def _number(cell: Any) -> float:
    """Convert an int to a float, and anything else, even true or false, to NaN."""
    try:
        return float(cell) if type(cell) is int else math.nan
    except OverflowError:
        return math.inf


def _strings(name: str, cells: list[Any]) -> pl.Series:
    return pl.Series(name, [cell if type(cell) is str else None for cell in cells], pl.String)
