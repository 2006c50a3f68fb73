"""A batch's verdicts and events, in the order of judging. Each stream fills in its own records."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.engine.results import Verdicts
from streamcov.errors import quoted
from streamcov.pipeline.design import Rows
from streamcov.pipeline.events import Event
from streamcov.records.batch import Batch, Positions


class Reading(NamedTuple):
    batch: Batch
    streams: dict[str, Positions]
    targets: tuple[str, ...]
    values: Rows  # the targets, then the features
    faults: dict[int, str]  # why each bad record is bad, by position


class Findings:
    """What streams are given and fill in, for a batch or for records that a store replays."""

    def __init__(
        self, rows: Sequence[int], targets: tuple[str, ...], values: Rows, faults: dict[int, str]
    ) -> None:
        self.rows = rows  # each record's place in the input
        self.targets, self.values = targets, values
        self.faults = faults  # why each skipped record was, by position
        self.events: list[Event] = []
        self.status = np.full(len(rows), "warmup", "U7")
        self.alert, self.incident, self._bad = np.zeros((3, len(rows)), bool)
        self.cost, self.threshold, self.p_value = np.full((3, len(rows)), np.nan)
        self.observed, self.predicted = np.full((2, len(rows), len(targets)), np.nan)
        self.scale = np.ones_like(self.observed)
        if faults:
            self._bad[[position for position in faults if position < len(rows)]] = True

    @cached_property
    def row_array(self) -> NDArray[np.int64]:
        if isinstance(rows := self.rows, range):  # which NumPy would walk through
            return np.arange(rows.start, rows.stop, rows.step, dtype=np.int64)
        return np.array(rows, np.int64)

    def taken(self, at: Positions, with_gaps: bool) -> tuple[Positions, Rows]:
        """The records that could be read, and their values. `with_gaps` keeps the rest, as NaN."""
        if self.faults and with_gaps and self.targets:
            return at, np.where(self._bad[at, None], np.nan, self.values[at])
        at = at[~self._bad[at]] if self.faults else at
        return at, self.values[selector(at)]

    def record(self, at: Positions, observed: Rows, verdicts: Verdicts, scale: Rows | None) -> None:
        where = selector(at)
        self.status[where], self.alert[where] = verdicts.status, verdicts.alert
        self.cost[where], self.threshold[where] = verdicts.cost, verdicts.threshold
        self.p_value[where] = verdicts.p_value
        self.observed[where], self.predicted[where] = observed, verdicts.prediction
        if scale is not None:
            self.scale[where] = scale

    def shares(self, at: Positions | int) -> Rows:
        """Each target's fraction of the cost; NaN where there is no cost."""
        with np.errstate(all="ignore"):
            squares = np.square((self.observed[at] - self.predicted[at]) / self.scale[at])
            shares: Rows = squares / squares.sum(axis=-1, keepdims=True)
        return np.where(self.cost[at][..., None] > 0, shares, np.nan)

    def imbalance(self) -> str | None:
        """A warning, if one target makes nearly all of the usual cost."""
        costly = np.flatnonzero(self.cost > 0)[:1000] if len(self.targets) > 1 else np.arange(0)
        if len(costly) < 50 or (usual := np.median(self.shares(costly), axis=0)).max() < 0.98:
            return None
        return (
            f"{quoted(self.targets[usual.argmax()])} makes nearly all of the cost, so the other "
            "targets can hardly alert; name the targets, or set scale to auto"
        )

    def details(self, position: int) -> dict[str, Any]:
        """One verdict's numbers."""
        by_target = {
            "observed": self.observed[position],
            "predicted": self.predicted[position],
            "shares": self.shares(position),
        }
        return {
            "cost": self.cost.item(position),
            "threshold": self.threshold.item(position),
            "p_value": self.p_value.item(position),
        } | {
            name: dict(zip(self.targets, values.tolist(), strict=True))
            for name, values in by_target.items()
        }


class Outcome(Findings):
    def __init__(self, reading: Reading, rows: Sequence[int]) -> None:
        super().__init__(rows, reading.targets, reading.values, reading.faults)
        self.batch, self.streams = reading.batch, reading.streams


def selector(at: Positions) -> Positions | slice:
    """Rows that are all together, as a single stream's are, copy far faster as a slice."""
    if len(at) and (last := at.item(-1)) - (first := at.item(0)) < len(at):
        return slice(first, last + 1)
    return at
