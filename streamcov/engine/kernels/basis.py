"""Coordinates in which the window's features are orthonormal, so that updates keep their digits.

Residuals and leverages do not depend on the coordinates. Each column, feature or target, is
centred and replaced by its *leftover*: what the features before it do not explain. A feature's
leftover is then scaled to unit length. If it is only rounding noise the feature is redundant and
its coordinate is always zero, so a singular window needs no other treatment.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.jit import Floats, kernel
from streamcov.engine.kernels.lanes import LANES, load, padded, spread, store
from streamcov.engine.kernels.vectors import dot
from streamcov.engine.kernels.window import Window

EPSILON = float(np.finfo(np.float64).eps)
ROUNDING = 8 * EPSILON  # of a sum, relative to the magnitudes of its terms
SMALLEST = 1e-150  # anything less would underflow when squared


class Basis(NamedTuple):
    centre: Floats  # of each column; zero without an intercept
    loadings: Floats  # [k, j]: the coefficient of centred feature j in the fit of column k
    scale: Floats  # of each feature's leftover; zero for a redundant feature
    noise: Floats  # each column's leftover counts as zero up to this size

    @classmethod
    def empty(cls, width: int, targets: int) -> Self:
        total = width + targets
        return cls(np.zeros(total), padded(total, width), np.zeros(width), np.zeros(total))


@kernel
def explained(basis: Basis, centred: Floats, column: int) -> float:
    """Return the part of a centred row's value that the features before it account for."""
    before = min(column, len(basis.scale))
    whole = before - before % LANES
    total = dot(basis.loadings[column, :whole], centred) if whole else 0.0
    for j in range(whole, before):
        total += basis.loadings[column, j] * centred[j]
    return total


@kernel
def to_columns(basis: Basis, vector: Floats, result: Floats) -> None:
    """Turn weights of the basis's coordinates into weights of the centred features."""
    width = len(basis.scale)
    for at in range(0, len(result), LANES):
        sums = spread(0.0)
        for k in range(at, width):
            sums = sums - basis.scale[k] * vector[k] * load(basis.loadings[k], at)
        store(result, at, sums)
    for k in range(width):
        result[k] += basis.scale[k] * vector[k]


@kernel
def rounding(basis: Basis, window: Window, column: int, row: int) -> float:
    """Return the leftover that the rounding of one row's own numbers could cause."""
    magnitude: float = abs(window.columns[column, row])
    for j in range(min(column, len(basis.scale))):
        magnitude += abs(basis.loadings[column, j] * window.columns[j, row])
    return ROUNDING * magnitude


@kernel
def tolerance(basis: Basis, window: Window, column: int, row: int, distance: float) -> float:
    """Return the largest leftover that counts as zero. It grows with the arrival's distance."""
    noise: float = basis.noise[column]
    return noise * (1 + distance) + rounding(basis, window, column, row)


@kernel
def influence(leverage: float) -> float:
    """Bound how far an error in one row moves another's residual: √(1 − h), and never zero."""
    return math.sqrt(abs(1 - leverage) + EPSILON)
