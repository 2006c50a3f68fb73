"""What the report needs of a backtest, in memory that does not grow with the rows."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from streamcov.checks import cost
from streamcov.config.settings import Settings
from streamcov.core.block import NO_STATE, Floats, grouped
from streamcov.core.statuses import BLIND, IDLE, SKIPPED
from streamcov.core.verdicts import VerdictBlock
from streamcov.pipeline.reports import skip_reason
from streamcov.pipeline.results import BatchResult
from streamcov.records.labels import labels_at
from streamcov.views.report.trace import Trace
from streamcov.views.results.findings import Findings

BUDGET = 400_000  # the most numbers in all the traces, unless one would get under MIN_SPANS
MIN_SPANS, MAX_SPANS = 128, 2048
BULK = 512  # rows per stream that are buffered, since each update of a trace has a fixed cost


class Cause(Struct, frozen=True):
    target: str  # or under the joint rule a feature
    share: float = np.nan  # only an earlier release's pickle has these three
    observed: float = np.nan
    predicted: float = np.nan


class Alert(Struct, frozen=True):
    excess: float  # its severity squared, which for the check `cost` is cost over threshold
    stream: str
    row: int
    time: str | float | None
    cost: float
    threshold: float
    p_value: float
    causes: list[Cause]


class Digest:
    """A backtest's summary, with traces if it `has_charts`. Call `flush` before reading those.

    Up to `room` readings may wait for that call, which saves the work if no chart is ever drawn.
    """

    # These defaults also serve a digest that an earlier release pickled.
    _waiting: tuple[VerdictBlock, ...] = ()
    _names: Sequence[str] = ()
    _streams = 0
    records = empty_spans = 0  # the second are rows of `every` or `pivot` that lacked a column
    blamable: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    findings = Findings()

    def __init__(self, settings: Settings, has_charts: bool = True, room: int = 0) -> None:
        self.settings, self._has_charts, self._room = settings, has_charts, room
        self.targets: tuple[str, ...] = ()
        self.traces: dict[str, Trace] = defaultdict(Trace)
        self.blame: dict[str, Floats] = {}  # by stream, each target's shares of alerts, summed
        self.worst: list[Alert] = []  # the first is the worst
        self.first_fault: str | None = None
        self.imbalance: str | None = None

    @property
    def numbers_a_span(self) -> int:
        return 6 * len(self.targets) + len(self.blamable + self.terms) + 10

    def add(self, result: BatchResult) -> None:
        self.targets, self.records = result.targets, self.records + len(result.parsed)
        if "cost" in self.settings.alerts.checks:
            self.imbalance = self.imbalance or result.imbalance(self.settings)
        block, self._names, self.blamable = result.verdicts, result.names, result.verdicts.blamable
        if not self.first_fault and block.has(SKIPPED):
            at = int(np.argmax(block.status == SKIPPED))
            reason = skip_reason(result.parsed, block, at).text
            self.first_fault = f"in row {block.row[at]}, {reason}"
        self.terms = block.terms
        if block.lacks is not None:
            self.empty_spans += int(np.sum((block.lacks > 0) | (block.lacks == NO_STATE)))
        self._note_worst(result)
        if len(block) and self._has_charts:
            self._streams = max(self._streams, int(block.key.max()) + 1)
            self._waiting += (block.replace(notes=()),)
        rows = sum(map(len, self._waiting))
        if rows >= BULK * self._streams and rows * len(self.targets) >= self._room:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        whole, self._waiting = VerdictBlock.joined(*self._waiting), ()
        most = min(max(BUDGET // (self._streams * self.numbers_a_span), MIN_SPANS), MAX_SPANS)
        for key, at in zip(*grouped(whole.key), strict=True):
            stream, block = self._names[key], whole if len(at) == len(whole) else whole.select(at)
            shares = _shares_of_alerts(block)
            self.traces[stream].extend(_columns(block) | {"shares": shares.T}, most)
            self.blame[stream] = self.blame.get(stream, 0) + shares.sum(axis=0)

    def __getstate__(self) -> dict[str, object]:
        """Flush before pickling, so that the pickle names none of the pipeline's classes."""
        self.flush()
        return self.__dict__

    def _note_worst(self, result: BatchResult) -> None:
        block = result.verdicts
        alerts = np.flatnonzero(block.alert & ~(block.threshold < 0))  # not one that `adapt` forces
        if not len(alerts):
            return
        at = alerts[block.severity[alerts].argmax()]
        if (excess := block.severity.item(at) ** 2) > (self.worst[0].excess if self.worst else 0):
            stream = result.names[block.key[at]]
            columns = result.targets_of(stream) + block.columns[len(self.targets) :]
            cause = columns[block.cause[at]]
            where = stream, block.row.item(at), *labels_at(result.time_cells, np.array([at]))
            numbers = block.cost.item(at), block.threshold.item(at), block.p_value.item(at)
            self.worst = [Alert(excess, *where, *numbers, [Cause(cause)])]  # type: ignore[call-arg,arg-type]


def _columns(block: VerdictBlock) -> dict[str, Floats]:
    threshold = np.where(np.isfinite(block.threshold), block.threshold, np.nan)
    (low, high), targets = block.drawn_band, np.arange(block.observed.shape[1])
    observed = np.where(block.status == SKIPPED, np.nan, block.observed.T)
    return {
        **dict.fromkeys(("lowest", "highest"), observed),
        **dict.fromkeys(("row", "last_row"), block.row),
        **dict.fromkeys(("start", "end"), block.time),
        "expected": block.predicted.T,
        "band_low": low.T,
        "band_high": high.T,
        "cost": block.cost,
        "threshold_high": threshold,
        "alerts": block.alert,
        "blamed": block.alert & (block.cause == targets[:, None]),
        "blind": block.status == BLIND,
        "idle": block.status == IDLE,
        "incident": block.incident,
    } | ({} if block.coefficients is None else {"coefficients": block.coefficients.T})


def _shares_of_alerts(block: VerdictBlock) -> Floats:
    """Return alerts' shares as [row, column], 0 elsewhere. Other checks blame only their cause."""
    shares = np.zeros((len(block), len(block.blamable)))
    by_cost = np.flatnonzero(block.check == cost.CODE)
    shares[by_cost] = np.nan_to_num(block.shares(by_cost))
    others = np.flatnonzero((block.check > cost.CODE) & (block.cause < shares.shape[1]))
    shares[others, block.cause[others]] = 1
    return shares
