"""What the checks look at in a row, and what the `cost` check finds there."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.alerts import COST, NO_CHECK
from streamcov.engine.kernels.blame import BLAME, DEVIATION, IMPLIED
from streamcov.engine.kernels.jit import kernel
from streamcov.engine.kernels.loop import Results
from streamcov.engine.results import ALERT
from streamcov.pipeline.alerts.filters import Filters, passes
from streamcov.prepare.outages import OUTAGE
from streamcov.records.block import Block, Flags, Floats, Integers


def _nothing(dimensions: int, kind: Any) -> NDArray[Any]:
    empty = np.zeros((0,) * dimensions, kind)
    empty.setflags(write=False)  # as a block's arrays are, so that both have one compiled type
    return empty


_OPTIONAL = {
    **dict.fromkeys(("unit", "baseline"), _nothing(2, float)),
    "absent": _nothing(2, bool),
    "outages": _nothing(2, OUTAGE),
    **dict.fromkeys(("after_gap", "repeated"), _nothing(1, bool)),
}


class Evidence(NamedTuple):
    """Columns of a block and of the engine's results. One that the block lacks is empty."""

    key: Integers
    row: Integers
    observed: Floats
    x: Floats
    status: NDArray[np.int8]
    cost: Floats
    threshold: Floats
    explanations: Floats  # not yet in the user's units
    unit: Floats
    baseline: Floats
    absent: Flags
    outages: NDArray[Any]
    after_gap: Flags
    repeated: Flags

    @classmethod
    def of(cls, block: Block, results: Results) -> Self:
        optional = (
            nothing if (column := getattr(block, name)) is None else _contiguous(column)
            for name, nothing in _OPTIONAL.items()
        )
        given = map(_contiguous, (block.key, block.row, block.unscaled, block.x))
        return cls(*given, *results[:3], results.explanations, *optional)  # type: ignore[call-arg]


def _contiguous(column: NDArray[Any]) -> NDArray[Any]:
    column = np.ascontiguousarray(column)
    column.setflags(write=False)
    return column


class Finding(NamedTuple):
    """Why a row alerts."""

    check: int
    cause: int  # the column most to blame: a target, or under the joint rule also a feature
    observed: float  # in the user's units
    expected: float
    # The readings are back when the check's gauge is again within `tolerance` of `centre`.
    centre: float
    tolerance: float


@kernel
def nothing_found() -> Finding:
    return Finding(NO_CHECK, 0, math.nan, math.nan, math.nan, math.nan)


@kernel
def is_joint(evidence: Evidence) -> bool:
    return len(evidence.explanations[0]) > BLAME


@kernel
def unit_of(evidence: Evidence, i: int, column: int) -> float:
    return evidence.unit[i, column] if column < evidence.unit.shape[1] else 1.0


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
    """In the user's units. It is zero if the engine took it for rounding."""
    error = observed(evidence, i, column) - predicted(evidence, i, column)
    return 0 * error if evidence.cost[i] == 0 else error


@kernel
def blame(evidence: Evidence, i: int, column: int) -> float:
    """The part of the cost that this column's error accounts for."""
    if is_joint(evidence):
        amount: float = evidence.explanations[i, BLAME, column]
        return amount
    return (residual(evidence, i, column) / unit_of(evidence, i, column)) ** 2


@kernel
def cost_gauge(evidence: Evidence, i: int, target: int, by_residual: bool) -> float:
    """Lags follow a lasting shift within a row or two, so their residual cannot tell of it."""
    if by_residual:
        return residual(evidence, i, target)
    value: float = evidence.observed[i, target]
    return value - (evidence.baseline[i, target] if len(evidence.baseline) else 0.0)


@kernel
def cost_finding(
    evidence: Evidence, filters: Filters, i: int, margin: float, by_residual: bool
) -> Finding:
    """The engine's alert stands if the errors that pass the filters are enough for it."""
    if evidence.status[i] != ALERT:
        return nothing_found()
    columns, cause, largest, filtered = evidence.explanations.shape[2], -1, -1.0, 0.0
    for j in range(columns):
        if blame(evidence, i, j) > largest and passes(filters, i, j, residual(evidence, i, j)):
            cause, largest = j, blame(evidence, i, j)
    # Under the joint rule a fault also shows in its neighbours' errors, but less, so those overlap.
    least = largest if is_joint(evidence) else -1.0
    for j in range(columns):
        if blame(evidence, i, j) > least and not passes(filters, i, j, residual(evidence, i, j)):
            filtered += blame(evidence, i, j)
    threshold = max(evidence.threshold[i], 0.0) * (1 + 2 * margin) ** 2  # the band is ±√threshold
    left = largest if filtered == math.inf else evidence.cost[i] - filtered
    if cause < 0 or ((filtered or margin) and not left > threshold):
        return nothing_found()
    error, radius = residual(evidence, i, cause), math.sqrt(threshold) * unit_of(evidence, i, cause)
    if is_joint(evidence):
        radius *= evidence.explanations[i, DEVIATION, cause]
    centre = cost_gauge(evidence, i, cause, by_residual) - error
    values = observed(evidence, i, cause), predicted(evidence, i, cause)
    return Finding(COST, cause, *values, centre, max(radius, abs(error) / 4))
