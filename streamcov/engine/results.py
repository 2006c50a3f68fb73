"""What a monitor returns. A number that does not apply is NaN."""

from typing import TypeAlias

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcov.core.statuses import Status

Value: TypeAlias = float | NDArray[np.float64]  # shaped like y


class Verdict(Struct, frozen=True, gc=False):
    """The judgement of one arrival. It alerts when its cost is above the threshold.

    A number that does not apply is NaN.

    Attributes:
        status: "ok" or "alert"; "warmup" while the window has too few rows; "blind" if the
            threshold is infinite; or "skipped" if a value is NaN, masked, infinite or beyond 1e100,
            in which case the window is left as it was.
        alert: Whether the status is "alert".
        cost: The squared error of the prediction, summed over the targets.
        threshold: The largest cost that does not alert. It is −∞ if `adapt` has raised the working
            alpha to 1. Under the rule conformal it is that of the error's own side, and a side that
            `direction` leaves out never alerts.
        p_value: The smallest alpha at which the arrival would alert.
        prediction: The fit's value, shaped like y.
    """

    status: Status
    alert: bool
    cost: float
    threshold: float
    p_value: float
    prediction: Value


class Verdicts(Struct, frozen=True, eq=False):
    """The fields of `Verdict` as arrays, with one entry for each arrival."""

    status: NDArray[np.str_]
    alert: NDArray[np.bool_]
    cost: NDArray[np.float64]
    threshold: NDArray[np.float64]
    p_value: NDArray[np.float64]
    prediction: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.status)


class JointVerdict(Verdict, frozen=True, gc=False):
    """A verdict of the joint rule, with `shares` of the blame for each value of y, then of x."""

    shares: NDArray[np.float64]


class JointVerdicts(Verdicts, frozen=True, eq=False):
    shares: NDArray[np.float64]


class FittedVerdicts(Verdicts, frozen=True, eq=False):
    coefficients: NDArray[np.float64]  # for each arrival, the `coef` that judged it
    standard_errors: NDArray[np.float64] | None = None  # one that version 0.2 pickled has none


class Frequency(Struct, frozen=True):
    """How often the arrivals' costs were within the threshold for one coverage level.

    Attributes:
        level: The coverage that was asked for, such as 0.99.
        guaranteed: The coverage that the theorem gives it: i/(N + 1) for a full window.
        judged, covered: The counts of verdicts, and of those within the level's threshold.
        observed: `covered` divided by `judged`.
        recent: The same share over the last 1,000 verdicts.
    """

    level: float
    guaranteed: float
    judged: int
    covered: int
    observed: float
    recent: float
