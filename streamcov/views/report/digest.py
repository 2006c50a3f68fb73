"""What the report needs of a backtest, in memory that does not grow with the rows."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcov.checks import cost
from streamcov.config.settings import Settings
from streamcov.core.block import NO_STATE, Integers, grouped
from streamcov.core.statuses import SKIPPED
from streamcov.core.verdicts import VerdictBlock
from streamcov.pipeline.reports import skip_reason
from streamcov.pipeline.results import BatchResult
from streamcov.records.labels import Cells, Label, labels_at
from streamcov.records.raw import joined_cells
from streamcov.views.report.trace import Floats, Trace
from streamcov.views.results.findings import Findings

BUDGET = 1_000_000  # numbers in all the traces, while each can still have MIN_SPANS
MIN_SPANS, MAX_SPANS = 128, 2048
WORST, CAUSES = 20, 3
BULK = 512  # rows a stream that may wait, since each stream's trace has a cost for every update
MAX_CURVES = 8  # levels whose running frequency is drawn
_ROUNDING = 1e-12  # of 1 − p, which must not tip it over a level that it equals

Times = Callable[[Integers], list[Label]]  # of a stream's rows at these places


class Cause(Struct, frozen=True):
    target: str  # or under the joint rule a feature, whose values are NaN here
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
    """A backtest's summary for the report. Call `flush` before reading it."""

    # The results that wait. These defaults also serve a digest that version 0.1 pickled.
    _waiting: tuple[tuple[VerdictBlock, Cells | None], ...] = ()
    _names: Sequence[str] = ()
    _streams = 0
    records = empty_spans = 0  # the second are rows of `every` or `pivot` that lacked a column
    blamable: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    findings = Findings()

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
        return 4 * len(self.targets) + len(self.blamable + self.terms) + len(self.levels) + 8

    def add(self, result: BatchResult) -> None:
        self.targets, self.records = result.targets, self.records + len(result.parsed)
        self.imbalance = self.imbalance or result.imbalance(self.settings)
        block, self._names, self.blamable = result.verdicts, result.names, result.verdicts.blamable
        if not self.first_fault and (skipped := block.status == SKIPPED).any():
            at = int(skipped.argmax())
            self.first_fault = (
                f"in row {block.row[at]}, {skip_reason(result.parsed, block, at).text}"
            )
        self.terms = block.terms
        self.empty_spans += (
            0 if block.lacks is None else int(np.sum((block.lacks > 0) | (block.lacks == NO_STATE)))
        )
        if len(block):
            self._streams = max(self._streams, int(block.key.max()) + 1)
            self._waiting += ((block.replace(notes=()), result.time_cells),)
        if sum(len(block) for block, _ in self._waiting) >= BULK * self._streams:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        (blocks, cells), self._waiting = zip(*self._waiting, strict=True), ()
        whole, times = VerdictBlock.joined(*blocks), joined_cells(cells)
        del blocks
        most = min(max(BUDGET // (self._streams * self.numbers_a_span), MIN_SPANS), MAX_SPANS)
        for key, at in zip(*grouped(whole.key), strict=True):
            stream, block = self._names[key], whole if len(at) == len(whole) else whole.select(at)

            def time_of(places: Integers, at: Integers = at) -> list[Label]:
                return labels_at(times, at[places])

            shares = _shares_of_alerts(block)
            self._follow(stream, block, shares, time_of, most)
            if len(alerts := np.flatnonzero(block.alert)):
                self.blame[stream] = self.blame.get(stream, 0) + shares[alerts].sum(axis=0)
                self._note_worst(stream, block, time_of, alerts)

    def __getstate__(self) -> dict[str, object]:
        """Flush before pickling, so that the pickle names none of the pipeline's classes."""
        self.flush()
        return self.__dict__

    def _columns(self, block: VerdictBlock) -> dict[str, Floats]:
        threshold = np.where(np.isfinite(block.threshold), block.threshold, np.nan)
        low, high = block.drawn_band
        observed = np.where(block.status == SKIPPED, np.nan, block.observed.T)
        return {
            "lowest": observed,
            "highest": observed,
            "band_low": low.T,
            "band_high": high.T,
            "cost": block.cost,
            "alert_cost": np.where(block.alert, block.cost, np.nan),
            "threshold_low": threshold,
            "threshold_high": threshold,
            "judged": ~np.isnan(block.p_value),
            "covered": 1 - block.p_value < np.array(self.levels)[:, None] - _ROUNDING,
            "alerts": block.alert,
            "blind": block.threshold == np.inf,
            "incident": block.incident,
            "row": block.row,
        } | ({} if block.coefficients is None else {"coefficients": block.coefficients.T})

    def _follow(
        self, stream: str, block: VerdictBlock, shares: Floats, time_of: Times, most: int
    ) -> None:
        def labels(starts: Integers) -> list[str]:
            both = zip(block.row[starts].tolist(), time_of(starts), strict=True)
            return [f"row {row}" if time is None else str(time)[:40] for row, time in both]

        self.traces[stream].extend(self._columns(block) | {"shares": shares.T}, labels, most)
        size = self.settings.of_stream(stream).monitor.window + 1
        standings = (1 + _ROUNDING - block.p_value[~np.isnan(block.p_value)]) * size
        counts = np.bincount(standings.astype(int), minlength=size)
        self.standings[stream] = self.standings.get(stream, 0) + counts

    def _note_worst(
        self, stream: str, block: VerdictBlock, time_of: Times, alerts: Integers
    ) -> None:
        with np.errstate(all="ignore"):
            excess = block.cost[alerts] / block.threshold[alerts]
        # An alert that `adapt` forces has no threshold to exceed.
        least = self.worst[-1].excess if len(self.worst) == WORST else 0
        excess[excess < 1] = np.nan  # another check's alert, in which the cost has no part
        found = zip(excess[excess > least].tolist(), alerts[excess > least].tolist(), strict=True)
        for ratio, at in heapq.nlargest(WORST, found, key=lambda pair: pair[0]):
            shares = np.nan_to_num(block.shares(at))
            values = np.full((len(shares), 2), np.nan)
            values[: len(self.targets)] = np.transpose([block.observed[at], block.predicted[at]])
            causes = [
                Cause(block.columns[i], shares.item(i), *values[i].tolist())
                for i in np.argsort(-shares)[:CAUSES].tolist()
                if shares[i] >= shares.max() / 10
            ]
            (time,) = time_of(np.array([at]))
            numbers = block.cost.item(at), block.threshold.item(at), block.p_value.item(at)
            self.worst.append(Alert(ratio, stream, block.row.item(at), time, *numbers, causes))
        self.worst = heapq.nlargest(WORST, self.worst, key=lambda alert: alert.excess)


def _shares_of_alerts(block: VerdictBlock) -> Floats:
    """Return alerts' shares as [row, column], 0 elsewhere. Other checks blame only their cause."""
    shares = np.zeros((len(block), len(block.blamable)))
    by_cost = np.flatnonzero(block.check == cost.CODE)
    shares[by_cost] = np.nan_to_num(block.shares(by_cost))
    others = np.flatnonzero((block.check > cost.CODE) & (block.cause < shares.shape[1]))
    shares[others, block.cause[others]] = 1
    return shares
