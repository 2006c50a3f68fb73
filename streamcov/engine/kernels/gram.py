"""The inverse Gram matrix P = (XᵀX)⁻¹ and the leverages hᵢ = xᵢᵀPxᵢ, as rows come and go."""

import math
from typing import NamedTuple, Self

from streamcov.engine.kernels.jit import Floats, kernel
from streamcov.engine.kernels.lanes import LANES, load, padded, spread, store
from streamcov.engine.kernels.vectors import combine, dot, multiply


class Gram(NamedTuple):
    inverse: Floats
    leverage: Floats
    u_in: Floats  # along Px, for the row that entered last
    u_out: Floats  # and for the row that left

    @classmethod
    def empty(cls, width: int, slots: int) -> Self:
        return cls(padded(width, width), padded(slots), padded(width), padded(width))


@kernel
def sherman_morrison(inverse: Floats, x: Floats, weight: float, u: Floats) -> tuple[float, float]:
    """Turn P = A⁻¹ into (A + weight·xxᵀ)⁻¹ = P − gain·uuᵀ, with u = Px. Returns xᵀu and gain."""
    combine(inverse, x, u)
    b = dot(x, u)
    gain = weight / (1 + weight * b)
    for at in range(0, len(u), LANES):
        for j in range(len(inverse)):
            store(inverse[j], at, load(inverse[j], at) - gain * (u[j] * load(u, at)))
    return b, gain


@kernel
def exchange(gram: Gram, slot: int, entering: Floats, leaving: Floats) -> tuple[float, float]:
    """Add one row, then remove another. A `sweep` must follow.

    Returns the roots of the gains, 1/√(1 + b) and 1/√(1 − h). Each u is left multiplied by its
    root, which spares the sweep two multiplications a row.
    """
    gram.leverage[slot], gain_in = sherman_morrison(gram.inverse, entering, 1.0, gram.u_in)
    _, gain_out = sherman_morrison(gram.inverse, leaving, -1.0, gram.u_out)
    root_in, root_out = math.sqrt(gain_in), math.sqrt(-gain_out)
    multiply(gram.u_in, root_in)
    multiply(gram.u_out, root_out)
    return root_in, root_out


@kernel
def sweep(gram: Gram, columns: Floats, residuals: Floats, steps: Floats, leverage: Floats) -> None:
    """Carry both halves of an exchange to every row of the window, in one O(Nd) pass:

        hᵢ ← hᵢ ∓ (xᵢᵀu)²        rᵢ ← rᵢ ∓ step·(xᵢᵀu)

    `steps` has a pair for each target: the root times the error of the row that entered or left.
    The new hᵢ are written to `leverage`.
    """
    for at in range(0, len(gram.leverage), LANES):
        along_in = along_out = spread(0.0)
        for j in range(len(columns)):
            x = load(columns[j], at)
            along_in = along_in + x * gram.u_in[j]
            along_out = along_out + x * gram.u_out[j]
        h = load(gram.leverage, at)
        store(leverage, at, h - along_in * along_in + along_out * along_out)
        for target in range(len(steps)):
            r, step = load(residuals[target], at), steps[target]
            store(residuals[target], at, r - step[0] * along_in + step[1] * along_out)
