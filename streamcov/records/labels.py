"""Times as their records spell them, which is how messages and `--out` repeat them."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol, TypeAlias
from zoneinfo import ZoneInfo

from streamcov.core.block import NO_RECORD, Integers, Rows
from streamcov.records.batch import MAX_LABEL, label

Label: TypeAlias = str | float | None
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_DATE, _LAST_DATE = -6e10, 2.5e11  # seconds, within the years that Python's dates have


class Cells(Protocol):
    """One column of a batch, which holds on to nothing else of it."""

    def __len__(self) -> int: ...

    def at(self, positions: Integers) -> list[Any]: ...

    def taken(self, positions: Integers) -> "Cells": ...


class ListedCells:
    def __init__(self, cells: Sequence[Any]) -> None:
        self.cells = cells

    def __len__(self) -> int:
        return len(self.cells)

    def at(self, positions: Integers) -> list[Any]:
        return list(map(self.cells.__getitem__, positions.tolist()))

    def taken(self, positions: Integers) -> "ListedCells":
        return ListedCells(self.at(positions))


def labels_at(times: Cells | None, positions: Integers) -> list[Label]:
    """Return the times at these positions as short, plain values, fit to publish and store."""
    if times is None or not len(positions):
        return [None] * len(positions)
    cells = times.at(positions)
    kinds = set(map(type, cells))
    if kinds <= {int, float} and max(map(abs, cells)) < 2**63:
        return cells
    if kinds == {str} and max(map(len, cells)) <= MAX_LABEL:
        cells = list(map(str.strip, cells))
        if all(cells):
            return cells
    return [_bounded(label(cell)) for cell in cells]


def times_of_rows(times: Cells | None, rows: Rows, zone: str) -> Cells | None:
    """Return the times of the rows that stages made of records. A new row's is in ISO 8601."""
    own = iter(labels_at(times, rows.position[rows.position != NO_RECORD]))
    both = zip(rows.position.tolist(), rows.time.tolist(), strict=True)
    return ListedCells([iso(time, zone) if at == NO_RECORD else next(own) for at, time in both])


def iso(time: float, zone: str) -> str | None:
    if not _FIRST_DATE <= time <= _LAST_DATE:
        return None
    return (_EPOCH + timedelta(seconds=time)).astimezone(ZoneInfo(zone)).isoformat()


def _bounded(time: Label) -> Label:
    if isinstance(time, str) or (isinstance(time, int) and abs(time) >= 2**63):
        return str(time)[:MAX_LABEL]
    return time
