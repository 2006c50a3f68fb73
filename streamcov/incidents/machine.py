"""The life of an incident, and the one decision on whether a row is learnt.

An incident opens, gathers alerts, and ends after `close_after` quiet rows. It has recovered if its
cause is back by then, and otherwise the change has been relearned.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.checks import BY_CODE, CHECK_NAMES
from streamcov.checks.shapes.examiner import Assessment, Change, Finding
from streamcov.core.block import Floats
from streamcov.engine.kernels.backlog import LEARN, RELEARN, WITHHOLD
from streamcov.engine.kernels.jit import kernel, shared_kernel
from streamcov.incidents.state import (
    ALERTED,
    LASTING,
    OPENED,
    READINGS,
    RECOVERED,
    RELEARNED,
    UNCHANGED,
    State,
)

BACK_AFTER = 10  # consecutive readings that are as they were expected to be when it opened
SETTLING, LONGEST_RUN = 24, 100  # rows
SUDDEN = 1.5  # a severity that a drift's own alerts seldom reach
_CHECKS = [BY_CODE.get(code) for code in range(len(CHECK_NAMES))]
_NEEDS_QUORUM = tuple(bool(check and check.needs_quorum) for check in _CHECKS)
_IS_A_MEAN = tuple(bool(check and check.overlap) for check in _CHECKS)


class Rules(NamedTuple):
    among: int  # the verdicts within which a quorum's alerts must come
    close_after: int
    hold: bool
    relearn_after: int  # zero for never
    drift_after: int  # in place of `close_after`, for a mean that is not back and may be drifting


class Row(NamedTuple):
    """A row, and the output arrays for the changes that it makes to incidents."""

    key: int
    number: int
    cost: float
    changes: NDArray[np.int8]
    incidents: NDArray[Any]  # as each change left it


@shared_kernel
def follow_readings(
    state: State, rules: Rules, row: Row, assessment: Assessment, statistic: float
) -> int:
    """Apply a verdict to the incident of unusual readings, and return the last change to that.

    `statistic` shows whether the incident's cause is back. It is NaN if this row cannot tell.
    """
    incident, finding = state.incidents[row.key, READINGS], assessment.finding
    state.counts[row.key].verdicts += 1
    if incident.is_open:
        is_elsewhere = _IS_A_MEAN[incident.check] and finding.cause != incident.cause
        may_give_way = rules.drift_after > rules.close_after and (
            is_elsewhere or incident.quiet >= rules.close_after
        )
        if finding.check and finding.cause == incident.cause:
            incident.usual = incident.is_back = 0
        elif not math.isnan(statistic):
            _note_reading(incident, statistic, rules.close_after)
        may_drift = _IS_A_MEAN[incident.check] and not incident.is_back
        if not finding.check and incident.quiet >= (
            rules.drift_after if may_drift else rules.close_after
        ):
            return _end(state, row, READINGS, RECOVERED if incident.is_back else RELEARNED)
        if finding.check and incident.is_back and not _NEEDS_QUORUM[finding.check]:
            _end(state, row, READINGS, RECOVERED)  # this alert is a new fault, of another target
        elif may_give_way and not _IS_A_MEAN[finding.check] and assessment.severity > SUDDEN:
            _end(state, row, READINGS, RELEARNED)  # a sudden fault must not hide in a drift
    if not finding.check:
        return UNCHANGED
    waits = _NEEDS_QUORUM[finding.check] and not _makes_quorum(state, rules, row, assessment)
    if incident.is_open:
        _add_alert(incident, row.number, row.cost, assessment.severity)
    elif not waits:
        _open_readings(state, row, assessment)
        return _tell(row, OPENED, incident)
    return UNCHANGED


@kernel
def decide(state: State, rules: Rules, row: Row, change: int, is_withheld: bool) -> int:
    """Decide whether to learn a row, withhold it, or relearn from the rows that were withheld."""
    incident, counts = state.incidents[row.key, READINGS], state.counts[row.key]
    counts.withheld = counts.withheld + 1 if is_withheld else 0
    if not is_withheld:
        return LEARN
    # If the cause is back and nothing else alerts, there is nothing new to learn.
    is_ending = change == RECOVERED or (incident.is_open and incident.is_back and incident.quiet)
    if change == OPENED or is_ending or not 0 < rules.relearn_after <= counts.withheld:
        return WITHHOLD
    counts.withheld = 0
    if incident.is_open:
        _end(state, row, READINGS, RELEARNED)
    return RELEARN


@shared_kernel
def follow_columns(state: State, rules: Rules, row: Row, outages: Any, observed: Floats) -> int:
    """Apply the raw checks to the columns' incidents, and return the one change that they make.

    A further change waits for the next row.
    """
    slots, change, opened, is_any_out = state.incidents[row.key], UNCHANGED, 0, False
    for j, outage in enumerate(outages):
        if not (outage.check or outage.is_gap or (j < len(observed) and math.isnan(observed[j]))):
            slots[1 + j].joined, slots[1 + j].quiet = 0, slots[1 + j].quiet + 1
    for j, outage in enumerate(outages):
        if outage.check:
            slot, is_any_out = slots[1 + j], True
            slot.joined = slot.joined or _incident_to_join(slots, outages, j)
            if not (slot.joined or change):
                change = _open_outage(state, row, outage, j)
                opened = (1 + j) * (change == OPENED)
            slot.quiet = 0
            if slot.joined:
                slots[slot.joined].severity = max(slots[slot.joined].severity, outage.severity)
    for at in range(1, 1 + len(outages)):
        if slots[at].is_open and is_any_out and not slots[at].quiet:
            _add_alert(slots[at], row.number, row.cost, 0.0)
        if at == opened:
            _tell(row, OPENED, slots[at])
        elif slots[at].is_open and slots[at].quiet >= rules.close_after and not change:
            change = _end(state, row, at, RECOVERED)
            for other in slots:  # one that is still out will open its own
                other.joined *= other.joined != at
    return change


@kernel
def follow_lasting(state: State, row: Row, change: Change, reports_alerts: bool) -> int:
    """Apply a row to the incident of a lasting change, and return the change that it makes."""
    incident = state.incidents[row.key, LASTING]
    was_open = incident.is_open
    if not (change.finding.check and (was_open or change.severity > 1)):
        return UNCHANGED
    if not was_open:
        _begin(incident, change.finding)
    incident.target = change.target
    _keep(incident, change.finding)
    if change.is_back or change.is_learnt:
        return _end(state, row, LASTING, RECOVERED if change.is_back else RELEARNED)
    if change.severity <= 1:
        return UNCHANGED
    _add_alert(incident, row.number, row.cost, change.severity)
    if not was_open:
        _tell(row, OPENED, incident)
    if reports_alerts:
        row.incidents[_report(row, ALERTED, incident)].severity = change.severity
    return UNCHANGED if was_open else OPENED


@kernel
def report_alert(state: State, row: Row, assessment: Assessment) -> None:
    """Report the open incident of readings that this row adds to, as the row would describe it."""
    incident = state.incidents[row.key, READINGS]
    if assessment.finding.check and incident.is_open:
        told = row.incidents[_report(row, ALERTED, incident)]
        told.severity = assessment.severity
        _keep(told, assessment.finding)


@kernel
def report_outage(state: State, row: Row, outages: Any) -> None:
    """Report the incident of the newest outage that goes on at this row."""
    slots, newest = state.incidents[row.key], -1
    for j, outage in enumerate(outages):
        if outage.check and slots[1 + j].joined:
            newest = j if newest < 0 or outage.rows < outages[newest].rows else newest
    if newest >= 0:
        told = row.incidents[_report(row, ALERTED, slots[slots[1 + newest].joined])]
        told.rows = outages[newest].rows


@kernel
def outage_finding(outage: Any, column: int) -> Finding:
    observed, expected = (math.nan, outage.value) if outage.is_gap else (outage.value, math.nan)
    check = outage.check + 0  # the sum has 64 bits, as the check of any other finding has
    return Finding(check, column, observed, expected, math.nan, math.nan)


@kernel
def _note_reading(incident: Any, statistic: float, close_after: int) -> None:
    """Count a row at which the cause does not alert.

    A mean is back only for as long as it stays usual, since it also passes through the usual range
    when a machine stops. It is given SETTLING rows to get there.
    """
    is_usual = abs(statistic - incident.centre) <= incident.tolerance
    incident.usual = min(incident.usual + 1, LONGEST_RUN) if is_usual else 0
    if _IS_A_MEAN[incident.check]:
        incident.is_back = incident.usual >= min(max(close_after - SETTLING, 1), LONGEST_RUN)
    else:
        incident.is_back |= incident.usual >= min(BACK_AFTER, max(2 * (close_after // 3), 1))
    incident.quiet += 1


@kernel
def _makes_quorum(state: State, rules: Rules, row: Row, assessment: Assessment) -> bool:
    """Put an alert in the ring, and return whether the whole ring is recent."""
    ring, counts = state.quorum[row.key], state.counts[row.key]
    alert = ring[counts.alerts % len(ring)]
    alert.verdict, alert.row, alert.cost = counts.verdicts - 1, row.number, row.cost
    alert.severity, alert.is_free = assessment.severity, True
    _keep(alert, assessment.finding)
    counts.alerts += 1
    oldest = ring[counts.alerts % len(ring)]
    return bool(counts.alerts >= len(ring) and alert.verdict - oldest.verdict < rules.among)


@kernel
def _open_readings(state: State, row: Row, assessment: Assessment) -> None:
    """Open the incident. Its costliest alert describes it, since lags soon absorb a fault."""
    incident, ring, worst = state.incidents[row.key, READINGS], state.quorum[row.key], row.cost
    _begin(incident, assessment.finding)
    if not _NEEDS_QUORUM[assessment.finding.check]:
        return _add_alert(incident, row.number, row.cost, assessment.severity)
    for place in range(len(ring)):
        alert = ring[(state.counts[row.key].alerts + place) % len(ring)]
        if alert.is_free:
            _add_alert(incident, alert.row, alert.cost, alert.severity)
        if ring[place].is_free and ring[place].check and ring[place].cost > worst:
            worst = ring[place].cost
            _keep(incident, _kept(ring[place]))


@kernel
def _incident_to_join(slots: Any, outages: Any, j: int) -> int:
    """Return the slot of an open incident that covers a column's outage, or zero."""
    if _is_blamed(slots, j):
        return 0
    if slots[1 + j].is_open:
        return 1 + j
    for other in range(len(outages)):  # columns that went out together are one fault
        if slots[1 + other].joined and abs(outages[other].rows - outages[j].rows) <= 1:
            return int(slots[1 + other].joined)
    return 0


