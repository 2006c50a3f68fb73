"""The checks that compare a statistic of one target's recent values with its band."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.alerts import CHECKS, LEVEL, NOISE, SEASON, SPIKE, VALUE
from streamcov.config.settings import Settings
from streamcov.engine.kernels.jit import kernel
from streamcov.engine.kernels.window import LARGEST
from streamcov.pipeline.alerts.bands import (
    BAND,
    EXTREMES,
    BandRules,
    edges,
    forget,
    learn_latest,
    resize,
)
from streamcov.pipeline.alerts.evidence import (
    Evidence,
    Finding,
    nothing_found,
    predicted,
    residual,
)
from streamcov.pipeline.alerts.filters import Filters, passes, sign_of
from streamcov.prepare.stage import ArrayState
from streamcov.records.block import Floats, Integers

MEDIAN_OF, MEAN_OF, STEPS = 24, 12, 48  # rows: for spike, for level and season, and for noise
# A band never holds a value that shares rows with the one it judges, or it would follow a fault.
OVERLAP = {VALUE: 0, SPIKE: 0, LEVEL: MEAN_OF, SEASON: MEAN_OF, NOISE: STEPS}
YOUNG = 3  # a band of n independent values gets this over n as a further margin
ROUNDING = 1e-12
UNJUDGED, INSIDE, OUTSIDE, FAR = range(4)  # a row, by the band that it fits worst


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
    spans: Integers  # the rows that a statistic's neighbours share with it
    delays: Integers
    rules: BandRules
    by_residual: bool
    reject_above: float
    memory: int  # rows for which a band counts as having alerted


class BandChecks(ArrayState[State]):
    name = "checks"

    def __init__(self, settings: Settings) -> None:
        alerts, monitor, start = settings.alerts, settings.monitor, (0, len(settings.model.targets))
        codes = np.array([1 + CHECKS.index(check) for check in alerts.band_checks])
        spans = np.array([OVERLAP[code] for code in codes])
        delays = np.maximum(spans, monitor.delay)
        margins = np.array([*map(alerts.margin_of, alerts.band_checks)])
        pasts = (np.zeros((*start, rows)) for rows in (STEPS, MEDIAN_OF, MEAN_OF))
        bands = np.zeros((*start, len(codes)), BAND)
        rings = np.zeros((*bands.shape, *EXTREMES)), np.zeros((*bands.shape, delays.max()))
        super().__init__(State._make((np.zeros(start, np.int64), *pasts, bands, *rings)))
        rules = BandRules(monitor.window, monitor.member.warm_up, monitor.alpha, monitor.frozen)
        memory = min(monitor.relearn_after or 0, 2**62) // 2
        by_residual, reject_above = bool(settings.model.features), monitor.reject_above or math.inf
        self._rules = codes, margins, spans, delays, rules, by_residual, reject_above, memory

    @property
    def arrays(self) -> Checks:
        return Checks(self.state, *self._rules)

    def inherit(self, old: Self, keys: Integers) -> None:
        """A check that is new starts its band afresh."""
        ours, theirs, now, then = self.state, old.state, self.arrays, old.arrays
        for name in ("seen", "recent", "ordered", "baselines"):
            getattr(ours, name)[keys] = getattr(theirs, name)[keys]
        for c, was in zip(*np.nonzero(now.codes[:, None] == then.codes), strict=True):
            bands, extremes = theirs.bands[keys, :, was], theirs.extremes[keys, :, was]
            resize(bands, extremes, then.rules, now.rules)
            if (delay := now.delays[c]) == then.delays[was]:
                ours.waiting[keys, :, c, :delay] = theirs.waiting[keys, :, was, :delay]
            else:
                bands["delayed"] = 0
            ours.bands[keys, :, c], ours.extremes[keys, :, c] = bands, extremes


@kernel
def examine(
    checks: Checks | None, evidence: Evidence, filters: Filters, i: int
) -> tuple[Finding, int]:
    """The statistic furthest beyond its band that passes the filters, and how the row stands."""
    found, standing, furthest = nothing_found(), UNJUDGED, 0.0
    if checks is None:
        return found, standing
    key, state = evidence.key[i], checks.state
    for j in range(evidence.observed.shape[1]):
        _measure(checks, evidence, i, j)
        for c, code in enumerate(checks.codes):
            band = state.bands[key, j, c]
            band.alerted = max(band.alerted - 1, 0)
            band.troubled = band.troubled + 1 if band.alerted else 0
            if math.isnan(band.latest) or band.learnt < checks.rules.warm_up:
                continue
            low, high = _limits(checks, key, j, c)
            standing, band.is_out = max(standing, INSIDE), not low <= band.latest <= high
            if not band.is_out:
                continue
            band.alerted = checks.memory + 1
            is_far = code in (VALUE, SPIKE) and _is_far(checks, key, j, c)
            standing = max(standing, FAR if is_far else OUTSIDE)
            finding = _finding(checks, evidence, i, j, c)
            beyond = max(low - band.latest, band.latest - high) / (high - low)
            is_wanted = passes(filters, i, j, finding.observed - finding.expected)
            # Noise grows whichever way the readings move, so it cannot go with a direction.
            if is_wanted and not (code == NOISE and sign_of(filters, i, j)) and beyond > furthest:
                found, furthest = finding, beyond
    return found, standing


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
def remember(checks: Checks | None, evidence: Evidence, i: int) -> None:
    """Make the row one of the recent ones, from which the next statistics come."""
    if checks is None:
        return
    key, state = evidence.key[i], checks.state
    for j in range(evidence.observed.shape[1]):
        value, baseline = _value(checks, evidence, i, j)
        if not math.isnan(value):
            recent, count = state.recent[key, j], min(state.seen[key, j], MEDIAN_OF)
            _replace(state.ordered[key, j], count, recent[MEDIAN_OF - 1], value)
            _push(recent, value)
            _push(state.baselines[key, j], baseline)
            state.seen[key, j] += 1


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
    """A target that has long been out of a band warms up again, and the others keep watch."""
    if checks is None:
        return
    state = checks.state
    for j in range(state.bands.shape[1]):
        has_alerted = is_troubled = is_outside = False
        for c in range(len(checks.codes)):
            band = state.bands[key, j, c]
            low, high = edges(band, state.extremes[key, j, c], checks.rules)
            has_alerted |= band.alerted > 0
            is_troubled |= band.troubled >= checks.memory
            is_outside |= band.latest < low or band.latest > high
        has_left = is_troubled if has_alerted else is_outside  # a fault that is new stays one
        for c in range(len(checks.codes) if has_left else 0):
            forget(state.bands[key, j, c])
            state.seen[key, j] = 0


@kernel
def _value(checks: Checks, evidence: Evidence, i: int, j: int) -> tuple[float, float]:
    """A target's value and its baseline, or NaN. A residual has had its baseline taken out."""
    if len(evidence.absent) and evidence.absent[i, j]:
        return math.nan, math.nan
    value = residual(evidence, i, j) if checks.by_residual else evidence.observed[i, j]
    baseline = evidence.baseline[i, j] if len(evidence.baseline) and not checks.by_residual else 0.0
    return value if abs(value) <= LARGEST else math.nan, baseline


