"""What happens to each row between its verdict and its learning: checks, incidents, a decision."""

import functools
import math
from itertools import repeat
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from streamcov.checks import ERROR_CHECKS
from streamcov.checks.shapes.evidence import NO_BAND, Evidence, has_wild_value, is_scored
from streamcov.checks.shapes.examiner import (
    Assessment,
    Both,
    Examiner,
    Finding,
    Lesson,
    examine,
    follow_change,
    learn,
    nothing_found,
    recovery_statistic,
)
from streamcov.checks.shapes.filters import Filters, StreamFilters
from streamcov.checks.stages.bands import BandExaminer
from streamcov.config.settings import Settings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.statuses import ALERT, BLIND, OK, SKIPPED, WARMUP
from streamcov.engine.kernels.backlog import DISCARD, LEARN, RELEARN, WITHHOLD
from streamcov.engine.kernels.jit import callback, cell, kernel
from streamcov.engine.kernels.loop import Extras, Gate, Results
from streamcov.engine.kernels.pinned import in_place, pin
from streamcov.incidents.machine import (
    Row,
    Rules,
    decide,
    follow_columns,
    follow_lasting,
    follow_readings,
    outage_finding,
    report_alert,
    report_outage,
)
from streamcov.incidents.state import INCIDENT, OPENED, READINGS, UNCHANGED, Incidents, State

DRIFT = 10  # beside `surprise`, a drift's incident waits so many times as long for its next alert
# At one row an incident ends, another takes its slot, and a column's and a lasting one change.
MOST_CHANGES = 4
MOST_ALERTS = 3  # incidents that paging hears of at one row


class Outcomes(NamedTuple):
    """What the gate made of each row of a block. `VerdictBlock` describes the first six."""

    check: NDArray[np.int8]
    cause: NDArray[np.int32]
    severity: Floats
    opened: NDArray[np.int8]
    incident: Flags
    unlearnt: Flags
    changes: NDArray[np.int8]  # [row, place]
    incidents: NDArray[Any]  # the same, and written only where there is a change

    @classmethod
    def empty(cls, rows: int, is_paged: bool = False) -> Self:
        columns = map(np.zeros, repeat(rows), (np.int8, np.int32, float, np.int8, bool, bool))
        places = rows, MOST_CHANGES + MOST_ALERTS * is_paged
        return cls._make((*columns, np.zeros(places, np.int8), np.empty(places, INCIDENT)))


class Setup(NamedTuple):
    """The part of the gate's context that does not change from block to block."""

    checks: Any
    lasting: Any  # the check that has its own incident, or None
    filters: Filters
    rules: Rules
    incidents: State
    can_be_blind: bool
    by_clock: bool  # whether `surprise` is on, which serves fast readings as it does slow ones


@in_place
class Context(NamedTuple):
    evidence: Evidence
    outcomes: Outcomes
    setup: Setup


class Unexamined(NamedTuple):
    """Stands in for the examiners if only raw checks are on, so that the engine's warm-up holds."""

    def examine(self, evidence: Evidence, filters: Filters, i: int) -> Assessment:
        return Assessment(nothing_found(), 0.0 if is_scored(evidence, i) else math.nan, False)

    def recovery_statistic(self, evidence: Evidence, i: int, check: int, cause: int) -> float:
        return math.nan

    def learn(self, evidence: Evidence, i: int, lesson: Lesson) -> None:
        """There is nothing to learn."""


class IncidentGate:
    """Builds the engine's callback for each row, from settings that name their targets."""

    def __init__(self, settings: Settings, filters: StreamFilters, incidents: Incidents) -> None:
        on, opening = settings.alerts.checks, settings.incidents
        chosen = [check for check in ERROR_CHECKS if check.name in on]
        errors = [check for check in chosen if not check.has_own_incident]
        self._lasting = [check.examiner(settings) for check in chosen if check.has_own_incident]
        # If several find something, a message names the first, so that of the shown band leads.
        self._of_readings: list[Examiner] = [
            *(check.examiner(settings) for check in errors if check.has_own_band),
            *([BandExaminer(settings)] if settings.alerts.band_checks else []),
            *(check.examiner(settings) for check in errors if not check.has_own_band),
        ]
        self.examiners = self._of_readings + self._lasting
        self._filters, self._incidents = filters, incidents
        self._flags = "cost" in on, "surprise" in on
        self._has_own_band = any(check.has_own_band for check in errors)
        relearn_after = min(settings.monitor.relearn_after or 0, 2**62)
        close_after = min(opening.close_after, 2**62)
        drift_after = min(close_after * (DRIFT if "surprise" in on else 1), 2**62)
        self._rules = Rules(
            opening.quorum[1], close_after, opening.hold, relearn_after, drift_after
        )
        self._gate, self._pinned_for = Gate(cell(), cell()), cast(State | None, None)

    def signs(self, keys: Integers) -> NDArray[np.int8]:
        """Look up these streams' filters, and return all streams' directions, by key and target."""
        self._filters.look_up(keys)
        return self._filters.state.sign

    def context(
        self, block: Block, results: Results, extras: Extras, outcomes: Outcomes
    ) -> Context:
        """Return what the gate needs to settle one block's statuses, and to fill `outcomes`."""
        if self._pinned_for is not self._incidents.state:  # all the stages' arrays grow together
            self._pinned_for, filters = self._incidents.state, self._filters.state
            checks = functools.reduce(Both, [e.arrays for e in self._of_readings] or [Unexamined()])
            lasting = self._lasting[0].arrays if self._lasting else None
            self._setup: Any = pin(
                Setup(checks, lasting, filters, self._rules, self._pinned_for, *self._flags)
            )
        band = NO_BAND
        if self._has_own_band:
            band = np.full(block.y.shape, np.nan), np.full(block.y.shape, np.nan)
        return Context(Evidence.of(block, results, extras, band), outcomes, self._setup)

    def open(self, context: Context) -> Gate:
        """Return the gate for the engine. The caller must keep `context` alive meanwhile."""
        self._gate.context[0] = id(context)
        if not self._gate.function.item():
            self._gate.function[0] = _pass_row(context)
        return self._gate


