"""Which column plays which part, and what makes a record bad."""

from typing import Any, Self

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcov.engine.kernels.window import LARGEST
from streamcov.pipeline.batch import Batch
from streamcov.pipeline.errors import UsageError, hint, quoted
from streamcov.pipeline.settings import Settings

_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}


class Columns(Struct, frozen=True):
    targets: tuple[str, ...]
    features: tuple[str, ...]
    positive: bool  # returns are ratios of prices

    @classmethod
    def choose(cls, settings: Settings, batch: Batch) -> Self | None:
        """None if the targets are left to the data, and this batch has no numeric column."""
        taken = {column for _, column in settings.columns()}
        targets = settings.model.targets or tuple(
            name for name in batch.names if name not in taken and _is_numeric(batch, name)
        )
        positive = settings.model.transform in ("returns", "log_returns")
        return cls(targets, settings.model.features, positive) if targets else None

    def read(self, batch: Batch) -> tuple[NDArray[np.float64], dict[int, str]]:
        """The targets and then the features of each record, and why each bad record is bad."""
        names = self.targets + self.features
        values = np.column_stack([batch.numbers(name) for name in names])
        good = (values <= LARGEST) & (values > 0 if self.positive else values >= -LARGEST)
        faults = {}
        if not good.all():
            for position in np.flatnonzero(~good.all(axis=1)).tolist():
                first = int(good[position].argmin())
                faults[position] = _fault(batch, names[first], position, values[position, first])
        return values, faults


def require_columns(settings: Settings, batch: Batch) -> None:
    for role, column in settings.columns():
        if column not in batch.names:
            raise UsageError(f"{role}: there is no column {column!r}; {hint(column, batch.names)}")


def label(cell: Any) -> str | int | float | None:
    """A time or a key, if it is one plain value."""
    if isinstance(cell, str):
        return cell.strip() or None
    return cell if isinstance(cell, int | float) and cell == cell else None


def _is_numeric(batch: Batch, name: str) -> bool:
    """Whether numbers outnumber words, so that a stray word cannot hide a column."""
    is_number = np.isfinite(batch.numbers(name))
    if is_number.all() or not is_number.any():
        return bool(is_number.any())
    others = (cell for cell, number in zip(batch.cells(name), is_number, strict=True) if not number)
    return bool(is_number.sum() >= sum(not _is_missing(cell) for cell in others))


def _is_missing(cell: Any) -> bool:
    return not isinstance(cell, list | dict) and str(cell).strip().casefold() in _MISSING


def _fault(batch: Batch, name: str, position: int, value: float) -> str:
    cell = batch.cell(name, position)
    if cell is None or cell == "":
        return f"{name!r} is missing"
    if np.isnan(value):
        return f"{name!r} is {quoted(cell)}, not a number"
    if abs(value) > LARGEST:
        return f"{name!r} is {quoted(cell)}, beyond the largest usable size, {LARGEST:g}"
    return f"{name!r} is {quoted(cell)}, and returns need positive values"
