"""A batch's verdicts and events, in input order. Each stream fills in its own records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcov.engine.results import Verdicts
from streamcov.pipeline.batch import Batch
from streamcov.pipeline.design import Rows
from streamcov.pipeline.events import Event


class Outcome:
    def __init__(
        self,
        batch: Batch,
        first_row: int,
        streams: list[str],
        targets: tuple[str, ...],
        faults: dict[int, str],
    ) -> None:
        self.batch, self.first_row, self.streams, self.targets = batch, first_row, streams, targets
        self.faults = faults  # why each skipped record was, by position
        self.events: list[Event] = []
        self.status = np.full(len(batch), "warmup", "U7")
        self.cost, self.threshold, self.p_value = np.full((3, len(batch)), np.nan)
        self.observed, self.predicted = np.full((2, len(batch), len(targets)), np.nan)

    def record(self, at: NDArray[np.int64], observed: Rows, verdicts: Verdicts) -> None:
        # Rows that are all together, as a single stream's are, copy far faster as a slice.
        where = slice(at[0], at[-1] + 1) if len(at) and at[-1] - at[0] < len(at) else at
        self.status[where], self.cost[where] = verdicts.status, verdicts.cost
        self.threshold[where], self.p_value[where] = verdicts.threshold, verdicts.p_value
        self.observed[where], self.predicted[where] = observed, verdicts.prediction

    def details(self, position: int) -> dict[str, Any]:
        """One verdict's numbers, with each target's share of the cost."""
        observed, predicted = self.observed[position].tolist(), self.predicted[position].tolist()
        squares = [(y - fit) * (y - fit) for y, fit in zip(observed, predicted, strict=True)]
        total = sum(squares) if self.cost[position] > 0 else 0
        shares = [square / total if total else None for square in squares]
        return {
            "cost": self.cost.item(position),
            "threshold": self.threshold.item(position),
            "p_value": self.p_value.item(position),
            "observed": dict(zip(self.targets, observed, strict=True)),
            "predicted": dict(zip(self.targets, predicted, strict=True)),
            "shares": dict(zip(self.targets, shares, strict=True)),
        }
