"""The sets of features, projections and penalties that each method puts forward."""

import functools
import itertools
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from streamcov import stats
from streamcov.config.model import ModelSettings
from streamcov.core.block import Floats
from streamcov.jobs.select.parts import FirstPart
from streamcov.stats.selection import EXPLAINED

_CHOOSERS: dict[str, Callable[[Floats, Floats], stats.Selection]] = {
    # One test of each column at 5% would let some noise in at nearly every step.
    "forward": lambda X, y: stats.forward_selection(X, y, 0.05 / X.shape[1]),
    "lasso": functools.partial(stats.lasso, standardize=True),
    "lasso-ols": functools.partial(stats.lasso_ols, standardize=True),
    "elastic-net": functools.partial(stats.elastic_net, standardize=True),
    "adaptive-lasso": functools.partial(stats.adaptive_lasso, standardize=True),
}
DIGITS = 6  # of the numbers that go into a config


def proposals(
    part: FirstPart,
    pool: ModelSettings,
    methods: Collection[str],
    lags: Sequence[int],
    intercept: bool,
) -> Iterator[tuple[str, ModelSettings]]:
    """Yield each method's models at the fewest and most lags, which change what a feature adds."""
    sizes = {len(pool.features)}  # of the projections so far; all the components are no projection
    always = [] if intercept else part.constants()
    samples = (part.samples(replace(pool, lags=count)) for count in sorted({min(lags), max(lags)}))
    for sample in itertools.chain.from_iterable(samples):
        X, Y = _beyond_lags(*sample, len(pool.features))
        for method in methods:
            if method in _CHOOSERS:
                kept = sorted(_kept(method, X, Y).union(always))
                yield method, replace(pool, features=tuple(pool.features[j] for j in kept))
            elif method == "components" and X.any():
                weights = stats.principal_components(X, Y, standardize=True).projection
                if weights is not None and len(weights) not in sizes:
                    sizes.add(len(weights))
                    rows = tuple(tuple(map(rounded, row)) for row in weights.tolist())
                    yield method, replace(pool, projection=rows)
            elif method == "no-feature":
                yield method, replace(pool, features=())
            elif method == "every-feature":
                yield method, pool


def whole_penalty(part: FirstPart, model: ModelSettings) -> float:
    """Return the cross-validated nλ, which unlike λ suits a window of any length."""
    X, Y = part.pooled(model)
    return len(Y) * stats.ridge(X, Y).penalty


def rounded(number: float) -> float:
    return float(f"{number:.{DIGITS}g}")


def _kept(method: str, X: Floats, Y: Floats) -> set[int]:
    """Return the columns that the method keeps for any target."""
    with warnings.catch_warnings(action="ignore"):  # a solver's doubts; the ranking will judge
        chosen = (_CHOOSERS[method](X, y / (y.std() or 1)).features for y in Y.T)
        return set[int]().union(*chosen)


def _beyond_lags(X: Floats, Y: Floats, features: int) -> tuple[Floats, Floats]:
    """Return what the lags leave unexplained of the features and the targets."""
    both, lagged = np.hstack([X[:, :features], Y]), X[:, features:]
    lagged = lagged / np.where(lagged.any(axis=0), np.linalg.norm(lagged, axis=0), 1)
    left = both - lagged @ np.linalg.lstsq(lagged, both)[0]
    left *= np.square(left).sum(axis=0) > EXPLAINED * np.square(both).sum(axis=0)
    return left[:, :features], left[:, features:]
