"""`surprise`: the fit's error is far over the stream's usual peaks.

The rows are cut into blocks of an hour, and each block's peak error is kept. A burst is one peak
however long it is, and a middle quantile of the peaks does not mind a few past faults.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.checks.shapes import peaks
from streamcov.checks.shapes.check import ErrorCheck
from streamcov.checks.shapes.evidence import (
    Evidence,
    baseline_of,
    is_absent,
    is_scored,
    predicted,
    residual,
)
from streamcov.checks.shapes.examiner import (
    Assessment,
    Examiner,
    Finding,
    Lesson,
    nothing_found,
    severity_of,
    severity_without_limit,
)
from streamcov.checks.shapes.filters import Filters, least_change, passes
from streamcov.config.settings import Settings
from streamcov.core.stage import ArrayState
from streamcov.engine.kernels.jit import kernel

CODE = 9
FACTOR = 2.25  # times the peaks' 0.9 quantile
DAILY = 1.25  # times the peak that has come at this time on several days
STEPS = 2.5  # times the smallest step, so that a count's move from 0 to 1 is no surprise
FEWEST_MOVES, RARE = 6, 200  # but a flag that moves less often than this has no usual step
WANDER = 4  # times a target's mean distance from its level, within which it has recovered;
BACK = 0.6  # and it must come back to within this share of the error that alerted
NOISIER = 3  # mean moves; if so many pass the limit, a relearned stream's peaks are out of date
LEAST_ALONE = 1 / 3  # of its own limit, which an error needs before it can alert in a sum
LEVEL_ROWS, WANDER_ROWS = 48, 480  # the memories of those two means
FIRST_BASELINES = 16
_TARGET = np.dtype(
    [
        *(("rows", "i8"), ("moves", "i8"), ("baselines", "i8")),  # so far
        *(("last", "f8"), ("error", "f8")),  # at the last row; zero error if that was not learnt
        ("carried", "f8"),  # that error, or zero if it alerted
        *(("step", "f8"), ("jitter", "f8")),  # the smallest move, and the recent mean
        # These stand still during an incident: the mean value, and that of the value less its
        # baseline, each with the number of rows that are in it.
        *(("level", "f8", (2,)), ("levelled", "i8", (2,)), ("wander", "f8")),
    ]
)


class State(NamedTuple):
    targets: NDArray[Any]  # [key, target]
    peaks: NDArray[Any]  # the same; see `peaks.PEAKS`


class Surprise(NamedTuple):
    state: State
    widening: float  # of the limits, by the margin
    reject_above: float  # as a severity, past which a row is not learnt
    has_stand_in: bool  # for the baseline, during the first period

    def examine(self, evidence: Evidence, filters: Filters, i: int) -> Assessment:
        """Write each target's band, and find the one that is furthest outside it."""
        found, worst, is_far, key = nothing_found(), math.nan, False, evidence.key[i]
        for j in range(evidence.observed.shape[1]):
            target, past = self.state.targets[key, j], self.state.peaks[key, j]
            if not _has_error(evidence, i, j):
                continue
            peaks.advance(past, evidence.clock[i])
            if not peaks.is_warm(past):
                continue
            expected, error = _expected(self, target, evidence, i, j)
            below = self.widening * _limit(target, past, peaks.DOWN)
            above = self.widening * _limit(target, past, peaks.UP)
            least = least_change(filters, key, j, expected)
            evidence.lower[i, j] = expected - max(below, least)
            evidence.upper[i, j] = expected + max(above, least)

            limit, size = above if error > 0 else below, abs(error)
            tolerance = min(max(WANDER * target.wander, target.step, size / 100), BACK * size)
            finding = Finding(CODE, j, evidence.observed[i, j], expected, 0.0, tolerance)
            alerts = size > limit and passes(filters, key, j, error, expected)
            severity = severity_of(size, limit, alerts)
            severity = severity if limit else severity_without_limit(finding, alerts)
            found = finding if alerts and not severity <= worst else found
            worst = np.fmax(worst, severity)
            is_far |= 0 < self.reject_above * limit < size
        return Assessment(found, worst, is_far)

    def recovery_statistic(self, evidence: Evidence, i: int, check: int, cause: int) -> float:
        if check != CODE or is_absent(evidence, i, cause):
            return math.nan
        return _departure(self.state.targets[evidence.key[i], cause], evidence, i, cause)

    def learn(self, evidence: Evidence, i: int, lesson: Lesson) -> None:
        for j in range(evidence.observed.shape[1]):
            target, past = (
                self.state.targets[evidence.key[i], j],
                self.state.peaks[evidence.key[i], j],
            )
            if not _has_error(evidence, i, j):
                continue
            (_, error), value = _expected(self, target, evidence, i, j), evidence.observed[i, j]
            is_usual = not (lesson.is_rejected or lesson.is_held)
            peaks.note(past, error, error + target.error, value - target.last, is_usual)
            is_out = value < evidence.lower[i, j] or value > evidence.upper[i, j]
            target.error, target.carried = error * is_usual, error * (not is_out)
            target.baselines += not math.isnan(baseline_of(evidence, i, j))
            if not lesson.is_wild:
                _note_step(target, value)
            if not (lesson.is_wild or lesson.is_in_incident):
                _note_level(target, evidence, i, j)
            if lesson.relearns:
                target.levelled[:] = 0
                if NOISIER * target.jitter > FACTOR * peaks.usual(past, peaks.UP):
                    peaks.forget(past)  # the stream has become far noisier, or has woken


