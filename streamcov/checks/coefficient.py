"""`coefficient`: a feature's coefficient has moved, though no single error need be large.

The product v of a feature and the fit's error then leans one way, and two CUSUMs watch for that:

    S± ← max(0, S± ± λv − log cosh λv)

If v is symmetric about zero, exp(±λv)/cosh λv has mean 1 whatever its distribution, so a sum takes
at least eʰ rows on average to pass h by chance. The change began about when the sum last left zero.
Its size is the slope of the old fit's errors on the feature, over the rows since then.

The fit takes a whole window to learn a change. Meanwhile errors are taken against a *reference*,
which has the change in it, so the same sums can find the next one: a return, or a further move.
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
from streamcov.core.block import Floats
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
SURER = 1.5  # times h, for an alarm while a change is open, since that may close its incident
NEAR = 1 / 3  # of a change: a coefficient that comes this near to its old value is back
# The rows from one row and time on, with the sums that give their slope.
_RUN = np.dtype([("row", "f8"), ("time", "f8"), ("rows", "i8"), ("xx", "f8"), ("xy", "f8")])
_CUSUM = np.dtype([("sum", "f8"), ("before", "f8")])  # and the coefficient as the sum left zero
_STREAM = np.dtype(
    [
        ("found", "i8"),  # 1 + the pair whose change is open, or zero
        ("before", "f8"),  # its coefficient before that
        ("sum", "f8"),  # a CUSUM against that value, which alerts again each time that it passes h
        ("rows_left", "i8"),  # to learn, until the window has none from before the last alarm
    ]
)


class State(NamedTuple):
    """A *pair* is a target and a feature, numbered target × features + feature."""

    errors: NDArray[Any]  # [key, target]: their spread, about zero
    features: NDArray[Any]  # [key, feature]: their spread
    reference: Floats  # [key, pair]: the fit's coefficient, unless there are `rows_left`
    sums: NDArray[Any]  # [key, 2 × pair]: for a rise; the next is for a fall
    runs: NDArray[Any]  # the same, and [2]: since the likeliest start, and a later, steeper one
    streams: NDArray[Any]
    changes: NDArray[Any]  # [key]: the run of the open change


class Coefficient(NamedTuple):
    state: State
    limit: float
    intercept: int  # the terms before the features
    turnover: int  # rows after which the window has none of those that it has now

    def follow_change(self, evidence: Evidence, i: int, lesson: Lesson) -> Change:
        state, key = self.state, evidence.key[i]
        sums, stream, change = state.sums[key], state.streams[key], state.changes[key]
        if math.isfinite(evidence.cost[i]) and not lesson.is_wild:
            _take_row(self, evidence, i)
        is_learnt = not (lesson.is_rejected or lesson.is_held)
        stream.rows_left = 0 if lesson.relearns else max(stream.rows_left - is_learnt, 0)
        top = 0
        for place in range(len(sums)):
            top = place if sums[place].sum > sums[top].sum else top
        limit = self.limit * (SURER if stream.found else 1.0)
        severity, is_alarm = severity_of(sums[top].sum, limit, False), sums[top].sum > limit
        if not (stream.found or is_alarm):
            return Change(nothing_found(), 0, severity, False, False)

        pair = stream.found - 1 if stream.found else top // 2
        is_displaced = (
            is_alarm and top // 2 != pair
        )  # the other pair's alarm stands, and opens next
        is_back = is_alarm and not is_displaced and _take_alarm(self, key, top)
        target, feature = divmod(pair, state.features.shape[1])
        variance, value = state.errors[key, target].variance, state.reference[key, pair]
        finding = Finding(
            CODE, len(state.errors[key]) + feature, value, stream.before, change.time, change.row
        )
        # A false alarm shows itself by a slope that comes within one standard error of zero.
        is_back |= _explained(change) < variance and not (stream.sum or is_alarm)
        if is_back:
            state.reference[key, pair], stream.rows_left = stream.before, self.turnover
        if is_back or is_displaced or not stream.rows_left:
            stream.found = 0
            return Change(finding, target, 0.0, is_back, not is_back)
        if is_alarm or stream.sum > self.limit:  # λ/2 is the least effect that the sums can find
            effect, stream.sum = math.sqrt(_explained(change) / change.rows), 0.0
            severity = severity_of(effect, STEP / 2 * math.sqrt(variance), True)
        return Change(finding, target, severity, False, False)


class CoefficientExaminer(ArrayState[State], Examiner):
    name = "coefficient"

    def __init__(self, settings: Settings) -> None:
        model, monitor = settings.model, settings.monitor
        targets, features = len(model.targets), len(model.features)
        spreads = np.zeros((0, targets), _SPREAD), np.zeros((0, features), _SPREAD)
        pairs = targets * features
        sums = np.zeros((0, 2 * pairs), _CUSUM), np.zeros((0, 2 * pairs, 2), _RUN)
        found = np.zeros(0, _STREAM), np.zeros(0, _RUN)
        super().__init__(State(*spreads, np.zeros((0, pairs)), *sums, *found))
        limit = LIMIT + math.log(pairs)  # so that more of them raise no more alarms
        limit *= 1 + 2 * settings.alerts.margin_of("coefficient")
        turnover = 2**62 if monitor.frozen else monitor.window + monitor.delay
        self._rules = limit, int(monitor.intercept), turnover

    @property
    def arrays(self) -> Coefficient:
        return Coefficient(self.state, *self._rules)


@kernel
def _take_alarm(check: Coefficient, key: int, place: int) -> bool:
    """Open a change, or revise the open one, by the sum at a place. Return whether it is back."""
    state, pair = check.state, place // 2
    stream, change, run = state.streams[key], state.changes[key], state.runs[key, place, 0]
    was, row, time = state.sums[key, place].before, change.row, change.time
    value, is_new = was + _slope(run), not stream.found
    for each in state.sums[key]:
        each.sum = 0.0
    if is_new:
        stream.found, stream.before, stream.sum = 1 + pair, was, 0.0
    elif abs(value - stream.before) < NEAR * abs(was - stream.before):
        state.reference[key, pair] = was  # to be told as the value that it had meanwhile
        return True
    state.changes[key], state.reference[key, pair] = run, value
    change.xy = (value - stream.before) * change.xx
    if not is_new and check.turnover - stream.rows_left > run.rows + FEWEST:
        change.row, change.time = row, time  # it has moved again, and the first move began it
    stream.rows_left = check.turnover
    return False


@kernel
def _take_row(check: Coefficient, evidence: Evidence, i: int) -> None:
    """Add a row to each pair's sums, and then to the spreads."""
    state, key, count = check.state, evidence.key[i], check.state.features.shape[1]
    spreads, reference = state.features[key], state.reference[key]
    for target, errors in enumerate(state.errors[key]):
        if is_absent(evidence, i, target):
            continue
        error, unit = residual(evidence, i, target), unit_of(evidence, i, target)
        for feature, spread in enumerate(spreads):
            pair, now = (
                target * count + feature,
                _coefficient(evidence, i, target, check.intercept + feature),
            )
            reference[pair] = reference[pair] if state.streams[key].rows_left else now
            error += (now - reference[pair]) * (evidence.x[i, feature] - spread.mean)
        for feature, spread in enumerate(spreads):
            centred = evidence.x[i, feature] - spread.mean
            step = STEP * _clipped(centred, spread)
            _take_pair(
                state,
                evidence,
                i,
                target * count + feature,
                centred / unit,
                error / unit,
                step,
                errors,
            )
        _update_spread(errors, error / unit, ERROR_RATE, False)
    for feature, spread in enumerate(spreads):
        _update_spread(spread, evidence.x[i, feature] - spread.mean, FEATURE_RATE, True)


