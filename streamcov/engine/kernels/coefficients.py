"""The fit's coefficients in the caller's units, for each arrival."""

import math

from streamcov.engine.kernels.basis import to_columns
from streamcov.engine.kernels.fit import WindowFit
from streamcov.engine.kernels.jit import Floats, kernel
from streamcov.engine.kernels.vectors import add_multiple, clear, dot, multiply


@kernel
def write_coefficients(fit: WindowFit, into: Floats) -> None:
    """Write β̂ as [target, term]; the one of least norm if the window is singular."""
    basis, width, beta = fit.basis, len(fit.columns), fit.leaving
    if not fit.nulls[0]:
        find_null_space(fit)
    for target in range(len(fit.residuals)):
        to_columns(basis, fit.coef[target], beta)
        add_multiple(beta, 1.0, basis.loadings[width + target])
        offset = basis.centre[width + target]
        for j in range(1, width):
            offset -= beta[j] * basis.centre[j]
        beta[0] += offset
        project_out(fit, beta, fit.nulls[0] - 1)
        for j in range(width):
            into[target, j] = beta[j]


@kernel
def find_null_space(fit: WindowFit) -> None:
    """Find an orthonormal basis of the null space, from the redundant features' loadings."""
    basis, count = fit.basis, 0
    for k in range(len(fit.columns)):
        if not basis.scale[k]:
            vector = fit.null_space[count]
            clear(vector)
            add_multiple(vector, -1.0, basis.loadings[k])
            vector[k] = 1.0
            for j in range(1, k + 1):
                vector[0] -= vector[j] * basis.centre[j]
            for _ in range(2):
                project_out(fit, vector, count)
            multiply(vector, 1 / math.sqrt(dot(vector, vector)))
            count += 1
    fit.nulls[0] = 1 + count


@kernel
def project_out(fit: WindowFit, vector: Floats, count: int) -> None:
    for n in range(count):
        add_multiple(vector, -dot(vector, fit.null_space[n]), fit.null_space[n])
