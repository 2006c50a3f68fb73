"""The two kinds of batch: a table of text from a CSV file, and objects from JSON."""

import json
import math
from collections.abc import Iterable
from typing import Any, Self

import msgspec
import numpy as np
import polars as pl
from msgspec import Struct
from numpy.typing import NDArray


class Table(Struct, frozen=True):
    frame: pl.DataFrame
    unreadable: dict[int, str]

    @property
    def names(self) -> list[str]:
        return self.frame.columns

    def __len__(self) -> int:
        return self.frame.height

    def part(self, start: int, stop: int) -> Self:
        return type(self)(self.frame[start:stop], _within(self.unreadable, start, stop))

    def numbers(self, name: str) -> NDArray[np.float64]:
        column = self.frame.get_column(name)
        numbers = column.cast(pl.Float64, strict=False)
        if numbers.null_count():
            numbers = column.str.strip_chars().cast(pl.Float64, strict=False)
        return numbers.to_numpy()

    def cells(self, name: str) -> list[Any]:
        return self.frame.get_column(name).to_list()

    def cell(self, name: str, position: int) -> Any:
        return self.frame.get_column(name)[position]


class Objects(Struct, frozen=True):
    records: list[dict[str, Any]]
    unreadable: dict[int, str]

    @classmethod
    def parse(cls, messages: Iterable[bytes | str]) -> Self:
        """Each message is one JSON object, or an array of them."""
        batch = cls([], {})
        for message in messages:
            try:
                value = _decode(message)
            except (ValueError, RecursionError) as error:
                batch._refuse(f"it is not valid JSON ({error})")
                continue
            for record in value if isinstance(value, list) else (value,):
                if isinstance(record, dict):
                    batch.records.append(record)
                else:
                    batch._refuse("it is not a JSON object")
        return batch

    @property
    def names(self) -> list[str]:
        return list({name: None for record in self.records for name in record})

    def __len__(self) -> int:
        return len(self.records)

    def part(self, start: int, stop: int) -> Self:
        return type(self)(self.records[start:stop], _within(self.unreadable, start, stop))

    def numbers(self, name: str) -> NDArray[np.float64]:
        return np.array([c if type(c) is float else _number(c) for c in self.cells(name)], float)

    def cells(self, name: str) -> list[Any]:
        return [record.get(name) for record in self.records]

    def cell(self, name: str, position: int) -> Any:
        return self.records[position].get(name)

    def _refuse(self, reason: str) -> None:
        self.unreadable[len(self.records)] = reason
        self.records.append({})


NOTHING = Objects([], {})


def _decode(message: bytes | str) -> Any:
    try:
        return msgspec.json.decode(message)
    except (msgspec.DecodeError, UnicodeError):
        # Python writes NaN and Infinity into JSON, and they should spoil only their own record.
        value = json.loads(message)
        json.dumps(value, ensure_ascii=False).encode()  # refuses half of a surrogate pair
        return value


def _number(cell: Any) -> float:
    """Feeds often send numbers as text. True and false are not numbers."""
    try:
        usable = type(cell) is int or (type(cell) is str and "_" not in cell)
        return float(cell) if usable else math.nan
    except ValueError:
        return math.nan
    except OverflowError:
        return math.inf


def _within(reasons: dict[int, str], start: int, stop: int) -> dict[int, str]:
    return {at - start: reason for at, reason in reasons.items() if start <= at < stop}