@callback
def _pass_row(context: Context, i: int, proposal: int) -> int:
    """Take row i's verdict and what the engine proposes to do with it, and return the decision."""
    evidence, outcomes, setup = context.evidence, context.outcomes, context.setup
    if len(evidence.repeated) and evidence.repeated[i]:
        return LEARN
    key, state, rules = evidence.key[i], setup.incidents, setup.rules
    row = Row(key, evidence.row[i], evidence.cost[i], outcomes.changes[i], outcomes.incidents[i])

    assessment = examine(setup.checks, evidence, setup.filters, i)
    is_judged = not math.isnan(assessment.severity)  # by a check; `is_scored` is by the engine
    statistic = _cause_statistic(context, i)
    change = follow_readings(state, rules, row, assessment, statistic) if is_judged else UNCHANGED

    is_wild, incident = has_wild_value(evidence, i), state.incidents[key, READINGS]
    is_rejected = proposal != LEARN or assessment.is_rejected or is_wild
    is_held, decision = rules.hold and incident.is_open, LEARN
    if is_judged or is_scored(evidence, i):
        goes_on = state.counts[key].withheld > 0 and math.isnan(statistic)  # the cause has no value
        is_withheld, decision = is_rejected or is_held or goes_on, WITHHOLD
        if not is_withheld or _counts_towards_relearning(context, i, is_wild):
            decision = decide(state, rules, row, change, is_withheld)
    lesson = Lesson(is_rejected, is_wild, is_held, incident.is_open, decision == RELEARN)
    learn(setup.checks, evidence, i, lesson)

    finding, severity = assessment.finding, assessment.severity
    finding, severity = _with_lasting(setup.lasting, context, i, row, lesson, finding, severity)
    if len(evidence.outages):
        opens = follow_columns(state, rules, row, evidence.outages[i], evidence.observed[i])
        outage, worst = _newest_outage(evidence.outages[i])
        if not finding.check or (opens == OPENED and change != OPENED):
            finding = outage
        severity = np.fmax(severity, worst)
    if len(row.changes) > MOST_CHANGES:  # there is room for these only under paging
        report_alert(state, row, assessment)
        if len(evidence.outages):
            report_outage(state, row, evidence.outages[i])
    _write_row(context, i, finding, severity, is_judged)
    outcomes.unlearnt[i] = decision != LEARN
    return DISCARD if is_wild and decision != RELEARN else decision


@kernel
def _with_lasting(
    check: Any, context: Context, i: int, row: Row, lesson: Lesson, found: Finding, severity: float
) -> tuple[Finding, float]:
    """Follow any lasting change, and return the row's finding and severity in the light of it."""
    if check is None or not is_scored(context.evidence, i):
        return found, severity
    change = follow_change(check, context.evidence, i, lesson)
    told = follow_lasting(context.setup.incidents, row, change, len(row.changes) > MOST_CHANGES)
    is_named = told == OPENED or (change.severity > 1 and not found.check)
    return change.finding if is_named else found, np.fmax(severity, change.severity)


@kernel
def _counts_towards_relearning(context: Context, i: int, is_wild: bool) -> bool:
    """A wild row cannot start a relearning. With a clock, only one row a minute counts."""
    counts, clock = context.setup.incidents.counts[context.evidence.key[i]], context.evidence.clock
    if is_wild and 0 < context.setup.rules.relearn_after <= counts.withheld + 1:
        return False
    if not (context.setup.by_clock and len(clock)):
        return True
    minute, counts.minute = counts.minute, clock[i] // 60
    return bool(not counts.withheld or minute != counts.minute)


@kernel
def _cause_statistic(context: Context, i: int) -> float:
    """Return the recovery statistic of the open incident's cause, or zero if none is open."""
    incident = context.setup.incidents.incidents[context.evidence.key[i], READINGS]
    if not (incident.is_open and incident.check):  # version 0.1 saved no check
        return 0.0
    checks = context.setup.checks
    return recovery_statistic(checks, context.evidence, i, incident.check, incident.cause)


@kernel
def _newest_outage(outages: Any) -> tuple[Finding, float]:
    """Return the outage that began last, and the worst severity of any column's run."""
    found, shortest, worst = nothing_found(), 2**31, 0.0
    for j, outage in enumerate(outages):
        worst = max(worst, outage.severity)
        if 0 < outage.rows < shortest:
            found, shortest = outage_finding(outage, j), outage.rows
    return found, worst


@kernel
def _write_row(
    context: Context, i: int, finding: Finding, severity: float, is_judged: bool
) -> None:
    evidence, outcomes, status = context.evidence, context.outcomes, context.evidence.status[i]
    if finding.check:
        status, outcomes.check[i], outcomes.cause[i] = ALERT, finding.check, finding.cause
    elif evidence.bad[i]:
        status = SKIPPED
    elif not (status == BLIND and context.setup.can_be_blind):
        status = OK if is_judged else WARMUP if is_scored(evidence, i) else status
    evidence.status[i] = status
    outcomes.severity[i] = math.nan if status in (WARMUP, SKIPPED) else severity
    for change in outcomes.changes[i]:
        outcomes.opened[i] += change == OPENED
    for incident in context.setup.incidents.incidents[evidence.key[i]]:
        outcomes.incident[i] |= incident.is_open
