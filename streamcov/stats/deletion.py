"""What a fit would be without each of its observations, in closed form."""

import numpy as np

from streamcov.engine.kernels.jit import Floats
from streamcov.engine.solution import Solution

NEAR_ONE = 1e-9  # with a leverage this close to 1, dividing by 1 − h would lose too many digits


def deleted_residuals(
    X: Floats, Y: Floats, height: int, solution: Solution, penalty: float
) -> Floats:
    """Return each observation's leave-one-out errors: (I − Hᵢᵢ)⁻¹rᵢ, or r/(1 − h) for a row.

    An observation is `height` rows, and `penalty` is the solution's whole ridge penalty. All are
    NaN if the others cannot predict some observation.
    """
    count, unknown = len(Y) // height, np.full(Y.shape, np.nan)
    if count < 2:
        return unknown
    coordinates = solution.coordinates.reshape(count, height, solution.coordinates.shape[1])
    rest = np.eye(height) - coordinates @ coordinates.mT
    doubtful = np.flatnonzero(np.linalg.eigvalsh(rest)[:, 0] < NEAR_ONE)
    rest[doubtful] = np.eye(height)
    residuals = solution.residuals.reshape(count, height, -1)
    deleted = np.asarray(np.linalg.solve(rest, residuals), float)
    for observation in doubtful:
        own = np.arange(len(Y)) // height == observation
        others = Solution.of(X[~own], Y[~own], solution.intercept, penalty / (len(Y) - height))
        deleted[observation] = Y[own] - others.at(X[own])[0]
        if np.isnan(deleted[observation]).any():
            return unknown
    return deleted.reshape(Y.shape)


def influences(solution: Solution, deleted: Floats, height: int) -> Floats:
    """Return β̂ less the fit without each observation, as [observation, term, target]."""
    weights = solution.coordinates @ solution.to_terms.T
    by_row = weights[:, :, None] * deleted[:, None, :]
    summed: Floats = by_row.reshape(-1, height, *solution.coef.shape).sum(axis=1)
    return summed
