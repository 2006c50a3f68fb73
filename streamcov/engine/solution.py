"""One fresh fit of given rows, with the monitor's own accuracy and its decisions on rank."""

from typing import Self

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcov.engine import units
from streamcov.engine.kernels.basis import ROUNDING, Basis
from streamcov.engine.kernels.jit import Floats
from streamcov.engine.machine import Machine
from streamcov.engine.settings import MonitorSettings
from streamcov.engine.shapes import Shapes


class Solution(Struct, frozen=True, eq=False):
    """A fit whose design has orthonormal coordinates Q, so that β̂ = TQᵀY and (XᵀX)⁻¹ = TTᵀ."""

    coef: Floats  # [term, target]
    residuals: Floats  # [row, target]; zero if all of a target's are rounding noise
    coordinates: Floats  # Q: [row, dimension]
    to_terms: Floats  # T: [term, dimension]
    determined: NDArray[np.bool_]  # whether all least squares solutions agree on each term
    swamped: bool
    intercept: bool
    basis: Basis

    @classmethod
    def of(cls, X: Floats, Y: Floats, intercept: bool, ridge: float) -> Self:
        """Fit the targets Y to the features X. Every row must be usable."""
        rows = len(Y)
        settings = MonitorSettings(rows, 0.5, intercept=intercept, ridge=ridge, frozen=True)
        shapes = Shapes.of(X.shape[1:], Y.shape[1:], intercept)
        machine = Machine(settings, shapes)
        machine.many(X, Y)
        fit = machine.fit
        basis, width, residuals = fit.basis, len(fit.columns), fit.residuals[:, :rows].T
        real = basis.scale > 0
        leftovers = units.leftovers(fit)
        to_terms = (leftovers.T * basis.scale)[:, real]
        # A term is free if a redundant feature loads on it by more than its noise could cause.
        doubt = np.outer(basis.noise[:width][~real], np.linalg.norm(to_terms, axis=1) * rows**0.5)
        return cls(
            coef=units.coefficients(fit),
            residuals=residuals * np.any(np.abs(residuals) > basis.noise[width:], axis=0),
            coordinates=fit.columns[real, :rows].T,
            to_terms=to_terms,
            determined=np.all(np.abs(leftovers[~real]) <= doubt, axis=0),
            swamped=bool(fit.swamped[0]),
            intercept=intercept,
            basis=Basis(*map(np.copy, basis)),  # a view would keep the whole window in memory
        )

    def at(self, X: Floats) -> tuple[Floats, Floats]:
        """Return new rows' predictions and xᵀ(XᵀX)⁻¹x; NaN outside the fitted rows' span."""
        basis, width = self.basis, len(self.coef)
        terms = np.hstack([np.ones((len(X), int(self.intercept))), X])
        centred, loadings = terms - basis.centre[:width], basis.loadings[:, :width]
        leftovers = centred - centred @ loadings[:width].T
        coordinates = leftovers * basis.scale
        noise = basis.noise[:width] * (1 + np.abs(coordinates).sum(axis=1, keepdims=True))
        noise += ROUNDING * (np.abs(terms) + np.abs(terms) @ np.abs(loadings[:width]).T)
        inside = np.all((np.abs(leftovers) <= noise) | (basis.scale > 0), axis=1, keepdims=True)
        predictions = basis.centre[width:] + centred @ loadings[width:].T
        distances = np.square(coordinates).sum(axis=1, keepdims=True)
        return np.where(inside, predictions, np.nan), np.where(inside, distances, np.nan)