@kernel
def _take_pair(
    state: State,
    evidence: Evidence,
    i: int,
    pair: int,
    x: float,
    error: float,
    step: float,
    errors: Any,
) -> None:
    """`x` and `error` are in the fit's units, and `step` is λ times the clipped feature."""
    key, v = evidence.key[i], step * _clipped(error, errors)
    stream, now = state.streams[key], state.reference[key, pair]
    for place, sign in ((2 * pair, 1.0), (2 * pair + 1, -1.0)):
        own, runs = state.sums[key, place], state.runs[key, place]
        if not own.sum:
            own.before, runs[0].rows, runs[1].rows = now, 0, 0
        own.sum = _cusum(own.sum, sign * v)
        for run in runs:
            _extend(run, evidence, i, x, error + (now - own.before) * x)
        if sign * (_slope(runs[1]) - _slope(runs[0])) <= 0:
            runs[1].rows = 0
        elif runs[1].rows >= FEWEST and _explained(runs[1]) > SHARPER * _explained(runs[0]):
            runs[0] = runs[1]  # the sum had left zero by chance, before a large change
    if stream.found == 1 + pair:
        change, old_error = state.changes[key], error + (now - stream.before) * x
        stream.sum = _cusum(
            stream.sum, math.copysign(1, change.xy) * step * _clipped(old_error, errors)
        )
        _extend(change, evidence, i, x, old_error)
        state.reference[key, pair] = stream.before + _slope(change)


@kernel
def _cusum(total: float, step: float) -> float:
    return max(total + step - math.log(math.cosh(step)), 0.0)


@kernel
def _extend(run: Any, evidence: Evidence, i: int, x: float, y: float) -> None:
    if not run.rows:
        run.row, run.time, run.xx, run.xy = evidence.row[i], evidence.time[i], 0.0, 0.0
    run.rows, run.xx, run.xy = run.rows + 1, run.xx + x * x, run.xy + x * y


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
