"""The fit's coefficients and their standard errors in the caller's units, for each arrival."""

import math

from streamcov.engine.kernels.basis import to_columns
from streamcov.engine.kernels.fit import WindowFit
from streamcov.engine.kernels.jit import Floats, kernel, shared_kernel
from streamcov.engine.kernels.vectors import add_multiple, clear, dot, multiply

ESTIMATE, STANDARD_ERROR = range(2)


@shared_kernel
def write_coefficients(fit: WindowFit, into: Floats) -> None:
    """Write β̂ as [target, term]; the one of least norm if the window is singular."""
    basis, width, beta = fit.basis, len(fit.columns), fit.leaving
    if not fit.nulls[0]:
        find_null_space(fit)
    for target in range(len(fit.residuals)):
        to_columns(basis, fit.coef[target], beta)
        add_multiple(beta, 1.0, basis.loadings[width + target])
        uncentre(fit, beta, basis.centre[width + target])
        for j in range(width):
            into[target, j] = beta[j]


@shared_kernel
def write_standard_errors(fit: WindowFit, rows: int, into: Floats) -> None:
    """Write the roots of the diagonal of s²(XᵀX)⁻¹, in O(d³). `write_coefficients` goes first."""
    gram, width, axis, freedom = fit.gram, len(fit.columns), fit.leaving, rows
    for k in range(width):  # (XᵀX)⁻¹ = TPTᵀ, where T turns the basis's coordinates into terms
        clear(axis)
        axis[k], freedom = 1.0, freedom - (fit.basis.scale[k] > 0)
        for vector, terms in ((axis, gram.u_in), (gram.inverse[k], gram.u_out)):
            to_columns(fit.basis, vector, terms)
            uncentre(fit, terms, 0.0)
        for j in range(width):
            into[0, j] = (into[0, j] if k else 0.0) + gram.u_in[j] * gram.u_out[j]
    for target in range(len(fit.residuals) - 1, -1, -1):
        variance = fit.squares[target] / freedom if freedom and not fit.ridge else math.nan
        for j in range(width):
            into[target, j] = math.sqrt(abs(variance * into[0, j]))


@kernel
def uncentre(fit: WindowFit, beta: Floats, offset: float) -> None:
    """Turn weights of the centred features into those of least norm for the raw ones."""
    for j in range(1, len(fit.columns)):
        offset -= beta[j] * fit.basis.centre[j]
    beta[0] += offset
    project_out(fit, beta, fit.nulls[0] - 1)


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
