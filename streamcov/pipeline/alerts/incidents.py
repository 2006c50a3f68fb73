"""Groups a stream's alerts into incidents, so that one fault is one thing to act on.

A stream has at most one incident of unusual readings. A channel that is out has one of its own, so
that a dead sensor does not hide the next fault.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.alerts import COST, LEVEL, NOISE, SEASON, IncidentSettings
from streamcov.engine.kernels.jit import kernel
from streamcov.pipeline.alerts.evidence import Finding
from streamcov.prepare.stage import ArrayState
from streamcov.records.block import Integers

UNCHANGED, OPENED, RECOVERED, RELEARNED, ENDED = range(5)  # the last by an operator
# A row can close an incident for another to take its place, and change one of each kind.
SUPERSEDED, READINGS, CHANNEL = range(3)
BACK_AFTER = 10  # readings in a row that are as they were expected to be when it opened

# A saved state is padded with zeros, so a new field goes last.
INCIDENT = np.dtype(
    [
        *(("first_row", "i8"), ("alerts", "i8"), ("worst_cost", "f8")),
        *(("check", "i8"), ("cause", "i8"), ("observed", "f8"), ("expected", "f8")),
        *(("rows", "i8"), ("longest", "i8")),  # an outage's length, and the longest run before it
    ]
)
PROGRESS = np.dtype(
    [
        ("verdicts", "i8"),
        ("alerts", "i8"),
        ("last_alert", "i8"),  # as a number of verdicts, from 0
        ("since", "i8"),  # the first verdict after the last incident
        ("is_open", "i8"),
        *(("centre", "f8"), ("tolerance", "f8")),  # of the finding that opened it
        *(("usual", "i8"), ("is_back", "i8")),  # readings in a row within it, since the last alert
        ("withheld", "i8"),  # rows in a row that were not learnt
    ]
)
RECENT_ALERT = np.dtype([("verdict", "i8"), ("row", "i8"), ("cost", "f8")])
FINDING = np.dtype([(name, "f8") for name in Finding._fields])


class State(NamedTuple):
    progress: NDArray[Any]
    latest: NDArray[Any]  # the open incident, or else the last
    recent: NDArray[Any]  # [key, slot]: as many of the last cost alerts as open one, in a ring
    findings: NDArray[Any]  # of those alerts


class Incidents(ArrayState[State]):
    name = "incidents"

    def __init__(self, settings: IncidentSettings) -> None:
        recent = np.zeros((0, settings.quorum[0]), RECENT_ALERT)
        findings = np.zeros(recent.shape, FINDING)
        super().__init__(State(np.zeros(0, PROGRESS), np.zeros(0, INCIDENT), recent, findings))

    def inherit(self, old: Self, keys: Integers) -> None:
        """Under another quorum, the alerts towards one are counted afresh."""
        if self.state.recent.shape[1] == old.state.recent.shape[1]:
            return super().inherit(old, keys)
        for ours, theirs in zip(self.state[:2], old.state[:2], strict=True):
            ours[keys] = theirs[keys]
        self.state.progress["alerts"][keys] = 0

    def open_ones(self, keys: Integers) -> list[tuple[int, np.void]]:
        state = self.state
        return [
            (key, state.latest[key]) for key in keys[state.progress["is_open"][keys] > 0].tolist()
        ]


class Changes(NamedTuple):
    """What happened at each row of a block, in each lane from SUPERSEDED to CHANNEL."""

    kind: NDArray[np.int8]
    incident: NDArray[Any]  # written only where it changed

    @classmethod
    def empty(cls, rows: int, lanes: int) -> Self:
        return cls(np.zeros((rows, lanes), np.int8), np.empty((rows, lanes), INCIDENT))


@kernel
def note_alert(state: State, key: int, finding: Finding, row: int, cost: float, among: int) -> bool:
    """Returns whether it opens an incident. Only the `cost` check waits for a quorum."""
    progress, incident, recent = state.progress[key], state.latest[key], state.recent[key]
    progress.last_alert, has_quorum = progress.verdicts, False
    if finding.check == COST:
        alert = recent[progress.alerts % len(recent)]
        alert.verdict, alert.row, alert.cost = progress.verdicts, row, cost
        _keep(state.findings[key, progress.alerts % len(recent)], finding)
        progress.alerts += 1
        oldest = recent[progress.alerts % len(recent)]
        has_quorum = progress.alerts >= len(recent) and progress.verdicts - oldest.verdict < among
    if progress.is_open:
        add_alert(incident, row, cost)
        return False
    if finding.check == COST and not has_quorum:
        return False
    if has_quorum:
        finding = _worst(state, key, finding, cost)
    progress.usual = progress.is_back = 0
    progress.is_open, progress.centre, progress.tolerance = 1, finding.centre, finding.tolerance
    begin(incident, finding)
    if finding.check != COST:
        add_alert(incident, row, cost)
    for slot in range(progress.alerts, progress.alerts + len(recent) * has_quorum):
        alert = recent[slot % len(recent)]
        if alert.verdict >= progress.since:  # or else it was part of the last incident
            add_alert(incident, alert.row, alert.cost)
    return True


@kernel
def _keep(kept: Any, finding: Finding) -> None:
    kept.check, kept.cause, kept.observed, kept.expected, kept.centre, kept.tolerance = finding


@kernel
def _worst(state: State, key: int, finding: Finding, cost: float) -> Finding:
    """Of a quorum's alerts. By the last of them, lags may have followed the fault."""
    for slot in range(state.recent.shape[1]):
        alert, its = state.recent[key, slot], state.findings[key, slot]
        if its.check and alert.verdict >= state.progress[key].since and alert.cost > cost:
            numbers = its.observed, its.expected, its.centre, its.tolerance
            finding, cost = Finding(COST, int(its.cause), *numbers), alert.cost
    return finding


@kernel
def note_reading(progress: Any, check: int, gauge: float, close_after: int) -> None:
    """Take the gauge of an open incident's cause, at a row where that does not alert."""
    progress.usual = progress.usual + 1 if abs(gauge - progress.centre) <= progress.tolerance else 0
    is_a_mean = check in (LEVEL, SEASON, NOISE)  # and so speaks for many readings
    needed = 1 if is_a_mean else min(BACK_AFTER, max(2 * (close_after // 3), 1))
    progress.is_back |= progress.usual >= needed


@kernel
def close(progress: Any) -> None:
    progress.is_open, progress.since = 0, progress.verdicts + 1


@kernel
def begin(incident: Any, finding: Finding) -> None:
    incident.alerts, incident.worst_cost = 0, math.nan
    incident.check, incident.cause = finding.check, finding.cause
    incident.observed, incident.expected = finding.observed, finding.expected


@kernel
def add_alert(incident: Any, row: int, cost: float) -> None:
    if not incident.alerts:
        incident.first_row = row
    incident.alerts += 1
    if cost > incident.worst_cost or math.isnan(incident.worst_cost):
        incident.worst_cost = cost
