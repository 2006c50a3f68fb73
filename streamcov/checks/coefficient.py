"""`coefficient`: a feature's coefficient has moved, though no single error need be large.

The product v of a feature and the fit's error then leans one way, and two CUSUMs watch for that:

    S± ← max(0, S± ± λv − log cosh λv)

If v is symmetric about zero, exp(±λv)/cosh λv has mean 1 whatever its distribution, so a sum takes
at least eʰ rows on average to pass h by chance. The change began about when the sum last left zero.
Its size is the slope of the old fit's errors on the feature, over the rows since then.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.checks.shapes.check import ErrorCheck
from streamcov.checks.shapes.evidence import Evidence, is_absent, residual, unit_of
from streamcov.checks.shapes.examiner import (
    Change,
    Examiner,
    Finding,
    Lesson,
    nothing_found,
    severity_of,
)
from streamcov.config.settings import Settings
from streamcov.core.stage import ArrayState
from streamcov.engine.kernels.coefficients import ESTIMATE
from streamcov.engine.kernels.jit import kernel

CODE = 10
STEP, LIMIT = 0.6, 8.5  # λ, and h for one coefficient
CLIP, CEILING = 2.0, 8.0  # caps on a value in deviations: in v, and in the running variance
ENOUGH = 10  # values for a first deviation
ERROR_RATE, FEATURE_RATE = (1 - 0.5 ** (1 / half_life) for half_life in (30, 250))
_SPREAD = np.dtype([("count", "i8"), ("mean", "f8"), ("variance", "f8")])
SHARPER, FEWEST = 1.25, 8  # a later start is taken if it explains so much more, over so many rows
NEVER = -(2**62)
# The rows from one row and time on, with the sums that give their slope.
_RUN = np.dtype([("row", "f8"), ("time", "f8"), ("rows", "i8"), ("xx", "f8"), ("xy", "f8")])
_CUSUM = np.dtype([("sum", "f8"), ("before", "f8")])  # and the coefficient as the sum left zero
_STREAM = np.dtype(
    [
        ("found", "i8"),  # 1 + the place of the sum that has alerted, or zero
        ("back", "f8"),  # a CUSUM of the evidence that its coefficient has gone back
        ("rows_left", "i8"),  # rows to learn, until the window has none from before the last change
        # After a coefficient has gone back: 1 + its pair's number, and its old value. That stands
        # in for the fit's until the changed rows have left the window.
        *(("restored", "i8"), ("value", "f8")),
    ]
)


class State(NamedTuple):
    errors: NDArray[Any]  # [key, target]: their spread, about zero
    features: NDArray[Any]  # [key, feature]: their spread
    sums: NDArray[Any]  # [key, place]: for each pair of target and feature, a rise's and a fall's
    runs: NDArray[Any]  # [key, place, 2]: since the likeliest start, and since a later, steeper one
    streams: NDArray[Any]


class Coefficient(NamedTuple):
    state: State
    limit: float
    intercept: int  # the terms before the features
    turnover: int  # rows after which the window has none of those that it has now

    def follow_change(self, evidence: Evidence, i: int, lesson: Lesson) -> Change:
        state, key = self.state, evidence.key[i]
        sums, stream = state.sums[key], state.streams[key]
        if math.isfinite(evidence.cost[i]) and not lesson.is_wild:
            _take_row(self, evidence, i)
        is_learnt = not (lesson.is_rejected or lesson.is_held)
        stream.rows_left = 0 if lesson.relearns else max(stream.rows_left - is_learnt, 0)
        highest = 0
        for place in range(len(sums)):
            highest = place if sums[place].sum > sums[highest].sum else highest
        alerts = sums[highest].sum > self.limit
        if alerts and not stream.found:
            stream.found, stream.back, stream.rows_left = 1 + highest, 0.0, self.turnover
            stream.restored = 0
        severity = severity_of(sums[highest].sum, self.limit, alerts)
        if not stream.found:
            return Change(nothing_found(), 0, severity, False, False)

        place = stream.found - 1
        own, run = sums[place], state.runs[key, place, 0]
        target, feature = divmod(place // 2, state.features.shape[1])
        values = own.before + _slope(run), own.before, run.time, run.row
        finding = Finding(CODE, state.errors.shape[1] + feature, *values)
        # It has gone back; or it never moved, since the slope is now within one standard error.
        is_noise = _explained(run) < state.errors[key, target].variance and not own.sum
        is_back, has_turned_over = is_noise or stream.back > self.limit, not stream.rows_left
        if is_back:
            stream.restored, stream.value, stream.rows_left = (
                1 + place // 2,
                own.before,
                self.turnover,
            )
        if is_back or has_turned_over:
            stream.found, severity = 0, 0.0
            for each in sums:
                each.sum = 0.0
        return Change(finding, target, severity, is_back, has_turned_over)


class CoefficientExaminer(ArrayState[State], Examiner):
    name = "coefficient"

    def __init__(self, settings: Settings) -> None:
        model, monitor = settings.model, settings.monitor
        targets, features = len(model.targets), len(model.features)
        spreads = np.zeros((0, targets), _SPREAD), np.zeros((0, features), _SPREAD)
        sums = np.zeros((0, 2 * targets * features), _CUSUM)
        runs = np.zeros((*sums.shape, 2), _RUN)
        super().__init__(State(*spreads, sums, runs, np.zeros(0, _STREAM)))
        limit = LIMIT + math.log(targets * features)  # so that more of them raise no more alarms
        limit *= 1 + 2 * settings.alerts.margin_of("coefficient")
        turnover = 2**62 if monitor.frozen else monitor.window + monitor.delay
        self._rules = limit, int(monitor.intercept), turnover

    @property
    def arrays(self) -> Coefficient:
        return Coefficient(self.state, *self._rules)


@kernel
def _take_row(check: Coefficient, evidence: Evidence, i: int) -> None:
    """Add a row to each pair's sums, and then to the spreads."""
    state, key = check.state, evidence.key[i]
    for target, errors in enumerate(state.errors[key]):
        if not is_absent(evidence, i, target):
            for feature in range(state.features.shape[1]):
                _take_pair(check, evidence, i, target, feature)
            error = residual(evidence, i, target) / unit_of(evidence, i, target)
            _update_spread(errors, error, ERROR_RATE, False)
    for feature, spread in enumerate(state.features[key]):
        _update_spread(spread, evidence.x[i, feature] - spread.mean, FEATURE_RATE, True)


