"""Judged rows, as they go from the engine through the last stages."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.core.block import Flags, Floats, Integers, Rows
from streamcov.core.events import Kind
from streamcov.core.statuses import ALERT, SKIPPED, WARMUP


class Notes(NamedTuple):
    """Events of one kind, before they are given their rows and times."""

    kind: Kind | Literal["progress"]  # the last is for paging alone: an open incident alerts again
    at: Integers  # the rows of the block that cause them
    # It is given those rows' streams, and only if the events are wanted.
    details: Callable[[list[str]], Iterable[dict[str, Any]]]


class VerdictBlock(Rows, frozen=True, eq=False, kw_only=True):
    """Judged rows. A number that does not apply is NaN."""

    status: NDArray[np.int8]  # a place in STATUSES
    cost: Floats
    threshold: Floats
    p_value: Floats
    severity: Floats  # over 1 exactly if the row alerts
    missed: NDArray[np.uint16]  # how many levels did not cover the row
    observed: Floats  # [row, target], in the user's units
    predicted: Floats
    unit: Floats  # what each target was divided by, before its error went into the cost
    lower: Floats | None = None  # [row, target]: the band, if it is not the cost's
    upper: Floats | None = None
    useless: Floats | None = None  # as in `Block`
    blame: Floats | None = None  # [row, place in `columns`], under the joint rule
    coefficients: Floats | None = None  # [row, place in `terms`]
    standard_errors: Floats | None = None  # the same
    terms: tuple[str, ...] = ()
    quantiles: Floats | None = None  # [row, target, place in `quantile_names`]
    quantile_names: tuple[str, ...] = ()  # the expected shortfall is among them
    deviation: Floats | None = None  # [row, target]: the forecast of `volatility`
    check: NDArray[np.int8]  # the code of the check by which the row alerts, or zero
    cause: NDArray[np.int32]  # and then a place in `columns`
    columns: tuple[str, ...]  # the targets, and then the features
    opened: NDArray[np.int8]  # the number of incidents that the row opened
    incident: Flags  # whether the stream is in one, after this row
    blind: Flags  # and whether it counts as blind
    deaf: Flags  # or as unable to alert for any reason
    unlearnt: Flags  # whether `reject_above` or `hold` kept the row out
    notes: tuple[Notes, ...] = ()

    def has(self, status: int) -> bool:
        """Return whether any row has this status, several times sooner than `any` for a few."""
        return status in self.status.tobytes()

    @property
    def alert(self) -> Flags:
        return np.equal(self.status, ALERT)

    @property
    def is_judged(self) -> Flags:
        return np.not_equal(self.status, WARMUP) & np.less(self.status, SKIPPED)

    @property
    @np.errstate(invalid="ignore", over="ignore")
    def band(self) -> tuple[Floats, Floats]:
        """[row, target]: the values beyond which one target's error alerts. NaN if none does."""
        if self.lower is not None and self.upper is not None:
            return self.lower, self.upper
        radius = np.sqrt(self.threshold)[:, None] * self.unit
        radius[np.isinf(radius)] = np.nan
        return self.predicted - radius, self.predicted + radius

    @property
    def drawn_band(self) -> tuple[Floats, Floats]:
        """The band for a chart. An open side reaches to the prediction, or on to the value."""
        (low, high), inside = self.band, (self.predicted, self.observed)
        return (
            np.where(np.isnan(low) & ~np.isnan(high), np.minimum(np.fmin(*inside), high), low),
            np.where(np.isnan(high) & ~np.isnan(low), np.maximum(np.fmax(*inside), low), high),
        )

    def fit_columns(self, at: Integers | slice) -> dict[str, Floats]:
        """Return any coefficients of these rows by name, and then their standard errors."""
        if self.coefficients is None or self.standard_errors is None:
            return {}
        names = *self.terms, *(f"se_{term}" for term in self.terms)
        return dict(
            zip(names, (*self.coefficients[at].T, *self.standard_errors[at].T), strict=True)
        )

    def quantile_columns(
        self, at: Integers | slice | int, targets: Sequence[str]
    ) -> dict[str, Any]:
        """Return any quantiles of these rows, under names such as q0.01_close."""
        if self.quantiles is None:
            return {}
        return {
            f"{name}_{target}": self.quantiles[at, j, k]
            for j, target in enumerate(targets)
            for k, name in enumerate(self.quantile_names)
        }

    @property
    def blamable(self) -> tuple[str, ...]:
        """The columns that have a share: the targets, and under the joint rule the features."""
        return self.columns[: self.observed.shape[1] if self.blame is None else None]

    def shares(self, at: Integers | int) -> Floats:
        """Return each column's fraction of the blame for the cost; NaN where there is no cost."""
        with np.errstate(all="ignore"):
            squares = np.square((self.observed[at] - self.predicted[at]) / self.unit[at])
        shares = shares_of(squares if self.blame is None else self.blame[at])
        return np.where(self.cost[at][..., None] > 0, shares, np.nan)


def joined_with_notes(parts: Sequence[VerdictBlock]) -> VerdictBlock:
    starts = np.cumsum([0, *map(len, parts)])
    both = zip(parts, starts, strict=False)
    notes = tuple(each._replace(at=each.at + start) for part, start in both for each in part.notes)
    return VerdictBlock.joined(*parts).replace(notes=notes)


def shares_of(blame: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return fractions along the last axis. Infinite amounts take all; no blame gives NaN."""
    with np.errstate(all="ignore"):
        blame = np.where(np.isinf(blame).any(axis=-1, keepdims=True), np.isinf(blame), blame)
        return np.asarray(blame / np.nansum(blame, axis=-1, keepdims=True))
