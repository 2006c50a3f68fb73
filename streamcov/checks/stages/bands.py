"""Runs the band checks: each compares a statistic of one target's recent values with its band."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.checks import BAND_CHECKS
from streamcov.checks.shapes.evidence import Evidence, baseline_of, is_absent, predicted, residual
from streamcov.checks.shapes.examiner import (
    Assessment,
    Examiner,
    Finding,
    Lesson,
    nothing_found,
    severity_of,
    severity_without_limit,
)
from streamcov.checks.shapes.filters import Filters, passes
from streamcov.checks.shapes.recent import KEPT, MEAN_OF, MEDIAN_OF, Recent, remember
from streamcov.checks.stages.extremes import (
    BAND,
    EXTREMES,
    BandRules,
    edges,
    forget,
    learn_latest,
    resize,
)
from streamcov.config.settings import Settings
from streamcov.core.block import Floats, Integers
from streamcov.core.stage import ArrayState
from streamcov.engine.kernels.jit import kernel, switch
from streamcov.engine.kernels.window import LARGEST
from streamcov.records.zones import DAY

YOUNG = 3  # a band of n independent values gets this over n as a further margin
ROUNDING = 1e-12
_CHECK = np.dtype(
    [
        *(("code", "i8"), ("overlap", "i8"), ("delay", "i8"), ("margin", "f8")),
        *(("is_log_of_size", "?"), ("follows_shifts", "?"), ("includes_zero", "?")),
    ],
    align=True,
)
_statistic = switch({check.code: check.statistic for check in BAND_CHECKS})


class State(NamedTuple):
    """Each array is indexed by key and then by target. `Recent` describes the first four."""

    seen: Integers
    recent: Floats
    ordered: Floats
    baselines: Floats
    bands: NDArray[Any]  # these three are then indexed by check
    extremes: Floats
    waiting: Floats
    day: Floats  # by key alone: that of the last row, from 1970


class Bands(NamedTuple):
    state: State
    checks: NDArray[Any]  # those that are on, in the order of their codes
    rules: BandRules
    by_residual: bool
    reject_above: float
    by_day: bool  # whether the parts of a band end only as a day does
    memory: int  # rows for which a band counts as having alerted

    def examine(self, evidence: Evidence, filters: Filters, i: int) -> Assessment:
        """Find the statistic that is furthest beyond its band and passes the filters."""
        found, furthest, worst, is_far = nothing_found(), 0.0, math.nan, False
        key = evidence.key[i]
        for j in range(evidence.observed.shape[1]):
            _measure(self, evidence, i, j)
            for c in range(len(self.checks)):
                band, check = self.state.bands[key, j, c], self.checks[c]
                band.alerted = max(band.alerted - 1, 0)
                band.troubled = band.troubled + 1 if band.alerted else 0
                if not _is_judged(self, band):
                    continue
                inner = edges(band, self.state.extremes[key, j, c], self.rules)
                low, high = _limits(self, check, band, *inner)
                band.is_out = not low <= band.latest <= high
                is_flat = inner[1] - inner[0] <= _rounding(band)
                if not band.is_out:
                    worst = np.fmax(worst, 0.0 if is_flat else _severity(band, low, high, False))
                    continue
                band.alerted = self.memory + 1
                is_far |= not (check.overlap or is_flat) and _is_far(self, band, *inner)
                finding = _finding(self, evidence, i, j, c, *inner)
                change = finding.observed - finding.expected
                alerts = passes(filters, key, j, change, finding.expected)
                alerts &= not (check.is_log_of_size and filters.sign[key, j])
                if is_flat:
                    worst = np.fmax(worst, severity_without_limit(finding, alerts))
                else:
                    worst = np.fmax(worst, _severity(band, low, high, alerts))
                beyond = max(low - band.latest, band.latest - high) / (high - low)
                if alerts and (beyond > furthest or not found.check):
                    found, furthest = finding, beyond
        return Assessment(found, worst, is_far)

    def recovery_statistic(self, evidence: Evidence, i: int, check: int, cause: int) -> float:
        for c in range(len(self.checks)):
            if self.checks[c].code == check:
                band = self.state.bands[evidence.key[i], cause, c]
                if self.checks[c].follows_shifts:
                    return float(band.latest + _unseasonal_offset(self, evidence, i, cause, band))
                return float(band.latest)
        return math.nan

    def learn(self, evidence: Evidence, i: int, lesson: Lesson) -> None:
        """Learn the row. One that only the engine rejects is kept, or the bands would narrow."""
        key, state = evidence.key[i], self.state
        is_rejected = lesson.is_wild or (lesson.is_rejected and _is_any_out(self, key))
        day = evidence.clock[i] // DAY if self.by_day else math.nan
        is_new_day, state.day[key] = day != state.day[key], day
        for j in range(evidence.observed.shape[1]):
            recent = _recent(self, evidence, i, j)
            if not (is_rejected or math.isnan(recent.value)):
                remember(recent)
                state.seen[key, j] += 1
            for c in range(0 if is_rejected or lesson.is_held else len(self.checks)):
                band, waiting = state.bands[key, j, c], state.waiting[key, j, c]
                waiting = waiting[: self.checks[c].delay]
                learn_latest(band, state.extremes[key, j, c], waiting, self.rules, is_new_day)
            if lesson.relearns and _has_moved(self, key, j):  # the other targets keep watch
                state.seen[key, j] = 0
                for c in range(len(self.checks)):
                    forget(state.bands[key, j, c])


class BandExaminer(ArrayState[State], Examiner):
    name = "checks"

    def __init__(self, settings: Settings) -> None:
        alerts, monitor, start = settings.alerts, settings.monitor, (0, len(settings.model.targets))
        chosen = sorted((c for c in BAND_CHECKS if c.name in alerts.checks), key=lambda c: c.code)
        # A band never holds a value that shares rows with the one it judges, or it would follow a
        # fault. So each value waits for at least its statistic's overlap.
        rows = [
            (
                *(c.code, c.overlap, max(c.overlap, monitor.delay), alerts.margin_of(c.name)),
                *(c.is_log_of_size, c.follows_shifts, c.includes_zero),
            )
            for c in chosen
        ]
        checks = np.array(rows, _CHECK)
        pasts = (np.zeros((*start, rows)) for rows in (KEPT, MEDIAN_OF, MEAN_OF))
        bands = np.zeros((*start, len(checks)), BAND)
        rings = np.zeros((*bands.shape, *EXTREMES)), np.zeros((*bands.shape, checks["delay"].max()))
        super().__init__(
            State._make((np.zeros(start, np.int64), *pasts, bands, *rings, np.zeros(0)))
        )
        rules = BandRules(monitor.window, monitor.member.warm_up, monitor.alpha, monitor.frozen)
        memory = min(monitor.relearn_after or 0, 2**62) // 2
        by_residual, reject_above = bool(settings.model.features), monitor.reject_above or math.inf
        self._rules = checks, rules, by_residual, reject_above, "surprise" in alerts.checks, memory

    @property
    def arrays(self) -> Bands:
        return Bands(self.state, *self._rules)

    def inherit(self, old: Self, keys: Integers) -> None:
        """Take over the old bands. A check that is new starts afresh."""
        ours, theirs, now, then = self.state, old.state, self.arrays, old.arrays
        for name in ("seen", "recent", "ordered", "baselines", "day"):
            getattr(ours, name)[keys] = getattr(theirs, name)[keys]
        for c, was in np.argwhere(now.checks["code"][:, None] == then.checks["code"]):
            bands, extremes = theirs.bands[keys, :, was], theirs.extremes[keys, :, was]
            resize(bands, extremes, then.rules, now.rules)
            if (delay := now.checks["delay"][c]) == then.checks["delay"][was]:
                ours.waiting[keys, :, c, :delay] = theirs.waiting[keys, :, was, :delay]
            else:
                bands["delayed"] = 0
            ours.bands[keys, :, c], ours.extremes[keys, :, c] = bands, extremes


@kernel
def _recent(bands: Bands, evidence: Evidence, i: int, j: int) -> Recent:
    """Return a target's value and its past. A residual has had its baseline taken out."""
    key, state = evidence.key[i], bands.state
    value = residual(evidence, i, j) if bands.by_residual else evidence.observed[i, j]
    value = value if abs(value) <= LARGEST and not is_absent(evidence, i, j) else math.nan
    baseline = 0.0 if bands.by_residual else baseline_of(evidence, i, j)
    pasts = state.recent[key, j], state.ordered[key, j], state.baselines[key, j]
    return Recent(value, baseline, state.seen[key, j], *pasts)


