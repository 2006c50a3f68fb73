"""The inverse Gram matrix P = (XᵀX)⁻¹ and the leverages hᵢ = xᵢᵀPxᵢ, as rows come and go."""

from typing import NamedTuple, Self

from streamcov.engine.kernels.jit import Floats, kernel
from streamcov.engine.kernels.lanes import LANES, load, padded, spread, store
from streamcov.engine.kernels.vectors import combine, dot


class Gram(NamedTuple):
    inverse: Floats
    leverage: Floats
    u_in: Floats  # Px for the row that entered last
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
    """Add one row, then remove another. A `sweep` with the two gains must follow."""
    gram.leverage[slot], gain_in = sherman_morrison(gram.inverse, entering, 1.0, gram.u_in)
    _, gain_out = sherman_morrison(gram.inverse, leaving, -1.0, gram.u_out)
    return gain_in, gain_out


@kernel
def sweep(
    gram: Gram, columns: Floats, gains: tuple[float, float], residuals: Floats, steps: Floats
) -> None:
    """Carry both halves of an exchange to every row of the window, in one O(Nd) pass:

        hᵢ ← hᵢ − gain·(xᵢᵀu)²        rᵢ ← rᵢ − step·(xᵢᵀu)

    `steps` has a pair for each target: the gain times the error of the row that entered or left.
    """
    for at in range(0, len(gram.leverage), LANES):
        along_in = along_out = spread(0.0)
        for j in range(len(columns)):
            x = load(columns[j], at)
            along_in = along_in + x * gram.u_in[j]
            along_out = along_out + x * gram.u_out[j]
        h = load(gram.leverage, at)
        store(
            gram.leverage, at, h - gains[0] * along_in * along_in - gains[1] * along_out * along_out
        )
        for target in range(len(steps)):
            r = load(residuals[target], at)
            store(
                residuals[target],
                at,
                r - steps[target, 0] * along_in - steps[target, 1] * along_out,
            )
