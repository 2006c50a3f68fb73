"""The checks that compare a statistic of one target's recent values with its band."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.alerts import CHECKS, LEVEL, NOISE, SEASON, SPIKE, VALUE
from streamcov.config.settings import Settings
from streamcov.engine.kernels.jit import kernel
from streamcov.engine.kernels.window import LARGEST
from streamcov.pipeline.alerts.bands import BAND, EXTREMES, BandRules, edges, forget, learn_latest
from streamcov.pipeline.alerts.evidence import (
    Evidence,
    Filters,
    Finding,
    nothing_found,
    passes,
    predicted,
    residual,
)
from streamcov.prepare.stage import ArrayState
from streamcov.records.block import Floats, Integers

MEDIAN_OF, MEAN_OF, STEPS = 24, 12, 48  # rows: for spike, for level and season, and for noise
# A band never holds a value that shares rows with the one it judges, or it would follow a fault.
OVERLAP = {VALUE: 0, SPIKE: 0, LEVEL: MEAN_OF, SEASON: MEAN_OF, NOISE: STEPS}
ROUNDING = 1e-12


class State(NamedTuple):
    """Each array is indexed by key and then by target."""

    seen: Integers  # values since the start, or since a gap
    recent: Floats  # newest first
    ordered: Floats  # the last MEDIAN_OF, ascending
    baselines: Floats  # newest first
    bands: NDArray[Any]  # these three are then indexed by check
    extremes: Floats
    waiting: Floats


class Checks(NamedTuple):
    state: State
    codes: Integers
    margins: Floats
    delays: Integers
    rules: BandRules
    by_residual: bool
    memory: int  # rows for which a band counts as having alerted


class BandChecks(ArrayState[State]):
    name = "checks"

    def __init__(self, settings: Settings) -> None:
        alerts, monitor, start = settings.alerts, settings.monitor, (0, len(settings.model.targets))
        codes = np.array([1 + CHECKS.index(check) for check in alerts.band_checks])
        delays = np.array([max(monitor.delay, OVERLAP[code]) for code in codes])
        margins = np.array([*map(alerts.margin_of, alerts.band_checks)])
        pasts = (np.zeros((*start, rows)) for rows in (STEPS + 1, MEDIAN_OF, MEAN_OF))
        bands = np.zeros((*start, len(codes)), BAND)
        rings = np.zeros((*bands.shape, *EXTREMES)), np.zeros((*bands.shape, delays.max()))
        super().__init__(State._make((np.zeros(start, np.int64), *pasts, bands, *rings)))
        rules = BandRules(monitor.window, monitor.member.warm_up, monitor.alpha, monitor.frozen)
        memory = min(monitor.relearn_after or 0, 2**62) // 2
        self._rules = codes, margins, delays, rules, bool(settings.model.features), memory

    @property
    def arrays(self) -> Checks:
        return Checks(self.state, *self._rules)


@kernel
def examine(
    checks: Checks | None, evidence: Evidence, filters: Filters, i: int
) -> tuple[Finding, bool]:
    """The value furthest beyond its band, and whether any band could judge the row."""
    found, judged, furthest = nothing_found(), False, 0.0
    if checks is None:
        return found, judged
    key, state = evidence.key[i], checks.state
    for j in range(evidence.observed.shape[1]):
        _measure(checks, evidence, i, j)
        for c, code in enumerate(checks.codes):
            band = state.bands[key, j, c]
            band.alerted = max(band.alerted - 1, 0)
            if math.isnan(band.latest) or band.learnt < checks.rules.warm_up:
                continue
            judged = True
            low, high = _limits(checks, key, j, c)
            if low <= band.latest <= high:
                continue
            band.alerted = checks.memory
            finding = _finding(checks, evidence, i, j, c, low, high)
            beyond = max(low - band.latest, band.latest - high) / (high - low)
            is_wanted = passes(filters, j, finding.observed - finding.expected)
            # Noise grows whichever way the readings move, so it cannot go with a direction.
            if is_wanted and not (code == NOISE and filters.sign[j]) and beyond > furthest:
                found, furthest = finding, beyond
    return found, judged


@kernel
def gauge(checks: Checks | None, key: int, target: int, code: int) -> float:
    """A spike's statistic soon follows a lasting shift, so its gauge is the value itself."""
    if checks is not None:
        for c in range(len(checks.codes)):
            if checks.codes[c] == code:
                latest: float = checks.state.bands[key, target, c].latest
                return latest + (checks.state.bands[key, target, c].offset if code == SPIKE else 0)
    return math.nan


@kernel
def learn(checks: Checks | None, key: int) -> None:
    if checks is None:
        return
    state = checks.state
    for j in range(state.bands.shape[1]):
        for c, delay in enumerate(checks.delays):
            band, waiting = state.bands[key, j, c], state.waiting[key, j, c, :delay]
            if not math.isnan(band.latest):
                learn_latest(band, state.extremes[key, j, c], waiting, checks.rules)


