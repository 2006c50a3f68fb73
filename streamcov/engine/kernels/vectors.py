"""Operations on whole vectors, which must be `padded`."""

from streamcov.engine.kernels.jit import Floats, kernel
from streamcov.engine.kernels.lanes import LANES, load, spread, store, total


@kernel
def dot(left: Floats, right: Floats) -> float:
    sums = spread(0.0)
    for at in range(0, len(left), LANES):
        sums = sums + load(left, at) * load(right, at)
    result: float = total(sums)
    return result


@kernel
def clear(vector: Floats) -> None:
    for at in range(0, len(vector), LANES):
        store(vector, at, spread(0.0))


@kernel
def copy(vector: Floats, source: Floats) -> None:
    for at in range(0, len(vector), LANES):
        store(vector, at, load(source, at))


@kernel
def multiply(vector: Floats, factor: float) -> None:
    for at in range(0, len(vector), LANES):
        store(vector, at, factor * load(vector, at))


@kernel
def add_multiple(vector: Floats, factor: float, other: Floats) -> None:
    for at in range(0, len(vector), LANES):
        store(vector, at, load(vector, at) + factor * load(other, at))


@kernel
def combine(vectors: Floats, weights: Floats, result: Floats) -> None:
    """Write Σ weights[j]·vectors[j] to `result`."""
    for at in range(0, len(result), LANES):
        sums = spread(0.0)
        for j in range(len(vectors)):
            sums = sums + weights[j] * load(vectors[j], at)
        store(result, at, sums)
