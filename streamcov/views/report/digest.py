"""What the report needs of a backtest, in memory that does not grow with the rows."""

import heapq
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.pipeline.outcome import Outcome, selector
from streamcov.records.batch import Positions, times_of
from streamcov.views.report.trace import Floats, Trace

BUDGET = 1_000_000  # numbers in all the traces, while each can still have MIN_SPANS
MIN_SPANS, MAX_SPANS = 128, 2048
WORST, CAUSES = 20, 3
MAX_CURVES = 8  # levels whose running frequency is drawn
_ROUNDING = 1e-12  # of 1 − p, which must not tip it over a level that it equals


class Cause(Struct, frozen=True):
    target: str
    share: float
    observed: float
    predicted: float


class Alert(Struct, frozen=True):
    excess: float  # cost over threshold, which can be compared between streams
    stream: str
    row: int
    time: str | float | None
    cost: float
    threshold: float
    p_value: float
    causes: list[Cause]


class Digest:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.targets: tuple[str, ...] = ()
        self.traces: dict[str, Trace] = defaultdict(Trace)
        # By stream, the verdicts with each number of modified costs below their own.
        self.standings: dict[str, NDArray[np.int64]] = {}
        self.blame: dict[str, Floats] = {}  # by stream, each target's shares of alerts, summed
        self.worst: list[Alert] = []
        self.first_fault: str | None = None
        self.imbalance: str | None = None
        levels = settings.monitor.counted_levels
        self.levels = levels[:: -(1 + (len(levels) - 1) // MAX_CURVES)][::-1]

    @property
    def numbers_a_span(self) -> int:
        return 4 * len(self.targets) + len(self.levels) + 8

    def take(self, outcome: Outcome) -> None:
        self.targets, self.imbalance = outcome.targets, self.imbalance or outcome.imbalance()
        if outcome.faults and not self.first_fault:
            position = min(outcome.faults)
            self.first_fault = f"in row {outcome.rows[position]}, {outcome.faults[position]}"
        streams = len(self.traces.keys() | outcome.streams.keys())
        most = min(max(BUDGET // (streams * self.numbers_a_span or 1), MIN_SPANS), MAX_SPANS)
        columns = self._columns(outcome)
        for stream, positions in outcome.streams.items():
            self._follow(stream, outcome, positions, columns, most)
            if len(alerts := positions[outcome.alert[positions]]):
                shares = np.nansum(outcome.shares(alerts), axis=0)
                self.blame[stream] = self.blame.get(stream, 0) + shares
                self._note_worst(stream, outcome, alerts)

    def _columns(self, outcome: Outcome) -> dict[str, Floats]:
        threshold = np.where(np.isfinite(outcome.threshold), outcome.threshold, np.nan)
        radius = np.sqrt(threshold) * outcome.scale.T
        observed = np.where(outcome.status == "skipped", np.nan, outcome.observed.T)
        return {
            "lowest": observed,
            "highest": observed,
            "band_low": outcome.predicted.T - radius,
            "band_high": outcome.predicted.T + radius,
            "cost": outcome.cost,
            "alert_cost": np.where(outcome.alert, outcome.cost, np.nan),
            "threshold_low": threshold,
            "threshold_high": threshold,
            "judged": ~np.isnan(outcome.p_value),
            "covered": 1 - outcome.p_value < np.array(self.levels)[:, None] - _ROUNDING,
            "alerts": outcome.alert,
            "blind": outcome.threshold == np.inf,
            "incident": outcome.incident,
        }

    def _follow(
        self, stream: str, outcome: Outcome, at: Positions, columns: dict[str, Floats], most: int
    ) -> None:
        def labels(starts: Positions) -> Iterator[str]:
            places = at[starts].tolist()
            times = times_of(outcome.batch, self.settings.source.time, places)
            for place, time in zip(places, times, strict=True):
                yield f"row {outcome.rows[place]}" if time is None else str(time)[:40]

        where, size = selector(at), self.settings.monitor.window + 1
        self.traces[stream].extend(
            {name: c[..., where] for name, c in columns.items()}, labels, most
        )
        p_values = outcome.p_value[where]
        standings = (1 + _ROUNDING - p_values[~np.isnan(p_values)]) * size
        counts = np.bincount(standings.astype(int), minlength=size)
        self.standings[stream] = self.standings.get(stream, 0) + counts

    def _note_worst(self, stream: str, outcome: Outcome, alerts: Positions) -> None:
        with np.errstate(all="ignore"):
            excess = outcome.cost[alerts] / outcome.threshold[alerts]
        # An alert that `adapt` forces has no threshold to exceed.
        least = self.worst[-1].excess if len(self.worst) == WORST else 0
        found = zip(excess[excess > least].tolist(), alerts[excess > least].tolist(), strict=True)
        for ratio, position in heapq.nlargest(WORST, found, key=lambda pair: pair[0]):
            shares, values = outcome.shares(position), (outcome.observed, outcome.predicted)
            causes = [
                Cause(outcome.targets[i], shares.item(i), *(v.item(position, i) for v in values))
                for i in np.argsort(-shares)[:CAUSES].tolist()
                if shares[i] >= shares.max() / 10
            ]
            (time,) = times_of(outcome.batch, self.settings.source.time, [position])
            cost, threshold = outcome.cost.item(position), outcome.threshold.item(position)
            numbers = cost, threshold, outcome.p_value.item(position)
            self.worst.append(Alert(ratio, stream, outcome.rows[position], time, *numbers, causes))
        self.worst = heapq.nlargest(WORST, self.worst, key=lambda alert: alert.excess)
