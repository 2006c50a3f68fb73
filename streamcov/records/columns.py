"""Which column plays which part, and what makes a record bad."""

import contextlib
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
from streamcov.records.batch import Batch, Fault, is_missing, require_few_columns, spelling
from streamcov.records.pivot import pivot_hint

# NumPy compares an array with these faster than with Python's floats.
_LOWEST, _ZERO, _HIGHEST = map(np.array, (-LARGEST, 0.0, LARGEST))


class Columns(Struct, frozen=True):
    targets: tuple[str, ...]
    features: tuple[str, ...]
    positive: bool  # returns are ratios of prices
    missing: tuple[float, ...]
    decimal: str | None

    @classmethod
    def of(cls, settings: Settings, targets: tuple[str, ...]) -> Self:
        model, source = settings.model, settings.source
        if targets and not isinstance(model.scale, str):
            given_scale(model.scale, targets)
        if targets and not model.separately:
            _require_watched(settings, targets)
        for route in settings.routes[:-1]:
            cls.of(route, targets)  # for its errors
        missing = _sentinels(source.missing)
        return cls(targets, model.features, model.takes_ratios, missing, source.decimal)

    @property
    def names(self) -> tuple[str, ...]:
        return self.targets + self.features

    def unusable(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Return which records have a value that makes them bad."""
        good = self.usable(values)
        return np.ravel(~good.all(1)) if False in good.tobytes() else np.zeros(len(values), bool)

    def fault(self, batch: Batch, values: NDArray[np.float64], position: int) -> Fault:
        """Return why the record with these values is bad."""
        first = int(self.usable(values).argmin())
        name, value = self.names[first], values[first]
        if is_missing(cell := batch.cell(name, position)):
            return Fault("missing", f"{name!r} is missing", name)
        if value in self.missing:
            why = "which is set as missing"
        elif np.isnan(value):
            has_comma = isinstance(cell, str) and not self.decimal and re.search(r"\d,\d", cell)
            advice = "; to say what the comma means, set decimal" if has_comma else ""
            unit = batch.units.get(spelling(name, batch.names) or name)
            why = f"not a number{f' of {unit}' if unit else advice}"
        elif abs(value) > LARGEST:
            why = f"beyond the largest usable size, {LARGEST:g}"
        else:
            why = "and returns need positive values"
        return Fault(why, f"{name!r} is {quoted(cell)}, {why}", name)

    def usable(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        usable = (values <= _HIGHEST) & (values > _ZERO if self.positive else values >= _LOWEST)
        return usable & ~np.isin(values, self.missing) if self.missing else usable


def require_columns(settings: Settings, batch: Batch) -> None:
    """Raise if a setting names an absent column. Only a table must show all at the start."""
    names, found, is_table = dict.fromkeys(batch.names), [], batch.is_table
    require_few_columns(len(names))
    optional = settings.model.targets if settings.model.separately and not is_table else ()
    may_come = any(spelling(target, names) for target in optional)
    for role, column in settings.columns_among(names):
        if (name := spelling(column, names)) is None and not (may_come and role == "targets"):
            raise _no_column(role, column, batch)
        found.append((role, name or column))
    require_one_role(found)
    excluded = [("exclude", column) for column in settings.source.exclude] if is_table else []
    for role, column in settings.tested_columns() + excluded:
        if spelling(column, names) is None:
            raise _no_column(role, column, batch)


def _no_column(role: str, column: str, batch: Batch) -> UsageError:
    advice = role in ("targets", "features", "when") and pivot_hint(column, batch)
    advice = advice or hint(column, batch.names)
    return UsageError(f"{role}: there is no column {column!r}; {advice}")


def _require_watched(settings: Settings, targets: tuple[str, ...]) -> None:
    """Raise if `direction`, `min_change` or `angles` names a column that is not watched."""
    for setting in ("direction", "min_change"):
        by_target = getattr(settings.alerts, setting)
        for name in by_target if isinstance(by_target, dict) else ():
            if spelling(name, targets) is None:
                raise UsageError(f"{setting}: there is no target {name!r}; {hint(name, targets)}")
    for name in settings.model.angles:
        if spelling(name, watched := targets + settings.model.features) is None:
            raise UsageError(f"angles: {name!r} is no target or feature; {hint(name, watched)}")


def given_scale(setting: Scale, targets: tuple[str, ...]) -> NDArray[np.float64]:
    """Return the numbers of the `scale` setting, in the order of the targets."""
    if isinstance(setting, dict):
        named = {spelling(name, targets) or name: number for name, number in setting.items()}
        if set(named) == set(targets):
            return np.array([named[target] for target in targets])
    elif np.size(setting) == len(targets):
        return np.array(setting, ndmin=1)
    raise UsageError(f"scale needs one number for each target, {listed(targets)}; got {setting}")


def _sentinels(given: Sequence[float | str]) -> tuple[float, ...]:
    """Return the numbers among the `missing` values, each also as a 32-bit float holds it."""
    numbers = set[float]()
    for value in given:
        with contextlib.suppress(ValueError), np.errstate(over="ignore"):
            numbers |= {float(value), float(np.float32(value))}
    return tuple(numbers)
