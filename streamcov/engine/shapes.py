"""Users' x and y as the kernels take them: each arrival a matrix X and a matrix Y."""

import math
from typing import Any, Self

import numpy as np
from msgspec import Struct

from streamcov.engine.kernels.jit import Floats

_FLOAT = np.dtype(np.float64)


class Shapes(Struct, frozen=True):
    """The shapes of one arrival's x and y."""

    x: tuple[int, ...]
    y: tuple[int, ...]

    @classmethod
    def of(
        cls, x: tuple[int, ...], y: tuple[int, ...], intercept: bool, joint: bool = False
    ) -> Self:
        if len(y) > 1 or 0 in y:
            raise ValueError(f"each y must be a number or a vector; got shape {y}")
        if len(x) > 2:
            raise ValueError(f"each x must be None, a row or a matrix; got shape {x}")
        if len(x) == 2 and joint:
            raise ValueError(f"rule joint takes a row as x, not a matrix; got shape {x}")
        if len(x) == 2 and intercept:
            raise ValueError(
                f"x has shape {x}, and a matrix x needs intercept=False; "
                "to pass many arrivals at once, use update_many"
            )
        if len(x) == 2 and x[0] != math.prod(y):
            raise ValueError(f"x has shape {x}, so y must have {x[0]} values; got shape {y}")
        if 0 in x and not (intercept or joint):
            raise ValueError("with no features and intercept=False there is nothing to fit")
        return cls(x, y)

    @property
    def matrices(self) -> tuple[tuple[int, int], tuple[int, int]]:
        if len(self.x) == 2:
            return (self.x[0], self.x[1]), (self.x[0], 1)
        return (1, math.prod(self.x)), (1, math.prod(self.y))

    def require(self, other: "Shapes") -> None:
        if other.matrices != self.matrices:
            raise ValueError(f"the first arrival had {self}; this one has {other}")

    def __str__(self) -> str:
        return f"{'no x' if 0 in self.x else f'x of shape {self.x}'} and y of shape {self.y}"


def arrivals(X: Any, Y: Any) -> tuple[Floats, Floats]:
    """Return X and Y as float arrays whose first axis counts the arrivals."""
    ys = floats(Y, "Y")
    xs = np.zeros((*ys.shape[:1], 0)) if X is None else floats(X, "X")
    if not ys.ndim or xs.shape[:1] != ys.shape[:1]:
        raise ValueError(
            f"X and Y need one row for each arrival; got shapes {xs.shape} and {ys.shape}"
        )
    return xs, ys


def floats(values: Any, name: str) -> Floats:
    """Convert values to an array of float64, in which a masked value is NaN."""
    if type(values) is np.ndarray and values.dtype is _FLOAT:
        return values
    try:
        array = np.asanyarray(values)
        if array.dtype is _FLOAT and type(array) is np.ndarray:
            return array
        if array.dtype.kind in "cmM":
            raise TypeError(f"got {array.dtype}")
        return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