@kernel
def _take_pair(check: Coefficient, evidence: Evidence, i: int, target: int, feature: int) -> None:
    state, key, unit = check.state, evidence.key[i], unit_of(evidence, i, target)
    errors, spread, stream = (
        state.errors[key, target],
        state.features[key, feature],
        state.streams[key],
    )
    pair, centred = target * state.features.shape[1] + feature, evidence.x[i, feature] - spread.mean
    x, error = centred / unit, residual(evidence, i, target) / unit
    now = _coefficient(evidence, i, target, check.intercept + feature)
    if stream.restored == 1 + pair and stream.rows_left:
        error, now = error + (now - stream.value) * x, stream.value
    v = STEP * _clipped(centred, spread) * _clipped(error, errors)
    for place, sign in ((2 * pair, 1.0), (2 * pair + 1, -1.0)):
        own, runs, is_found = (
            state.sums[key, place],
            state.runs[key, place],
            stream.found == 1 + place,
        )
        if not (own.sum or is_found):
            own.before, runs[0].rows, runs[1].rows = now, 0, 0
        own.sum = max(own.sum + sign * v - math.log(math.cosh(v)), 0.0)
        y = error + (now - own.before) * x  # the error of the fit as it was before
        if is_found:
            stream.back = max(
                stream.back + _reversion(_slope(runs[0]) * x, y, errors.variance), 0.0
            )
        for run in runs:
            if not run.rows:
                run.row, run.time, run.xx, run.xy = evidence.row[i], evidence.time[i], 0.0, 0.0
            run.rows, run.xx, run.xy = run.rows + 1, run.xx + x * x, run.xy + x * y
        if sign * (_slope(runs[1]) - _slope(runs[0])) <= 0:
            runs[1].rows = NEVER if is_found else 0  # a change cannot begin after its alarm
        elif runs[1].rows >= FEWEST and _explained(runs[1]) > SHARPER * _explained(runs[0]):
            runs[0] = runs[1]  # the sum had left zero by chance, before a large change


@kernel
def _reversion(effect: float, error: float, variance: float) -> float:
    """Return the log likelihood ratio of no change against a change with this effect.

    It takes only two thirds of the effect, since a change that has alerted is overestimated. The
    ratio is clipped, so that one outlier cannot close an incident.
    """
    ratio = 2 / 3 * effect * (effect / 3 - error) / variance if variance else 0.0
    return min(max(ratio, -CLIP), 1.0)


@kernel
def _coefficient(evidence: Evidence, i: int, target: int, term: int) -> float:
    """Return a coefficient in the user's units. Weights scale x and y alike, so they cancel."""
    weight = evidence.weights[i, target] if len(evidence.weights) else 1.0
    value: float = evidence.coefficients[i, ESTIMATE, target, term]
    return value * unit_of(evidence, i, target) * weight


@kernel
def _slope(run: Any) -> float:
    return float(run.xy / run.xx) if run.xx else 0.0


@kernel
def _explained(run: Any) -> float:
    """Return the sum of squares that a run's slope accounts for."""
    return float(_slope(run) * run.xy)


@kernel
def _clipped(centred: float, spread: Any) -> float:
    """Return a value in deviations, up to CLIP of them; or zero if there is no deviation yet."""
    if spread.count < ENOUGH or not spread.variance:
        return 0.0
    return min(max(centred / math.sqrt(spread.variance), -CLIP), CLIP)


@kernel
def _update_spread(spread: Any, centred: float, rate: float, has_mean: bool) -> None:
    """Update exponential means, which are plain ones until their memory is full."""
    if spread.count >= ENOUGH and spread.variance:
        most = CEILING * math.sqrt(spread.variance)
        centred = min(max(centred, -most), most)
    spread.count += 1
    share = max(rate, 1 / spread.count)
    spread.mean += share * centred * has_mean
    spread.variance += share * (centred**2 * (1 - share * has_mean) - spread.variance)


CHECK = ErrorCheck(
    name="coefficient",
    code=CODE,
    sentence="went from {expected} to {observed}",
    examiner=CoefficientExaminer,
    has_own_incident=True,
)
