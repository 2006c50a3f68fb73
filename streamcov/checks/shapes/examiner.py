"""How checks run inside the engine's loop, and how they say what they found."""

import abc
import math
from typing import Any, NamedTuple

import numpy as np

from streamcov.checks.shapes.evidence import Evidence
from streamcov.checks.shapes.filters import Filters
from streamcov.core.stage import Stateful
from streamcov.engine.kernels.jit import kernel, polymorphic

NO_CHECK = 0
LEAST_ALERT, MOST_SEVERE = math.nextafter(1, 2), 1e100  # the severities that an alert can have


class Finding(NamedTuple):
    """Why a row alerts."""

    check: int
    cause: int  # the column most to blame: a target, or under the joint rule also a feature
    observed: float  # in the user's units
    expected: float
    # The cause is back when the check's statistic is again within `tolerance` of `centre`.
    centre: float
    tolerance: float


class Assessment(NamedTuple):
    finding: Finding
    severity: float  # NaN if the row could not be judged
    is_rejected: bool  # whether it is too far out to be learnt


class Examiner(Stateful, abc.ABC):
    """The state and the rules of checks that run in the loop."""

    @property
    @abc.abstractmethod
    def arrays(self) -> Any:
        """Return a named tuple with the methods `examine`, `recovery_statistic` and `learn`."""


@polymorphic
def examine(checks: Any, evidence: Evidence, filters: Filters, i: int) -> Assessment:
    """Judge row i."""
    raise NotImplementedError


@polymorphic
def recovery_statistic(checks: Any, evidence: Evidence, i: int, check: int, cause: int) -> float:
    """Return the number to compare with the centre of an earlier finding, or NaN if unknown."""
    raise NotImplementedError


@polymorphic
def learn(checks: Any, evidence: Evidence, i: int, lesson: "Lesson") -> None:
    """Take row i into the checks' state, as far as the lesson allows."""
    raise NotImplementedError


class Lesson(NamedTuple):
    is_rejected: bool  # by `reject_above`, or as wild
    is_wild: bool
    is_held: bool  # by `hold`
    is_in_incident: bool
    relearns: bool  # whether a lasting change is now to be taken as normal


class Change(NamedTuple):
    """What is known at one row of a lasting change. A stream has at most one at a time."""

    finding: Finding  # its `centre` and `tolerance` are the time and the row at which it began
    target: int
    severity: float  # of this row
    is_back: bool  # whether it has been undone
    is_learnt: bool  # or is now taken as normal


@polymorphic
def follow_change(check: Any, evidence: Evidence, i: int, lesson: Lesson) -> Change:
    """Judge row i, and take it into the state of a check that has its own incident."""
    raise NotImplementedError


class Both(NamedTuple):
    """Two examiners' arrays as one. If both find something, the first is told."""

    first: Any
    second: Any

    def examine(self, evidence: Evidence, filters: Filters, i: int) -> Assessment:
        one = examine(self.first, evidence, filters, i)
        other = examine(self.second, evidence, filters, i)
        finding = one.finding if one.finding.check else other.finding
        severity = np.fmax(one.severity, other.severity)
        return Assessment(finding, severity, one.is_rejected or other.is_rejected)

    def recovery_statistic(self, evidence: Evidence, i: int, check: int, cause: int) -> float:
        found = recovery_statistic(self.first, evidence, i, check, cause)
        if math.isnan(found):
            return recovery_statistic(self.second, evidence, i, check, cause)
        return found

    def learn(self, evidence: Evidence, i: int, lesson: Lesson) -> None:
        learn(self.first, evidence, i, lesson)
        learn(self.second, evidence, i, lesson)


@kernel
def nothing_found() -> Finding:
    return Finding(NO_CHECK, 0, math.nan, math.nan, math.nan, math.nan)


@kernel
def severity_of(distance: float, limit: float, alerts: bool) -> float:
    """Return distance ÷ limit, made finite, and over 1 exactly if the row alerts."""
    ratio = distance / limit if distance > 0 and limit < math.inf else 0.0
    return min(max(ratio, LEAST_ALERT), MOST_SEVERE) if alerts else min(ratio, 1.0)


@kernel
def severity_without_limit(finding: Finding, alerts: bool) -> float:
    """Measure against 1% of the expected value, as for a stream that has never moved."""
    limit = abs(finding.expected) / 100 or 1.0
    return severity_of(abs(finding.observed - finding.expected), limit, alerts)
