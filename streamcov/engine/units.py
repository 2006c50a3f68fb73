"""The fit, converted from the kernels' coordinates back to the user's units."""

import numpy as np

from streamcov.engine.kernels.fit import WindowFit
from streamcov.engine.kernels.jit import Floats


def coefficients(fit: WindowFit) -> Floats:
    """Return β̂ as [feature, target]; the one of least norm if the window is singular."""
    basis, width = fit.basis, len(fit.columns)
    at_rebuild = basis.loadings[width:, :width] @ _centring(fit)
    at_rebuild[:, 0] += basis.centre[width:]
    since = fit.coef[:, :width] * basis.scale @ leftovers(fit)
    return _onto_span(fit, (at_rebuild + since).T)


def gram_inverse(fit: WindowFit) -> Floats:
    """Return (XᵀX)⁻¹, with the penalty added under ridge; the pseudo-inverse if it is singular."""
    to_basis = _onto_span(fit, leftovers(fit).T * fit.basis.scale)
    return to_basis @ fit.gram.inverse[:, : len(fit.columns)] @ to_basis.T


def resolution(fit: WindowFit) -> float:
    """Return the largest error that counts as zero."""
    return float(fit.basis.noise[len(fit.columns) :].max())


def _centring(fit: WindowFit) -> Floats:
    matrix = np.eye(len(fit.columns))
    matrix[:, 0] -= fit.basis.centre[: len(matrix)]
    return matrix


def leftovers(fit: WindowFit) -> Floats:
    """Return the matrix from a raw row to its leftovers. Redundant ones are 0 on the window."""
    width = len(fit.columns)
    return (np.eye(width) - fit.basis.loadings[:width, :width]) @ _centring(fit)


def _onto_span(fit: WindowFit, vectors: Floats) -> Floats:
    null_space = np.linalg.qr(leftovers(fit)[fit.basis.scale == 0].T).Q
    outside: Floats = null_space @ (null_space.T @ vectors)
    return vectors - outside