@kernel
def _open_outage(state: State, row: Row, outage: Any, j: int) -> int:
    """Open a column's outage. If it jumped as it failed, that incident goes on as the outage."""
    slots, change = state.incidents[row.key], OPENED
    if _is_blamed(slots, j):
        change = _end(state, row, 1 + j, RECOVERED) if slots[1 + j].is_open else UNCHANGED
        slots[1 + j] = slots[READINGS]
        _free(state, row, READINGS)
        _keep(slots[1 + j], outage_finding(outage, j))
    else:
        _begin(slots[1 + j], outage_finding(outage, j))
    slot = slots[1 + j]
    slot.rows, slot.longest, slot.joined = outage.rows, outage.longest, 1 + j
    slot.began_as_outage = change == OPENED
    return change


@kernel
def _is_blamed(slots: Any, j: int) -> bool:
    return bool(slots[READINGS].is_open and slots[READINGS].cause == j)


@kernel
def _begin(incident: Any, finding: Finding) -> None:
    incident.is_open, incident.alerts, incident.usual, incident.is_back = True, 0, 0, False
    incident.worst_cost, incident.severity = math.nan, 0.0
    _keep(incident, finding)


@kernel
def _add_alert(incident: Any, row: int, cost: float, severity: float) -> None:
    if not incident.alerts:
        incident.first_row = row
    incident.alerts, incident.quiet = incident.alerts + 1, 0
    incident.worst_cost = np.fmax(incident.worst_cost, cost)
    incident.severity = max(incident.severity, severity)


@kernel
def _end(state: State, row: Row, slot: int, reason: int) -> int:
    _free(state, row, slot)
    return _tell(row, reason, state.incidents[row.key, slot])


@kernel
def _free(state: State, row: Row, slot: int) -> None:
    """Free a slot. Earlier alerts still count for a quorum, but cannot join the next incident."""
    state.incidents[row.key, slot].is_open = False
    if slot == READINGS:
        for alert in state.quorum[row.key]:
            alert.is_free = False


@kernel
def _tell(row: Row, change: int, incident: Any) -> int:
    _report(row, change, incident)
    return change


@kernel
def _report(row: Row, change: int, incident: Any) -> int:
    """Write a change at the row's first free place, and return that."""
    place = 0
    while row.changes[place]:
        place += 1
    row.changes[place], row.incidents[place] = change, incident
    return place


@kernel
def _keep(kept: Any, finding: Finding) -> None:
    kept.check, kept.cause, kept.observed, kept.expected, kept.centre, kept.tolerance = finding


@kernel
def _kept(alert: Any) -> Any:
    return alert.check, alert.cause, alert.observed, alert.expected, alert.centre, alert.tolerance
