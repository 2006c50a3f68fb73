"""What the ways of choosing a model share: centred data, cross-validation and the result."""

import math
from collections.abc import Callable, Iterable
from typing import Self

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from streamcov.engine.kernels.basis import ROUNDING
from streamcov.engine.kernels.jit import Floats, Integers
from streamcov.engine.shapes import arrivals
from streamcov.stats import inputs

FOLDS = 10
EXPLAINED = 1e-24  # a residual sum of squares that is this share of the total is rounding noise
Path = Callable[[Floats, Floats], Iterable[Floats]]  # centred X and y, to each candidate's slopes


class Selection(Struct, frozen=True, eq=False):
    """A chosen model.

    Attributes:
        features: The columns that it uses, by position.
        coef: The intercept, then a coefficient for every column, in the units of X.
        penalty: Its λ, or NaN.
        projection: For principal components, a row of weights on the columns for each.
    """

    features: list[int]
    coef: Floats
    penalty: float = math.nan
    projection: Floats | None = None


class Sample(Struct, frozen=True):
    """X and y, centred so that the intercept is neither fitted nor penalised."""

    X: Floats
    y: Floats
    x_mean: Floats
    y_mean: Floats
    scale: Floats
    magnitude: Floats  # of each column before it was centred, which sets its rounding

    @classmethod
    def of(cls, X: ArrayLike, y: ArrayLike, standardize: bool, vector: bool = False) -> Self:
        """Check and centre a user's X and y. With `vector`, y may have several columns."""
        xs, ys = arrivals(X, y)
        xs = xs[:, None] if xs.ndim == 1 else xs
        if xs.ndim != 2 or not xs.shape[1] or ys.ndim > 1 + vector or 0 in ys.shape[1:]:
            each = "a number or a vector" if vector else "one number"
            raise ValueError(
                "X must have rows of features, and y "
                f"{each} for each; got shapes {xs.shape} and {ys.shape}"
            )
        inputs.require_usable(ys, "y", fewest=3)
        inputs.require_usable(xs, "X")
        (xs, x_mean), (ys, y_mean) = inputs.centred(xs), inputs.centred(ys)
        deviations = xs.std(axis=0)
        scale = np.where((deviations > 0) & standardize, deviations, 1.0)
        magnitude = (np.abs(x_mean) + np.abs(xs).max(axis=0)) / scale
        return cls(xs / scale, ys, x_mean, y_mean, scale, np.where(magnitude > 0, magnitude, 1))

    def selection(self, slopes: Floats, penalty: float = math.nan) -> Selection:
        slopes = (slopes.T / self.scale).T
        used = np.flatnonzero(slopes.reshape(len(slopes), -1).any(axis=1)).tolist()
        return Selection(used, np.insert(slopes, 0, self.y_mean - self.x_mean @ slopes, 0), penalty)

    def errors(self, path: Path, folds: int) -> Floats:
        """Cross-validate each candidate. Folds are runs of rows, to keep neighbours together."""
        inputs.require_count(2, folds=folds)
        errors, rows = [], np.arange(len(self.y))
        for held in np.array_split(rows, min(folds, len(rows))):
            (X, x_mean), (y, y_mean) = (
                inputs.centred(np.delete(values, held, axis=0)) for values in (self.X, self.y)
            )
            new_X, new_y = self.X[held] - x_mean, self.y[held] - y_mean
            errors.append([np.square(new_y - new_X @ slopes).sum() for slopes in path(X, y)])
        total: Floats = np.sum(errors, axis=0)
        return total

    def simplest(self, path: Path, folds: int) -> int:
        """Return the first candidate whose error is within a standard error of the least.

        It is the standard error under normal noise. The folds' own spread would count a change
        of volatility as doubt, and so keep no feature.
        """
        errors = self.errors(path, folds)
        allowed = errors.min() * (1 + math.sqrt(2 / self.y.size))
        return int(np.argmax(errors <= allowed + EXPLAINED * np.square(self.y).sum()))

    def reduced(self, X: Floats, used: Integers | slice = slice(None)) -> tuple[Floats, Floats]:
        """Return orthonormal U and B of full row rank, whose product is X less its rounding."""
        magnitude = self.magnitude[used]
        left, values, right = np.linalg.svd(X[:, used] / magnitude, full_matrices=False)
        real = values > ROUNDING * math.sqrt(len(self.y) * len(magnitude))
        return left[:, real], values[real, None] * right[real] * magnitude

    def refitted(self, X: Floats, y: Floats, used: ArrayLike) -> Floats:
        """Return least squares slopes on the `used` columns, 0 elsewhere, whatever the units."""
        slopes, columns = np.zeros(X.shape[1]), np.asarray(used, np.int64)
        columns = columns[X[:, columns].any(axis=0)]
        left, rest = self.reduced(X, columns)
        lengths = np.linalg.norm(X[:, columns], axis=0)
        slopes[columns] = np.linalg.lstsq(rest / lengths, y @ left)[0] / lengths
        return slopes
