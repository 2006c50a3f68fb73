"""What the checks look at in a row, and what the `cost` check finds there."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.alerts import COST, NO_CHECK
from streamcov.config.settings import Settings
from streamcov.engine.kernels.jit import kernel
from streamcov.engine.kernels.loop import Results
from streamcov.engine.results import ALERT
from streamcov.errors import UsageError, hint
from streamcov.prepare.outages import OUTAGE
from streamcov.records.batch import spelling
from streamcov.records.block import Block, Flags, Floats, Integers

_SIGNS = {"both": 0, "up": 1, "down": -1}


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
    status: NDArray[np.int8]
    cost: Floats
    threshold: Floats
    prediction: Floats  # not yet in the user's units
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
        observed = block.unscaled
        given = map(_contiguous, (block.key, block.row, observed))
        return cls(*given, *results[:3], results.prediction.reshape(observed.shape), *optional)  # type: ignore[call-arg]


def _contiguous(column: NDArray[Any]) -> NDArray[Any]:
    column = np.ascontiguousarray(column)
    column.setflags(write=False)
    return column


class Filters(NamedTuple):
    """`direction` and `min_change`, by target."""

    sign: Integers
    min_change: Floats

    @classmethod
    def of(cls, settings: Settings) -> Self:
        alerts, targets = settings.alerts, settings.model.targets
        signs = [_SIGNS[way] for way in _by_target("direction", alerts.direction, "both", targets)]
        changes = _by_target("min_change", alerts.min_change, 0.0, targets)
        return cls(np.array(signs, np.int64), np.array(changes, float))


def _by_target(name: str, setting: Any, default: Any, targets: tuple[str, ...]) -> list[Any]:
    if not isinstance(setting, dict):
        return [setting] * len(targets)
    values = dict.fromkeys(targets, default)
    for given, value in setting.items():
        if (target := spelling(given, targets)) is None:
            raise UsageError(f"{name}: there is no target {given!r}; {hint(given, targets)}")
        values[target] = value
    return [*values.values()]


class Finding(NamedTuple):
    """Why a row alerts."""

    check: int
    cause: int  # the target most to blame
    observed: float  # in the user's units
    expected: float
    # The readings are back when the check's gauge is again within `tolerance` of `centre`.
    centre: float
    tolerance: float


@kernel
def nothing_found() -> Finding:
    return Finding(NO_CHECK, 0, math.nan, math.nan, math.nan, math.nan)


@kernel
def passes(filters: Filters, target: int, change: float) -> bool:
    is_wanted: bool = filters.sign[target] * change >= 0
    return is_wanted and abs(change) >= filters.min_change[target]


@kernel
def unit_of(evidence: Evidence, i: int, target: int) -> float:
    return evidence.unit[i, target] if len(evidence.unit) else 1.0


@kernel
def predicted(evidence: Evidence, i: int, target: int) -> float:
    prediction: float = evidence.prediction[i, target]
    return prediction * unit_of(evidence, i, target)


@kernel
def residual(evidence: Evidence, i: int, target: int) -> float:
    """In the user's units. It is zero if the engine took it for rounding."""
    error: float = evidence.observed[i, target] - predicted(evidence, i, target)
    return 0 * error if evidence.cost[i] == 0 else error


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
    cause, largest, filtered = -1, -1.0, 0.0
    for j in range(evidence.observed.shape[1]):
        error = residual(evidence, i, j)
        square = (error / unit_of(evidence, i, j)) ** 2
        if math.isnan(error):
            continue
        if not passes(filters, j, error):
            filtered += square
        elif square > largest:
            cause, largest = j, square
    threshold = max(evidence.threshold[i], 0.0) * (1 + 2 * margin) ** 2  # the band is ±√threshold
    if cause < 0 or ((filtered or margin) and not evidence.cost[i] - filtered > threshold):
        return nothing_found()
    error, radius = residual(evidence, i, cause), math.sqrt(threshold) * unit_of(evidence, i, cause)
    centre = cost_gauge(evidence, i, cause, by_residual) - error
    observed, expected = evidence.observed[i, cause], predicted(evidence, i, cause)
    return Finding(COST, cause, observed, expected, centre, max(radius, abs(error) / 4))
