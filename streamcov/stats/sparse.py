"""The lasso and its relatives, on scikit-learn's solver.

Each `penalty` is the λ of ½‖y − Xθ‖² + λ‖θ‖₁, which is n times scikit-learn's `alpha`. Without one,
cross-validation takes the largest that predicts within a standard error of the best. With
`standardize`, the penalty falls on the coefficients of columns with unit deviation.
"""

import functools
import warnings

import numpy as np
from numpy.typing import ArrayLike

from streamcov.engine.kernels.jit import Floats
from streamcov.extras import needing
from streamcov.stats import inputs
from streamcov.stats.selection import EXPLAINED, FOLDS, Sample, Selection

STEPS = 12  # penalties that cross-validation tries, for each factor of ten
ROUGH, FINE = {"tol": 1e-4, "max_iter": 1000}, {"tol": 1e-12, "max_iter": 100_000}


def lasso(
    X: ArrayLike,
    y: ArrayLike,
    penalty: float | None = None,
    *,
    standardize: bool = False,
    folds: int = FOLDS,
) -> Selection:
    """Minimise ½‖y − Xθ‖² + λ‖θ‖₁, where λ is `penalty`: n times scikit-learn's `alpha`.

    With no `penalty`, cross-validation on `folds` runs of rows takes the largest λ whose error is
    within one standard error of the least, a factor of 1 + √(2/n). The intercept is never
    penalised. `standardize` first gives each column unit deviation. The same holds for
    `lasso_ols`, `elastic_net` and `adaptive_lasso`.
    """
    return _fit(Sample.of(X, y, standardize), penalty, folds)


def lasso_ols(
    X: ArrayLike,
    y: ArrayLike,
    penalty: float | None = None,
    *,
    standardize: bool = False,
    folds: int = FOLDS,
) -> Selection:
    """Least squares on the columns that the lasso keeps."""
    return _fit(Sample.of(X, y, standardize), penalty, folds, refit=True)


def elastic_net(
    X: ArrayLike,
    y: ArrayLike,
    penalty: float | None = None,
    mix: float = 0.5,
    *,
    standardize: bool = False,
    folds: int = FOLDS,
) -> Selection:
    """Minimise ½‖y − Xθ‖² + λ(mix·‖θ‖₁ + ½(1 − mix)‖θ‖²)."""
    if mix != 1:
        inputs.require_probability(mix=mix)
    return _fit(Sample.of(X, y, standardize), penalty, folds, mix=mix)


def adaptive_lasso(
    X: ArrayLike,
    y: ArrayLike,
    penalty: float | None = None,
    *,
    standardize: bool = False,
    folds: int = FOLDS,
) -> Selection:
    """Minimise ½‖y − Xθ‖² + λΣ|θⱼ|/√|θ̂ⱼ|, where θ̂ is least squares."""
    return _fit(Sample.of(X, y, standardize), penalty, folds, adaptive=True)


def _fit(
    sample: Sample,
    penalty: float | None,
    folds: int,
    mix: float = 1.0,
    refit: bool = False,
    adaptive: bool = False,
) -> Selection:
    inputs.require_size(penalty=penalty)
    with needing("select"):
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import enet_path

    def stretch(X: Floats, y: Floats) -> Floats | float:
        """Return each column's weight. Stretching a column by w divides its penalty by w."""
        return np.sqrt(np.abs(sample.refitted(X, y, range(X.shape[1])))) if adaptive else 1.0

    def path(X: Floats, y: Floats, rates: Floats, effort: dict[str, float]) -> list[Floats]:
        """Return the slopes at each λ/n."""
        weights = stretch(X, y)
        slopes = enet_path(X * weights, y, l1_ratio=mix, alphas=rates, **effort)[1].T * weights
        slopes *= slopes**2 * np.square(X).sum(axis=0) > EXPLAINED * (y @ y)  # or it is rounding
        if not refit:
            return list(slopes)
        triangle = np.linalg.qr(np.column_stack([X, y])).R  # the same fits, in few rows
        return [
            sample.refitted(triangle[:, :-1], triangle[:, -1], np.flatnonzero(s)) for s in slopes
        ]

    X, y, rows = sample.X, sample.y, len(sample.y)
    if penalty == 0:
        return sample.selection(sample.refitted(X, y, range(X.shape[1])), 0.0)
    emptying = float(np.abs(y @ X * stretch(X, y)).max()) / mix  # the least λ that keeps nothing
    rates = emptying / rows * _descent(X)
    if penalty is None and emptying:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            step = sample.simplest(functools.partial(path, rates=rates, effort=ROUGH), folds)
        penalty = float(rates[step]) * rows if step else emptying
    if penalty is None or penalty >= emptying:
        return sample.selection(np.zeros(X.shape[1]), float(penalty or 0))
    approach = np.append(rates[rates > penalty / rows], penalty / rows)  # each starts the next
    return sample.selection(path(X, y, approach, FINE)[-1], float(penalty))


def _descent(X: Floats) -> Floats:
    """Return the penalties to try, as shares of the largest, low enough for any column to enter."""
    lengths = np.linalg.norm(X, axis=0)
    units = np.ptp(np.log10(lengths[lengths > 0])) if lengths.any() else 0
    decades = (4 if len(X) > 2 * X.shape[1] else 2) + min(units, 24)
    return 10 ** -(np.arange(round(STEPS * decades) + 1) / STEPS)
