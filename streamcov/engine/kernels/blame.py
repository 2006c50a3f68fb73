"""Under the joint rule, what the other columns imply for each one, and which is to blame.

With u = Pz, they imply the value zⱼ − uⱼ/Pⱼⱼ for column j. Putting that in its place would lower
the cost by N·uⱼ²/Pⱼⱼ, which is its blame. Here P and u are in the user's columns, not the basis.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.basis import Basis, explained, to_columns, tolerance
from streamcov.engine.kernels.fit import WindowFit
from streamcov.engine.kernels.gram import Gram
from streamcov.engine.kernels.jit import Flags, Floats, Integers, kernel
from streamcov.engine.kernels.lanes import LANES, load, padded, store
from streamcov.engine.kernels.rebuild import CLEAR
from streamcov.engine.kernels.vectors import clear, combine
from streamcov.engine.kernels.window import Window, length

# The rows of an explanation. Its columns are the targets, and then the features that are no lags.
IMPLIED, DEVIATION, BLAME = PARTS = range(3)
DROWNED = 1e-9  # of a value: if so little is left of it, rounding has swamped what is left


class Blame(NamedTuple):
    precision: Floats  # each Pⱼⱼ; zero for a redundant column
    u: Floats
    known_from: Integers  # for an absent column, a redundant one that gives its value; or zero
    scratch: Floats
    targets: int
    lagged: int  # the features end with so many earlier values of every target

    @classmethod
    def empty(cls, width: int, targets: int, lagged: int) -> Self:
        return cls(
            padded(width),
            padded(width),
            np.zeros(width, np.int64),
            padded(2, width),
            targets,
            lagged,
        )


@kernel
def explain(
    blame: Blame, gram: Gram, fit: WindowFit, window: Window, absent: Flags, explanation: Floats
) -> bool:
    """Explain the measured arrival, whose Pz is in `u_in`. Return whether it is in the span."""
    basis, size, at = fit.basis, length(window), window.stored[0]
    to_columns(basis, gram.u_in, blame.u)
    explanation[BLAME] = 0.0
    for j in range(len(fit.columns) - 1, window.intercept - 1, -1):
        precision, k, slope = blame.precision[j], blame.known_from[j], 1.0
        if k or is_absent(blame, window, absent, j):
            note(blame, window, j, math.nan, math.nan, math.nan, explanation)
            if not k:
                continue
            slope = basis.loadings[k, j]  # and its error is column k's
        if precision > 0:
            error = blame.u[j] / precision
            implied = window.columns[k or j, at] - slope * error
            if not k and abs(fit.centred[0, j] - error) < DROWNED * abs(error):
                implied = implied_afresh(blame, gram, fit, j)
            deviation, amount = abs(slope) / math.sqrt(size * precision), size * blame.u[j] * error
            note(blame, window, k or j, implied, deviation, amount, explanation)
        else:
            implied = basis.centre[j] + explained(basis, fit.centred[0], j)
            note(blame, window, j, implied, 0.0, 0.0, explanation)
    distance, is_inside = 0.0, True
    for k in range(0 if fit.inside[0] else len(fit.columns)):
        distance += abs(fit.entering[0, k])
        leftover = fit.centred[0, k] - explained(basis, fit.centred[0], k)
        if not (basis.scale[k] or abs(leftover) <= tolerance(basis, window, k, at, distance)):
            j, error = culprit(blame, basis, window, absent, k, leftover)
            if j >= 0:
                j, error = (k, leftover) if blame.known_from[j] else (j, error)
                implied = basis.centre[k] + explained(basis, fit.centred[0], k)
                implied = implied if j == k else window.columns[j, at] - error
                note(blame, window, j, implied, 0.0, math.inf, explanation)
                is_inside = False
    return is_inside


@kernel
def implied_afresh(blame: Blame, gram: Gram, fit: WindowFit, j: int) -> float:
    """Recompute column j's implied value with the column at its centre, for a huge sentinel."""
    basis = fit.basis
    centred = fit.centred[0]
    coordinates = blame.scratch[0]
    direction = blame.scratch[1]
    value, centred[j] = centred[j], 0.0
    for k in range(len(basis.scale)):
        coordinates[k] = basis.scale[k] * (centred[k] - explained(basis, centred, k))
    centred[j] = value
    combine(gram.inverse, coordinates, direction)
    to_columns(basis, direction, coordinates)
    implied: float = basis.centre[j] - coordinates[j] / blame.precision[j]
    return implied


