"""`cost`: the row's squared error is over the paper's threshold."""

import math
from typing import NamedTuple

from streamcov.checks.shapes.check import ErrorCheck
from streamcov.checks.shapes.evidence import (
    Evidence,
    baseline_of,
    is_absent,
    is_scored,
    observed,
    predicted,
    residual,
    unit_of,
)
from streamcov.checks.shapes.examiner import (
    Assessment,
    Examiner,
    Finding,
    Lesson,
    nothing_found,
    recovery_statistic,
    severity_of,
    severity_without_limit,
)
from streamcov.checks.shapes.filters import Filters, passes
from streamcov.config.settings import Settings
from streamcov.core.statuses import ALERT
from streamcov.engine.kernels.blame import BLAME, DEVIATION
from streamcov.engine.kernels.conformal import DISTANCE, LIMIT
from streamcov.engine.kernels.jit import kernel

CODE = 1


class Cost(NamedTuple):
    widening: float  # of the threshold, by the margin
    # Lags follow a lasting shift within a row or two, so their residual cannot tell of a recovery.
    recovers_by_residual: bool

    def examine(self, evidence: Evidence, filters: Filters, i: int) -> Assessment:
        """The engine's alert stands if the errors that pass the filters are enough for it."""
        cost, threshold = evidence.cost[i], max(evidence.threshold[i], 0.0) * self.widening
        cause, left = _passing(evidence, filters, i) if evidence.status[i] == ALERT else (-1, cost)
        if cause < 0:
            severity = math.sqrt(severity_of(cost, threshold, False))
            return Assessment(
                nothing_found(), severity if is_scored(evidence, i) else math.nan, False
            )

        radius = math.sqrt(threshold)
        radius *= evidence.explanations[i, DEVIATION, cause] if _is_joint(evidence) else 1.0
        finding = _finding(self, evidence, i, cause, radius)
        alerts = left > threshold or (left == cost and self.widening == 1)
        if threshold and left < math.inf:
            severity = severity_of(math.sqrt(max(left, 0.0)), math.sqrt(threshold), alerts)
        else:
            severity = severity_without_limit(finding, alerts)
        return Assessment(finding if alerts else nothing_found(), severity, False)

    def recovery_statistic(self, evidence: Evidence, i: int, check: int, cause: int) -> float:
        is_known = check == CODE and not is_absent(evidence, i, cause)
        return _statistic(self, evidence, i, cause) if is_known else math.nan

    def learn(self, evidence: Evidence, i: int, lesson: Lesson) -> None:
        """The engine learns for it."""


class SignedCost(NamedTuple):
    """The check under the rule conformal, which gives each target a band of its own."""

    cost: Cost

    def examine(self, evidence: Evidence, filters: Filters, i: int) -> Assessment:
        """The engine's alert stands if a target is outside its band, and passes the filters."""
        found, worst = nothing_found(), 0.0 if is_scored(evidence, i) else math.nan
        for j, bounds in enumerate(evidence.bounds[i]):
            size, limit = abs(bounds[DISTANCE]), bounds[LIMIT] * math.sqrt(self.cost.widening)
            if math.isnan(size):
                continue
            finding = _finding(self.cost, evidence, i, j, limit)
            change = bounds[DISTANCE] * unit_of(evidence, i, j)
            alerts = evidence.status[i] == ALERT and size > limit
            alerts = alerts and passes(filters, evidence.key[i], j, change, finding.expected)
            severity = severity_of(size, limit, alerts)
            severity = severity_without_limit(finding, alerts) if size and not limit else severity
            found = finding if alerts and severity > worst else found
            worst = max(worst, severity)
        return Assessment(found, worst, False)

    def recovery_statistic(self, evidence: Evidence, i: int, check: int, cause: int) -> float:
        return recovery_statistic(self.cost, evidence, i, check, cause)

    def learn(self, evidence: Evidence, i: int, lesson: Lesson) -> None:
        """The engine learns for it."""


class CostExaminer(Examiner):
    name = "cost"

    def __init__(self, settings: Settings) -> None:
        model, margin = settings.model, settings.alerts.margin_of("cost")
        is_predicted = model.features or (model.season and not model.lags)
        # The band is ±√threshold, and the margin is a share of its whole width.
        cost = Cost((1 + 2 * margin) ** 2, bool(is_predicted or settings.monitor.is_joint))
        self._cost = SignedCost(cost) if settings.monitor.is_conformal else cost

    @property
    def arrays(self) -> Cost | SignedCost:
        return self._cost


@kernel
def _finding(rules: Cost, evidence: Evidence, i: int, cause: int, radius: float) -> Finding:
    """Describe a column's error. `radius` is its band's, before it is put in the user's units."""
    error, radius = residual(evidence, i, cause), radius * unit_of(evidence, i, cause)
    values = observed(evidence, i, cause), predicted(evidence, i, cause)
    centre = _statistic(rules, evidence, i, cause) - error
    return Finding(CODE, cause, *values, centre, max(radius, abs(error) / 4))


@kernel
def _passing(evidence: Evidence, filters: Filters, i: int) -> tuple[int, float]:
    """Return the worst column that passes the filters, or −1, and the cost that they leave."""
    columns = evidence.explanations.shape[2]
    cause, largest, filtered = -1, -1.0, 0.0
    for j in range(columns):
        if _blame(evidence, i, j) > largest and _passes(evidence, filters, i, j):
            cause, largest = j, _blame(evidence, i, j)
    # Under the joint rule a fault also shows in its neighbours' errors, but less, so those overlap.
    least = largest if _is_joint(evidence) else -1.0
    for j in range(columns):
        if _blame(evidence, i, j) > least and not _passes(evidence, filters, i, j):
            filtered += _blame(evidence, i, j)
    return cause, largest if filtered == math.inf else evidence.cost[i] - filtered


@kernel
def _passes(evidence: Evidence, filters: Filters, i: int, j: int) -> bool:
    return passes(filters, evidence.key[i], j, residual(evidence, i, j), predicted(evidence, i, j))


@kernel
def _blame(evidence: Evidence, i: int, column: int) -> float:
    """Return the part of the cost that this column's error accounts for."""
    if _is_joint(evidence):
        return float(evidence.explanations[i, BLAME, column])
    return (residual(evidence, i, column) / unit_of(evidence, i, column)) ** 2


@kernel
def _statistic(rules: Cost, evidence: Evidence, i: int, column: int) -> float:
    if rules.recovers_by_residual:
        return residual(evidence, i, column)
    return observed(evidence, i, column) - baseline_of(evidence, i, column)


@kernel
def _is_joint(evidence: Evidence) -> bool:
    return len(evidence.explanations[0]) > BLAME


CHECK = ErrorCheck(
    name="cost",
    code=CODE,
    sentence="was {observed}, where {expected} was expected",
    needs_quorum=True,
    examiner=CostExaminer,
)
