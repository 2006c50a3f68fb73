"""What a monitor returns. A number that does not apply is NaN."""

from typing import Literal, TypeAlias, get_args

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

Status: TypeAlias = Literal["warmup", "ok", "alert", "blind", "skipped"]
Value: TypeAlias = float | NDArray[np.float64]  # shaped like y

STATUSES: tuple[Status, ...] = get_args(Status)
WARMUP, OK, ALERT, BLIND, SKIPPED = range(len(STATUSES))  # the codes that arrays hold


class Verdict(Struct, frozen=True, gc=False):
    """The judgement of one arrival. It alerts when its cost is above the threshold."""

    status: Status
    alert: bool
    cost: float
    threshold: float
    p_value: float
    prediction: Value


class Verdicts(Struct, frozen=True, eq=False):
    """The fields of `Verdict`, with one entry for each arrival."""

    status: NDArray[np.str_]
    alert: NDArray[np.bool_]
    cost: NDArray[np.float64]
    threshold: NDArray[np.float64]
    p_value: NDArray[np.float64]
    prediction: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.status)


class JointVerdict(Verdict, frozen=True, gc=False):
    """Under the joint rule. `shares` of the blame are for each value of y, and then each of x."""

    shares: NDArray[np.float64]


class JointVerdicts(Verdicts, frozen=True, eq=False):
    shares: NDArray[np.float64]


class FittedVerdicts(Verdicts, frozen=True, eq=False):
    coefficients: NDArray[np.float64]  # for each arrival, the `coef` that judged it


def shares_of(blame: NDArray[np.float64]) -> NDArray[np.float64]:
    """Fractions along the last axis. Infinite amounts take all, and with no blame they are NaN."""
    with np.errstate(all="ignore"):
        blame = np.where(np.isinf(blame).any(axis=-1, keepdims=True), np.isinf(blame), blame)
        return np.asarray(blame / np.nansum(blame, axis=-1, keepdims=True))


class Frequency(Struct, frozen=True):
    """How often a level's threshold covered the arrivals: ever, and over the last 1,000."""

    level: float
    guaranteed: float
    judged: int
    covered: int
    observed: float
    recent: float
