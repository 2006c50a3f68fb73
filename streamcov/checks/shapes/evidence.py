"""What a check can read of a row inside the engine's loop."""

from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.statuses import SKIPPED, WARMUP
from streamcov.engine.kernels.blame import IMPLIED
from streamcov.engine.kernels.jit import kernel
from streamcov.engine.kernels.loop import Extras, Results

# What the raw checks found in one value. `check` and `rows` are zero unless it alerts, `longest`
# is the usual run's length, and `value` is the channel's last.
OUTAGE = np.dtype(
    [
        *(("value", "f8"), ("severity", "f8"), ("rows", "i4"), ("longest", "i4")),
        *(("check", "i1"), ("is_gap", "?")),
    ]
)
_EMPTY: dict[str, Any] = {
    **dict.fromkeys(("key", "row", "time", "bad", "unscaled", "x")),  # which every block has
    **dict.fromkeys(("unit", "weights", "baseline"), np.zeros((0, 0))),
    **dict.fromkeys(("absent", "wild"), np.zeros((0, 0), bool)),
    "outages": np.zeros((0, 0), OUTAGE),
    **dict.fromkeys(("after_gap", "repeated"), np.zeros(0, bool)),
    "clock": np.zeros(0),
}
NO_BAND: tuple[Floats, Floats] = np.zeros((0, 0)), np.zeros((0, 0))
_columns_of = attrgetter(*_EMPTY)


class Evidence(NamedTuple):
    """Columns of the engine's results and of a block. One that the block lacks is empty."""

    status: NDArray[np.int8]
    cost: Floats
    threshold: Floats
    explanations: Floats  # not yet in the user's units
    bounds: Floats  # as in `Extras`, and likewise
    coefficients: Floats
    lower: Floats  # [row, target]: NaN, for a check to write its band in
    upper: Floats
    key: Integers
    row: Integers
    time: Floats
    bad: Flags
    observed: Floats
    x: Floats
    unit: Floats
    weights: Floats
    baseline: Floats
    absent: Flags
    wild: Flags
    outages: NDArray[Any]
    after_gap: Flags
    repeated: Flags
    clock: Floats

    @classmethod
    def of(
        cls, block: Block, results: Results, extras: Extras, band: tuple[Floats, Floats]
    ) -> Self:
        columns = [*results[:3], results.explanations, extras.bounds, extras.coefficients, *band]
        for column, nothing in zip(_columns_of(block), _EMPTY.values(), strict=True):
            columns.append(nothing if column is None else np.ascontiguousarray(column))
        return cls._make(columns)


@kernel
def is_scored(evidence: Evidence, i: int) -> bool:
    """Return whether the engine gave the row a verdict, which may be that it is blind."""
    return bool(evidence.status[i] != WARMUP and evidence.status[i] != SKIPPED)


@kernel
def is_absent(evidence: Evidence, i: int, column: int) -> bool:
    return bool(column < evidence.absent.shape[1] and evidence.absent[i, column])


@kernel
def has_wild_value(evidence: Evidence, i: int) -> bool:
    is_wild = False
    for column in range(evidence.wild.shape[1]):
        is_wild |= evidence.wild[i, column]
    return is_wild


@kernel
def unit_of(evidence: Evidence, i: int, column: int) -> float:
    return evidence.unit[i, column] if column < evidence.unit.shape[1] else 1.0


@kernel
def baseline_of(evidence: Evidence, i: int, target: int) -> float:
    return evidence.baseline[i, target] if len(evidence.baseline) else 0.0


@kernel
def observed(evidence: Evidence, i: int, column: int) -> float:
    feature = column - evidence.observed.shape[1]
    value: float = evidence.observed[i, column] if feature < 0 else evidence.x[i, feature]
    return value


@kernel
def predicted(evidence: Evidence, i: int, column: int) -> float:
    prediction: float = evidence.explanations[i, IMPLIED, column]
    return prediction * unit_of(evidence, i, column)


@kernel
def residual(evidence: Evidence, i: int, column: int) -> float:
    """Return the error in the user's units, or zero if the engine took it for rounding."""
    error = observed(evidence, i, column) - predicted(evidence, i, column)
    return 0 * error if evidence.cost[i] == 0 else error
