"""Ridge and principal components. Both damp the singular values, so one SVD serves a whole fold."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from streamcov.engine.kernels.jit import Floats
from streamcov.stats import inputs
from streamcov.stats.selection import FOLDS, Sample, Selection

STEPS = 6  # penalties that cross-validation tries, for each factor of ten
GRADED = 2  # LAPACK's option for a matrix whose rows and columns differ widely in size


class Spectrum(NamedTuple):
    """The SVD of X, and the slopes that follow from it."""

    left: Floats
    values: Floats
    directions: Floats

    def damped(self, y: Floats, penalties: Iterable[float]) -> Iterator[Floats]:
        along, values = y.T @ self.left, self.values
        for penalty in penalties:
            yield (along * values / (values**2 + len(y) * penalty) @ self.directions).T

    def truncated(self, y: Floats, counts: Iterable[int]) -> Iterator[Floats]:
        along = y.T @ self.left / self.values
        for count in counts:
            yield (along[..., :count] @ self.directions[:count]).T


def ridge(
    X: ArrayLike,
    y: ArrayLike,
    penalty: float | None = None,
    *,
    standardize: bool = False,
    folds: int = FOLDS,
) -> Selection:
    """Minimise ‖y − Xθ‖² + nλ‖θ‖², as `Monitor` does. By default λ has the least K-fold error.

    λ is `penalty`, and scikit-learn's `alpha` is nλ.
    """
    inputs.require_size(penalty=penalty)
    sample = Sample.of(X, y, standardize, vector=True)
    whole = _decomposed(sample, sample.X)
    if penalty is None:
        variances = whole.values**2 / len(sample.y)
        high, low = (1e3 * variances[0], 1e-6 * variances[-1]) if len(variances) else (1, 1)
        grid = np.geomspace(high, low, 1 + int(STEPS * (np.log10(high) - np.log10(low)))).tolist()
        errors = sample.errors(lambda X, y: _decomposed(sample, X).damped(y, grid), folds)
        penalty = grid[errors.argmin()]
    return sample.selection(next(whole.damped(sample.y, [penalty])), float(penalty))


def principal_components(
    X: ArrayLike,
    y: ArrayLike,
    count: int | None = None,
    *,
    standardize: bool = False,
    folds: int = FOLDS,
) -> Selection:
    """Least squares on the first `count` principal components of X.

    By default, the fewest that predict within a standard error of the best, by cross-validation.
    """
    inputs.require_count(1, count=count)
    sample = Sample.of(X, y, standardize, vector=True)
    whole = _decomposed(sample, sample.X)
    directions = whole.directions
    if (count or 1) > len(directions):
        raise ValueError(f"X has {len(directions)} principal components, not {count or 1}")
    if count is None:
        counts = range(1, len(directions) + 1)
        best = sample.simplest(lambda X, y: _decomposed(sample, X).truncated(y, counts), folds)
        count = counts[best]
    kept = directions[:count]
    signs = np.sign(kept[np.arange(count), np.abs(kept).argmax(axis=1)])[:, None]
    selection = sample.selection(next(whole.truncated(sample.y, [count])))
    return replace(selection, projection=signs * kept / sample.scale)


def _decomposed(sample: Sample, X: Floats) -> Spectrum:
    """Return the SVD less rounding noise. Jacobi's method keeps small values beside huge ones."""
    left, rest = sample.reduced(X)
    if not len(rest):
        return Spectrum(left, np.zeros(0), rest)
    values, directions, turn, scale, *_ = lapack.dgejsv(rest.T, joba=GRADED, jobr=0, jobp=0)
    values, varies = values * scale[0] / scale[1], X.any(axis=0)
    if len(rest) == varies.sum():  # solving gives a huge column's tiny weights all their digits
        directions[varies] = np.linalg.solve(rest[:, varies], turn * values)
    return Spectrum(left @ turn, values, directions.T)
