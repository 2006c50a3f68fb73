"""Forward selection by tests of no effect."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike
from scipy import special

from streamcov.stats import inputs
from streamcov.stats.selection import EXPLAINED, Sample, Selection


def forward_selection(X: ArrayLike, y: ArrayLike, p_stop: float = 0.05) -> Selection:
    """Add the column that best explains the residual, until none has a p-value below `p_stop`.

    Each step regresses the current residual on one column alone. `features` is in the order of
    choosing, and `coef` is least squares on all of them.
    """
    inputs.require_probability(p_stop=p_stop)
    sample = Sample.of(X, y, standardize=True)
    rows, residual, chosen = len(sample.y), sample.y, list[int]()
    # The statistic grows with the absolute correlation, so that can be ranked and tested instead.
    t = special.stdtrit(rows - 2, p_stop / 2)
    needed = t**2 / (rows - 2 + t**2)
    while (squares := residual @ residual) > EXPLAINED * (sample.y @ sample.y):
        slopes = residual @ sample.X / rows
        slopes[chosen] = 0
        best = int(np.abs(slopes).argmax())
        if rows * slopes[best] ** 2 <= needed * squares:
            break
        chosen.append(best)
        residual = residual - slopes[best] * sample.X[:, best]
    return replace(sample.selection(sample.refitted(sample.X, sample.y, chosen)), features=chosen)
