"""Checks of users' arrays and arguments. Each error names the one that is wrong."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import narwhals as nw
import numpy as np

from streamcov.engine.kernels.jit import Floats
from streamcov.engine.kernels.window import LARGEST


def require_usable(values: Floats, name: str, fewest: int = 0) -> None:
    if len(values) < fewest:
        raise ValueError(f"{name} has too few rows: {len(values)}, where the least is {fewest}")
    if len(unusable := np.argwhere(~(np.abs(values) <= LARGEST))):
        raise ValueError(
            f"{name} has {values[tuple(unusable[0])]} in row {unusable[0, 0]}; "
            f"no value may be missing, infinite or beyond {LARGEST:g}"
        )


def require_probability(**values: float) -> None:
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < value < 1):
            raise ValueError(f"{name} must be between 0 and 1; got {value!r}")


def require_size(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not (isinstance(value, Real) and 0 <= value < math.inf):
            raise ValueError(f"{name} must be zero or positive, and finite; got {value!r}")


def require_count(least: int, **values: int | None) -> None:
    for name, value in values.items():
        if value is not None and not (isinstance(value, Integral) and value >= least):
            raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def names_of(data: Any) -> list[str]:
    """Return the names of a frame's columns, or the name of a series. An array has none."""
    frame = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return [str(name) for name in frame.columns]
    return [str(frame.name)] if isinstance(frame, nw.Series) and frame.name else []


def by_name(data: Any, names: Sequence[str]) -> Any:
    """Return a frame's columns in the order of `names`, and anything else unchanged."""
    frame = nw.from_native(data, pass_through=True)
    if not names or not isinstance(frame, nw.DataFrame):
        return data
    places = {str(name): place for place, name in enumerate(frame.columns)}
    if missing := [name for name in names if name not in places]:
        raise ValueError(f"x has no column {missing[0]!r}, which the fit has")
    return frame[:, [places[name] for name in names]].to_native()


def centred(values: Floats) -> tuple[Floats, Floats]:
    """Return the columns less their means, and the means. A constant column becomes exactly 0."""
    shifted = values - values[0]
    mean = shifted.mean(axis=0)
    return shifted - mean, values[0] + mean