class SurpriseExaminer(ArrayState[State], Examiner):
    name = "surprise"

    def __init__(self, settings: Settings) -> None:
        shape = 0, len(settings.model.targets)
        super().__init__(State(np.zeros(shape, _TARGET), np.zeros(shape, peaks.PEAKS)))
        model, margin = settings.model, settings.alerts.margin_of("surprise")
        far = math.sqrt(settings.monitor.reject_above or math.inf)
        self._rules = 1 + 2 * margin, far, bool(model.averages and isinstance(model.season, str))

    @property
    def arrays(self) -> Surprise:
        return Surprise(self.state, *self._rules)


@kernel
def _has_error(evidence: Evidence, i: int, j: int) -> bool:
    is_there = is_scored(evidence, i) and not is_absent(evidence, i, j)
    return is_there and math.isfinite(residual(evidence, i, j))


@kernel
def _expected(
    rules: Surprise, target: Any, evidence: Evidence, i: int, j: int
) -> tuple[float, float]:
    """Return the expected value and the error.

    A fit strays until it has seen a few of its first baselines, so then the last value is expected.
    """
    has_baseline = not math.isnan(baseline_of(evidence, i, j))
    if rules.has_stand_in and has_baseline and target.baselines < FIRST_BASELINES < target.rows:
        return target.last, evidence.observed[i, j] - target.last
    return predicted(evidence, i, j), residual(evidence, i, j)


@kernel
def _limit(target: Any, past: Any, side: int) -> float:
    """Return the error that alerts on one side, alone or in sum with the last row's."""
    floor = STEPS * target.step * (target.moves >= max(FEWEST_MOVES, target.rows / RARE))
    alone, summed = (
        max(FACTOR * peaks.usual(past, side), DAILY * past.daily[0], floor),
        max(FACTOR * peaks.usual(past, peaks.SUMMED + side), DAILY * past.daily[1], floor),
    )
    carried = target.carried if side == peaks.UP else -target.carried
    return float(min(alone, max(summed - carried, LEAST_ALONE * alone)))


@kernel
def _note_step(target: Any, value: float) -> None:
    step = abs(value - target.last) if target.rows else 0.0
    if step and not 0 < target.step <= step:
        target.step = step
    target.rows, target.moves, target.last = target.rows + 1, target.moves + (step > 0), value
    target.jitter += (step - target.jitter) / min(target.rows, LEVEL_ROWS)


@kernel
def _departure(target: Any, evidence: Evidence, i: int, j: int) -> float:
    """Return how far a value is from the target's level, allowing for the season if it can."""
    value, baseline = evidence.observed[i, j], baseline_of(evidence, i, j)
    if target.levelled[1] and not math.isnan(baseline):
        return float(value - baseline - target.level[1])
    return float(value - target.level[0])


@kernel
def _note_level(target: Any, evidence: Evidence, i: int, j: int) -> None:
    if target.levelled[0]:
        distance = abs(_departure(target, evidence, i, j))
        target.wander += (distance - target.wander) / min(target.levelled[0], WANDER_ROWS)
    value = evidence.observed[i, j]
    for k, each in enumerate((value, value - baseline_of(evidence, i, j))):
        if not math.isnan(each):
            target.levelled[k] += 1
            target.level[k] += (each - target.level[k]) / min(target.levelled[k], LEVEL_ROWS)


CHECK = ErrorCheck(
    name="surprise",
    code=CODE,
    sentence="was {observed}, where about {expected} was expected",
    examiner=SurpriseExaminer,
    has_own_band=True,
)
