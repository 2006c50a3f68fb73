"""Groups a stream's alerts into incidents, so that one fault is one thing to act on."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import IncidentSettings
from streamcov.pipeline.saved import SavedIncidents

Change = tuple[int, dict[str, Any]]  # a position in the batch, and the message's details


class Incidents:
    def __init__(self, settings: IncidentSettings) -> None:
        self.is_open = False
        self.count = 0
        needed, self._among = settings.quorum
        self._close_after = settings.close_after
        self._recent: deque[tuple[int, int, float]] = deque(maxlen=needed)  # verdict, row, cost
        self._closed_at = -1  # as a number of verdicts
        self._first_row, self._alerts, self._worst = 0, 0, math.nan

    def follow(
        self,
        rows: Sequence[int],
        at: NDArray[np.int64],
        alert: NDArray[np.bool_],
        cost: NDArray[np.float64],
        earlier: int,
    ) -> Iterator[Change]:
        """Take the verdicts at positions `at` of a batch's `rows`. They follow `earlier` others."""
        where = alert.nonzero()[0]
        alerts = (where + earlier).tolist(), at[where].tolist(), cost[where].tolist()
        for verdict, position, its_cost in zip(*alerts, strict=True):
            if self._closes_before(verdict):
                yield at.item(self._closed_at - earlier), self._details()
            self._recent.append((verdict, rows[position], its_cost))
            if self.is_open:
                self._add(its_cost)
            elif self._opens_at(verdict):
                yield position, self._details()
        if self._closes_before(earlier + len(at)):
            yield at.item(self._closed_at - earlier), self._details()

    def save(self) -> SavedIncidents:
        latest = self._first_row, self._alerts, self._worst
        return SavedIncidents(self.is_open, self.count, [*self._recent], self._closed_at, *latest)

    def restore(self, saved: SavedIncidents) -> None:
        self.is_open, self.count, self._closed_at = saved.is_open, saved.count, saved.closed_at
        self._first_row, self._alerts, self._worst = saved.first_row, saved.alerts, saved.worst
        self._recent.extend(saved.recent)

    def _opens_at(self, verdict: int) -> bool:
        recent = self._recent
        if len(recent) == recent.maxlen and verdict - recent[0][0] < self._among:
            own = [alert for alert in recent if alert[0] > self._closed_at]
            self.is_open, self.count = True, self.count + 1
            self._first_row, self._alerts, self._worst = own[0][1], 0, math.nan
            for _, _, cost in own:
                self._add(cost)
        return self.is_open

    def _closes_before(self, verdict: int) -> bool:
        if not self.is_open or self._recent[-1][0] + self._close_after >= verdict:
            return False
        self.is_open, self._closed_at = False, self._recent[-1][0] + self._close_after
        return True

    def _add(self, cost: float) -> None:
        self._alerts += 1
        if cost > self._worst or math.isnan(self._worst):
            self._worst = cost

    def _details(self) -> dict[str, Any]:
        return {
            "state": "open" if self.is_open else "closed",
            "first_row": self._first_row,
            "alerts": self._alerts,
            "worst_cost": self._worst,
        }
