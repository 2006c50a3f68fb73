"""Which column plays which part, and what makes a record bad."""

import re
from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcov.config.model import Scale
from streamcov.config.settings import Settings, require_one_role
from streamcov.engine.kernels.window import LARGEST
from streamcov.errors import UsageError, hint, listed, quoted
from streamcov.records.batch import Batch, is_missing, spelling
from streamcov.records.targets import default_targets


class Columns(Struct, frozen=True):
    targets: tuple[str, ...]
    features: tuple[str, ...]
    positive: bool  # returns are ratios of prices

    @classmethod
    def choose(cls, settings: Settings, sample: Sequence[Batch]) -> Self | None:
        """None if the targets are left to the data, and the sample has no numeric column."""
        model = settings.model
        targets = model.targets or default_targets(settings, sample)
        if targets and not isinstance(model.scale, str):
            given_scale(model.scale, targets)
        positive = model.transform in ("returns", "log_returns")
        return cls(targets, model.features, positive) if targets else None

    @property
    def names(self) -> tuple[str, ...]:
        return self.targets + self.features

    def unusable(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which records have a value that makes them bad."""
        good = self.usable(values)
        return np.zeros(len(values), bool) if good.all() else ~np.all(good, axis=1)

    def fault(self, batch: Batch, values: NDArray[np.float64], position: int) -> str:
        first = int(self.usable(values[position]).argmin())
        return _fault(batch, self.names[first], position, values[position, first])

    def usable(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        return (values <= LARGEST) & (values > 0 if self.positive else values >= -LARGEST)


def require_columns(settings: Settings, batch: Batch) -> None:
    names, found = batch.names, []
    for role, column in settings.columns():
        if (name := spelling(column, names)) is None:
            raise UsageError(f"{role}: there is no column {column!r}; {hint(column, names)}")
        found.append((role, name))
    require_one_role(found)


def given_scale(setting: Scale, targets: tuple[str, ...]) -> NDArray[np.float64]:
    """A scale that is numbers, in the order of the targets."""
    if isinstance(setting, dict):
        named = {spelling(name, targets) or name: number for name, number in setting.items()}
        if set(named) == set(targets):
            return np.array([named[target] for target in targets])
    elif np.size(setting) == len(targets):
        return np.array(setting, ndmin=1)
    raise UsageError(f"scale needs one number for each target, {listed(targets)}; got {setting}")


def _fault(batch: Batch, name: str, position: int, value: float) -> str:
    cell = batch.cell(name, position)
    if is_missing(cell):
        return f"{name!r} is missing"
    if np.isnan(value):
        has_comma = isinstance(cell, str) and re.search(r"\d,\d", cell)
        advice = "; to say what the comma means, set decimal" if has_comma else ""
        return f"{name!r} is {quoted(cell)}, not a number{advice}"
    if abs(value) > LARGEST:
        return f"{name!r} is {quoted(cell)}, beyond the largest usable size, {LARGEST:g}"
    return f"{name!r} is {quoted(cell)}, and returns need positive values"