@kernel
def _measure(checks: Checks, evidence: Evidence, i: int, j: int) -> None:
    """Set the `latest` and the `offset` of each of one target's bands."""
    key, state = evidence.key[i], checks.state
    is_out = len(evidence.outages) and evidence.outages[i, j].rows
    if is_out or (len(evidence.after_gap) and evidence.after_gap[i]):
        state.seen[key, j] = 0
    (value, baseline), seen = _value(checks, evidence, i, j), state.seen[key, j]
    recent, ordered = state.recent[key, j], state.ordered[key, j]
    for c, code in enumerate(checks.codes):
        latest, offset = math.nan, 0.0
        if code == VALUE:
            latest = value
        elif code == SPIKE and seen >= MEDIAN_OF:
            offset = (ordered[MEDIAN_OF // 2 - 1] + ordered[MEDIAN_OF // 2]) / 2
            latest = value - offset
        elif code in (LEVEL, SEASON) and seen + 1 >= MEAN_OF:
            offset = _mean(baseline, state.baselines[key, j]) if code == SEASON else 0.0
            latest = _mean(value, recent) - offset
        elif code == NOISE and seen >= STEPS:
            latest = _log_mean_step(value, recent)
        state.bands[key, j, c].latest, state.bands[key, j, c].offset = latest, offset


@kernel
def _limits(checks: Checks, key: int, j: int, c: int) -> tuple[float, float]:
    """The band with its margin. One that is out needs only half, so that it does not flap."""
    band = checks.state.bands[key, j, c]
    low, high = edges(band, checks.state.extremes[key, j, c], checks.rules)
    margin = checks.margins[c] + YOUNG * checks.spans[c] / min(band.learnt, checks.rules.window)
    slack = margin / (1 + band.is_out) * (high - low) + _rounding(band)
    if checks.codes[c] == SEASON:  # a baseline that catches up with a shift is no new fault
        reach = (high - low) / 2 + slack
        return min(low - slack, -reach), max(high + slack, reach)
    return low - slack, high + slack


@kernel
def _is_far(checks: Checks, key: int, j: int, c: int) -> bool:
    """`reject_above` for a band: the squared distance from its middle is the cost.

    A band with too few values for alpha asks for the square of that factor.
    """
    band = checks.state.bands[key, j, c]
    low, high = edges(band, checks.state.extremes[key, j, c], checks.rules)
    factor = checks.reject_above ** (2 if checks.rules.alpha * (band.learnt + 1) < 1 else 1)
    is_far: bool = (2 * band.latest - low - high) ** 2 > factor * (high - low) ** 2
    return is_far and high - low > _rounding(band)


@kernel
def _rounding(band: Any) -> float:
    size: float = abs(band.offset) + abs(band.usual)
    return ROUNDING * size


@kernel
def _finding(checks: Checks, evidence: Evidence, i: int, j: int, c: int) -> Finding:
    code, band = checks.codes[c], checks.state.bands[evidence.key[i], j, c]
    low, high = edges(band, checks.state.extremes[evidence.key[i], j, c], checks.rules)
    centre, tolerance = (low + high) / 2, (high - low) / 2 + _rounding(band)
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
def _mean(total: float, earlier: Floats) -> float:
    for at in range(MEAN_OF - 1):
        total += earlier[at]
    return total / MEAN_OF


@kernel
def _log_mean_step(value: float, earlier: Floats) -> float:
    """NaN if there is no step, which is for the check `stuck` to judge."""
    total = abs(value - earlier[0])
    for at in range(STEPS - 1):
        total += abs(earlier[at] - earlier[at + 1])
    return math.log(total / STEPS) if total else math.nan