@kernel
def recover(blame: Blame, fit: WindowFit, window: Window, absent: Flags) -> bool:
    """Fill in each absent column that is the only one a sum lacks. Return whether any was."""
    basis, centred, has_any = fit.basis, fit.centred[0], False
    blame.known_from[:] = 0
    for k in range(len(basis.scale)):
        if basis.scale[k] or is_absent(blame, window, absent, k):
            continue
        lacking, count = 0, 0
        for j in range(window.intercept, k):
            if is_part(blame, basis, k, j) and is_absent(blame, window, absent, j):
                lacking, count = j, count + 1
        if count == 1:
            centred[lacking] += (centred[k] - explained(basis, centred, k)) / basis.loadings[
                k, lacking
            ]
            window.columns[lacking, window.stored[0]] = basis.centre[lacking] + centred[lacking]
            blame.known_from[lacking], has_any = k, True
    return has_any


@kernel
def is_part(blame: Blame, basis: Basis, k: int, j: int) -> bool:
    """Return whether redundant column k loads on column j by more than rounding could cause."""
    doubt: float = CLEAR * basis.noise[k] * max(basis.scale[j], math.sqrt(abs(blame.precision[j])))
    loading: float = basis.loadings[k, j]
    return abs(loading) > doubt


@kernel
def culprit(
    blame: Blame, basis: Basis, window: Window, absent: Flags, k: int, leftover: float
) -> tuple[int, float]:
    """Return the column to blame when an arrival breaks a relation of the window, and its error.

    Column k is a constant or a sum of others, so a change to any column of the sum would mend it.
    The one that leaves the least cost is chosen. The column is −1 if one of the sum is absent.
    """
    chosen, chosen_error, most = k, leftover, 0.0
    for j in range(window.intercept, k + 1):
        if j == k or is_part(blame, basis, k, j):
            if is_absent(blame, window, absent, j):
                return -1, 0.0
            error = -leftover / basis.loadings[k, j]
            saving = error * (2 * blame.u[j] - error * blame.precision[j])
            if j < k and saving > most:
                chosen, chosen_error, most = j, error, saving
    return chosen, chosen_error


@kernel
def note(
    blame: Blame,
    window: Window,
    column: int,
    implied: float,
    deviation: float,
    amount: float,
    explanation: Floats,
) -> None:
    """Write one column's part of the explanation. A lag's blame goes to its target."""
    owner, is_lag = owner_of(blame, window, column)
    explanation[BLAME, owner] += amount
    if not is_lag:
        explanation[IMPLIED, owner], explanation[DEVIATION, owner] = implied, deviation


@kernel
def is_absent(blame: Blame, window: Window, absent: Flags, column: int) -> bool:
    owner = owner_of(blame, window, column)[0] if len(absent) else 0
    return owner < len(absent) and bool(absent[owner]) and not blame.known_from[column]


@kernel
def owner_of(blame: Blame, window: Window, column: int) -> tuple[int, bool]:
    """Return a column's place in an explanation, and whether the column is a lag."""
    first_target = len(window.columns) - blame.targets
    first_lag = first_target - blame.lagged * blame.targets
    if column < first_lag:
        return blame.targets + column - window.intercept, False
    if column < first_target:
        return (column - first_lag) % blame.targets, True
    return column - first_target, False


@kernel
def slide_blame(blame: Blame, gram: Gram, basis: Basis) -> None:
    """Update P's diagonal by the Sherman–Morrison steps that `gram` has just taken."""
    for direction, sign in ((gram.u_in, -1.0), (gram.u_out, 1.0)):
        to_columns(basis, direction, blame.u)
        for at in range(0, len(blame.u), LANES):
            u = load(blame.u, at)
            store(blame.precision, at, load(blame.precision, at) + sign * u * u)


@kernel
def rebuild_blame(blame: Blame, basis: Basis) -> None:
    """Recompute P's diagonal in the user's columns from a fresh basis, where P is the identity."""
    clear(blame.precision)
    for k in range(len(basis.scale)):
        for j in range(k + 1):
            blame.precision[j] += (basis.scale[k] * ((j == k) - basis.loadings[k, j])) ** 2
