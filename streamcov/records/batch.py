"""What a source hands to the pipeline: the records that have arrived, perhaps one, perhaps none."""

import functools
import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.errors import UsageError

Positions = NDArray[np.int64]

MAX_COLUMNS = 20_000
MAX_LABEL = 1000  # characters in a key or a time
MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "null", "none"}
MISSING |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}  # in Excel


class Fault(NamedTuple):
    """Why a record is bad."""

    cause: str  # a word or two, which faults of one kind share
    text: str
    column: str | None = None


class Batch(Protocol):
    """Records that are read by column. A column can be asked for in any `spelling`."""

    @property
    def names(self) -> Sequence[str]:
        """The columns that any record has."""

    @property
    def unreadable(self) -> Mapping[int, str]:
        """The reason that each unreadable record could not be parsed, by position."""

    @property
    def times(self) -> NDArray[np.float64] | None:
        """Each record's time, if the source has parsed the times already."""

    @property
    def units(self) -> dict[str, str]:
        """The units of the source's columns, as far as they are known."""

    @property
    def is_table(self) -> bool:
        """Whether all the source's records have the same columns."""

    def __len__(self) -> int: ...

    def part(self, start: int, stop: int) -> Self: ...

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Return a column as floats, with NaN wherever there is no number."""

    def matrix(self, names: Sequence[str]) -> NDArray[np.float64]:
        """Return several columns as floats, with a row for each record."""

    def factorize(self, name: str) -> tuple[list[str], Positions]:
        """Return a column's labels ("" if missing) by first appearance, and each record's index."""

    def cells(self, name: str) -> list[Any]:
        """Return a column as it arrived, with None wherever there is no value."""

    def cell(self, name: str, position: int) -> Any: ...


def fields_of_part(batch: Batch, start: int, stop: int) -> dict[str, Any]:
    """Return the fields that every kind of batch has, cut to the records from start to stop."""
    unreadable = {at - start: why for at, why in batch.unreadable.items() if start <= at < stop}
    times = None if batch.times is None else batch.times[start:stop]
    return {"unreadable": unreadable, "times": times}


def spelling(name: str, names: Collection[str]) -> str | None:
    """Find `name` in `names`, or else the only one that differs in just case or spacing."""
    if name in names:
        return name
    alike = [other for other in names if _folded(other) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def label(cell: Any) -> str | int | float | None:
    """Return a cell as a time or a key, or None unless it is one plain value."""
    if isinstance(cell, str):
        return cell.strip() or None
    return cell if isinstance(cell, int | float) and cell == cell else None


def merged(labels: list[str], codes: Positions | None = None) -> tuple[list[str], Positions]:
    """Return the distinct labels, and the place in them of each label, or of each of `codes`."""
    if len(labels) == 1 and codes is None:
        return labels, np.zeros(1, np.int64)
    places = defaultdict[str, int](itertools.count().__next__)
    new = np.fromiter(map(places.__getitem__, labels), np.int64, len(labels))
    return list(places), new if codes is None else new[codes]


def by_first_appearance(codes: Positions) -> tuple[Positions, Positions]:
    """Return the distinct codes in the order of their first use, and each code's index in them."""
    distinct, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return distinct[order], np.argsort(order)[places]


def is_missing(cell: Any, also: Collection[float | str] = ()) -> bool:
    """Return whether a cell stands for a missing number."""
    text = "nested" if isinstance(cell, list | dict) else str(cell).strip().casefold()
    return text in MISSING or any(text == str(other).casefold() for other in also)


def require_few_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise UsageError(
            f"the input has over the limit of {MAX_COLUMNS:,} columns; keep those that matter, or "
            "save it with a row for each value, and set key"
        )


@functools.lru_cache(4 * MAX_COLUMNS)
def _folded(name: str) -> str:
    """Normalise a name's case and spacing, and drop the # that NumPy writes before a header."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().removeprefix("# ").split())