@kernel
def _measure(bands: Bands, evidence: Evidence, i: int, j: int) -> None:
    """Set the `latest` and the `offset` of each of one target's bands."""
    key, is_out = evidence.key[i], len(evidence.outages) and evidence.outages[i, j].rows
    if is_out or (len(evidence.after_gap) and evidence.after_gap[i]):
        bands.state.seen[key, j] = 0
    recent = _recent(bands, evidence, i, j)
    for c in range(len(bands.checks)):
        band = bands.state.bands[key, j, c]
        band.latest, band.offset = _statistic(bands.checks[c].code, recent)


@kernel
def _is_judged(bands: Bands, band: Any) -> bool:
    return not math.isnan(band.latest) and band.learnt >= bands.rules.warm_up


@kernel
def _is_any_out(bands: Bands, key: int) -> bool:
    is_out = False
    for band in bands.state.bands[key].flat:
        is_out |= band.is_out and _is_judged(bands, band)
    return is_out


@kernel
def _limits(bands: Bands, check: Any, band: Any, low: float, high: float) -> tuple[float, float]:
    """Add the margin to the band. One that is out gets only half, so that it does not flap."""
    margin = check.margin + YOUNG * check.overlap / min(band.learnt, bands.rules.window)
    slack = margin / (1 + band.is_out) * (high - low) + _rounding(band)
    if check.includes_zero:
        reach = (high - low) / 2 + slack
        return min(low - slack, -reach), max(high + slack, reach)
    return low - slack, high + slack


