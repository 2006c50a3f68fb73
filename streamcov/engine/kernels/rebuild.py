"""A fresh fit from the raw rows, by Gram–Schmidt on the features and then the targets: O(Nd²)."""

import math

from streamcov.engine.kernels.basis import SMALLEST, influence, rounding
from streamcov.engine.kernels.fit import WindowFit, penalty_slot
from streamcov.engine.kernels.jit import Floats, kernel, shared_kernel
from streamcov.engine.kernels.vectors import add_multiple, clear, dot
from streamcov.engine.kernels.window import Window, length

CLEAR = 1e3  # a leftover this far above the noise floor is not affected by it
FINER = 1e10  # a floor this far above a row's own rounding leaves the row about five digits


@shared_kernel
def rebuild(fit: WindowFit, window: Window) -> None:
    """Choose a new basis and refit in it. The window's rows must be the only ones stored."""
    basis, width = fit.basis, len(fit.columns)
    rows, slots = length(window) * window.height, len(fit.gram.leverage)
    clear(fit.gram.leverage)
    fit.swamped[0] = fit.nulls[0] = 0
    for k in range(len(window.columns)):
        leftover = (fit.columns[k] if k < width else fit.residuals[k - width])[:slots]
        basis.centre[k] = nearest_zero(window.columns[k], rows) if window.intercept and k else 0.0
        clear(basis.loadings[k])
        for _ in range(2):  # the second pass removes the first one's rounding error
            write_leftover(fit, window, k, leftover)
            project_out(fit, k, leftover)

        noise = SMALLEST
        for i in range(rows):
            noise = max(noise, rounding(basis, window, k, i) * influence(fit.gram.leverage[i]))
        basis.noise[k] = noise
        squares = dot(leftover, leftover)
        fit.swamped[0] |= is_swamped(fit, window, k, leftover, squares)
        if k < width:
            normalise(fit, k, leftover, squares)
        else:
            clear(fit.coef[k - width])
            fit.squares[k - width] = fit.peak_squares[k - width] = squares


@kernel
def nearest_zero(column: Floats, rows: int) -> float:
    """Return a value near zero as the centre: it removes an offset exactly and ignores spikes."""
    nearest: float = column[0]
    for i in range(0, rows, 1 + rows // 32):  # a sample is enough
        if abs(column[i]) < abs(nearest):
            nearest = column[i]
    return nearest


@kernel
def write_leftover(fit: WindowFit, window: Window, k: int, leftover: Floats) -> None:
    """Write column k less its fit by the loadings so far, straight from the raw rows."""
    basis, width = fit.basis, len(fit.columns)
    clear(leftover)
    for j in range(min(k, width) + 1):
        source, weight = (j, -basis.loadings[k, j]) if j < min(k, width) else (k, 1.0)
        if not weight:
            continue
        column, centre = window.columns[source], basis.centre[source]
        for i in range(length(window) * window.height):
            leftover[i] += weight * (column[i] - centre)
        if fit.ridge and window.intercept <= source < width:
            leftover[penalty_slot(fit, source)] = weight * math.sqrt(length(window) * fit.ridge)


@kernel
def project_out(fit: WindowFit, k: int, leftover: Floats) -> None:
    """Move what the earlier features still explain out of the leftover and into the loadings."""
    basis = fit.basis
    for j in range(min(k, len(fit.columns))):
        overlap = dot(leftover, fit.columns[j])
        add_multiple(leftover, -overlap, fit.columns[j])
        add_multiple(basis.loadings[k], -overlap * basis.scale[j], basis.loadings[j])
        basis.loadings[k, j] += overlap * basis.scale[j]


@kernel
def is_swamped(fit: WindowFit, window: Window, k: int, leftover: Floats, squares: float) -> bool:
    """Return whether the noise floor hides many rows' leftovers, though their numbers are finer.

    A sentinel such as 1e37 in several columns of one row does this. Those leftovers would pass
    for an exact fit, when the truth is that float64 cannot tell. One clear row defines a feature.
    """
    noise, rows, hidden = fit.basis.noise[k], length(window) * window.height, 0
    if k < len(fit.columns) and squares > (CLEAR * noise) ** 2:
        return False
    for i in range(rows):
        if abs(leftover[i]) < CLEAR * noise and abs(window.columns[k, i]) > 0:
            hidden += FINER * max(rounding(fit.basis, window, k, i), SMALLEST) < noise
    return 4 * hidden > rows


@kernel
def normalise(fit: WindowFit, k: int, column: Floats, squares: float) -> None:
    """Scale feature k's leftover to unit length, or to zero if all of it is rounding noise."""
    noise, real = fit.basis.noise[k], 0
    for i in range(len(column)):
        real += abs(column[i]) > noise
    scale = fit.basis.scale[k] = 1 / math.sqrt(squares) if real else 0.0
    for i in range(len(column)):
        column[i] *= scale
        fit.gram.leverage[i] += column[i] ** 2
    clear(fit.gram.inverse[k])
    fit.gram.inverse[k, k] = fit.mass[k] = 1.0