@kernel
def relearn(checks: Checks | None, key: int) -> None:
    """The bands that the readings have left warm up again, and the others keep watch."""
    if checks is None:
        return
    state = checks.state
    for j in range(state.bands.shape[1]):
        for c in range(len(checks.codes)):
            band = state.bands[key, j, c]
            low, high = edges(band, state.extremes[key, j, c], checks.rules)
            if band.alerted or band.latest < low or band.latest > high:
                forget(band)


@kernel
def _measure(checks: Checks, evidence: Evidence, i: int, j: int) -> None:
    """Take one target's value, and set each of its bands' `latest` and `offset`."""
    key, state = evidence.key[i], checks.state
    value = residual(evidence, i, j) if checks.by_residual else evidence.observed[i, j]
    is_usable = abs(value) <= LARGEST and not (len(evidence.absent) and evidence.absent[i, j])
    if len(evidence.after_gap) and evidence.after_gap[i]:
        state.seen[key, j] = 0
    recent, baselines, seen = state.recent[key, j], state.baselines[key, j], state.seen[key, j]
    ordered = state.ordered[key, j]
    median = (ordered[MEDIAN_OF // 2 - 1] + ordered[MEDIAN_OF // 2]) / 2
    if is_usable:
        _replace(ordered, min(seen, MEDIAN_OF), recent[MEDIAN_OF - 1], value)
        _push(recent, value)
        if len(evidence.baseline):  # a residual has had its baseline taken out
            _push(baselines, 0.0 if checks.by_residual else evidence.baseline[i, j])
        state.seen[key, j] += 1
    for c, code in enumerate(checks.codes):
        latest, offset = math.nan, 0.0
        if code == VALUE:
            latest = value
        elif code == SPIKE and seen >= MEDIAN_OF:
            latest, offset = value - median, median
        elif (code == LEVEL or code == SEASON) and seen + 1 >= MEAN_OF:
            offset = _mean(baselines) if code == SEASON else 0.0
            latest = _mean(recent) - offset
        elif code == NOISE and seen >= STEPS:
            latest = _log_mean_step(recent)
        band = state.bands[key, j, c]
        band.latest, band.offset = latest if is_usable else math.nan, offset


@kernel
def _limits(checks: Checks, key: int, j: int, c: int) -> tuple[float, float]:
    band = checks.state.bands[key, j, c]
    low, high = edges(band, checks.state.extremes[key, j, c], checks.rules)
    slack = checks.margins[c] * (high - low) + ROUNDING * (abs(band.offset) + abs(band.usual))
    if checks.codes[c] == SEASON:  # a baseline that catches up with a shift is no new fault
        reach = (high - low) / 2 + slack
        return min(low - slack, -reach), max(high + slack, reach)
    return low - slack, high + slack


@kernel
def _finding(
    checks: Checks, evidence: Evidence, i: int, j: int, c: int, low: float, high: float
) -> Finding:
    code, band = checks.codes[c], checks.state.bands[evidence.key[i], j, c]
    centre, tolerance = (low + high) / 2, (high - low) / 2
    if code == NOISE:
        return Finding(code, j, math.exp(band.latest), math.exp(band.usual), centre, tolerance)
    if code == SPIKE:
        centre, tolerance = centre + band.offset, max(tolerance, abs(band.latest) / 4)
    offset = band.offset + (predicted(evidence, i, j) if checks.by_residual else 0.0)
    observed = evidence.observed[i, j] if code in (VALUE, SPIKE) else offset + band.latest
    return Finding(code, j, observed, offset + band.usual, centre, tolerance)


@kernel
def _push(newest_first: Floats, value: float) -> None:
    for at in range(len(newest_first) - 1, 0, -1):
        newest_first[at] = newest_first[at - 1]
    newest_first[0] = value


@kernel
def _replace(ordered: Floats, count: int, old: float, new: float) -> None:
    """Put `new` among the first `count` values, and take out `old` if there is no room."""
    at = 0 if count == len(ordered) else count
    while at < count - 1 and ordered[at] != old:
        at += 1
    while at < count - 1 and ordered[at + 1] < new:
        ordered[at], at = ordered[at + 1], at + 1
    while at and ordered[at - 1] > new:
        ordered[at], at = ordered[at - 1], at - 1
    ordered[at] = new


@kernel
def _mean(newest_first: Floats) -> float:
    total = 0.0
    for at in range(MEAN_OF):
        total += newest_first[at]
    return total / MEAN_OF


@kernel
def _log_mean_step(recent: Floats) -> float:
    """NaN if there is no step, which is for the check `stuck` to judge."""
    total = 0.0
    for at in range(STEPS):
        total += abs(recent[at] - recent[at + 1])
    return math.log(total / STEPS) if total else math.nan