@kernel
def _severity(band: Any, low: float, high: float, alerts: bool) -> float:
    """Measure from the statistic's mean, or from the band's middle if the mean is outside it."""
    centre = band.usual if low < band.usual < high else (low + high) / 2
    limit = high - centre if band.latest > centre else centre - low
    return severity_of(abs(band.latest - centre), limit, alerts)


@kernel
def _is_far(bands: Bands, band: Any, low: float, high: float) -> bool:
    """Apply `reject_above`, with the squared distance from the band's middle as the cost.

    A band with too few values for alpha asks for the square of that factor.
    """
    factor = bands.reject_above ** (2 if bands.rules.alpha * (band.learnt + 1) < 1 else 1)
    return bool((2 * band.latest - low - high) ** 2 > factor * (high - low) ** 2)


@kernel
def _rounding(band: Any) -> float:
    return float(ROUNDING * (abs(band.offset) + abs(band.usual)))


@kernel
def _finding(
    bands: Bands, evidence: Evidence, i: int, j: int, c: int, low: float, high: float
) -> Finding:
    check, band = bands.checks[c], bands.state.bands[evidence.key[i], j, c]
    if not check.follows_shifts:  # a drift stays near the edge, so it must come well back
        near = band.usual + (band.latest - band.usual) / (3 if check.overlap else 2)
        low, high = (low, min(high, near)) if band.latest > high else (max(low, near), high)
    centre, tolerance = (low + high) / 2, (high - low) / 2 + _rounding(band)
    if check.follows_shifts:
        centre += _unseasonal_offset(bands, evidence, i, j, band)
        tolerance = max(tolerance, abs(band.latest) / 4)
    offset = band.offset + (predicted(evidence, i, j) if bands.by_residual else 0.0)
    seen = offset + band.latest if check.overlap else evidence.observed[i, j]
    if check.is_log_of_size:
        return Finding(
            check.code, j, math.exp(band.latest), math.exp(band.usual), centre, tolerance
        )
    return Finding(check.code, j, seen, offset + band.usual, centre, tolerance)


@kernel
def _unseasonal_offset(bands: Bands, evidence: Evidence, i: int, j: int, band: Any) -> float:
    """Return what a statistic has subtracted, less the season's baseline if there is one."""
    baseline = 0.0 if bands.by_residual else baseline_of(evidence, i, j)
    return float(band.offset - (0.0 if math.isnan(baseline) else baseline))


@kernel
def _has_moved(bands: Bands, key: int, j: int) -> bool:
    """Return whether a target has alerted for long, or is outside a band without alerting."""
    has_alerted = is_troubled = is_outside = False
    for c in range(len(bands.checks)):
        band = bands.state.bands[key, j, c]
        low, high = edges(band, bands.state.extremes[key, j, c], bands.rules)
        has_alerted |= band.alerted > 0
        is_troubled |= band.troubled >= bands.memory
        is_outside |= band.latest < low or band.latest > high
    return is_troubled if has_alerted else is_outside
