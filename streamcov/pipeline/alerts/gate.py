"""What happens to each row between its verdict and its learning: checks, filters and incidents."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.alerts import COST, NO_CHECK
from streamcov.config.settings import Settings
from streamcov.engine.kernels.backlog import LEARN, RELEARN, WITHHOLD
from streamcov.engine.kernels.jit import callback, kernel
from streamcov.engine.kernels.loop import Gate, Results
from streamcov.engine.kernels.pinned import pin
from streamcov.engine.results import ALERT, BLIND, OK, SKIPPED, WARMUP
from streamcov.pipeline.alerts import channels, checks, incidents
from streamcov.pipeline.alerts.evidence import (
    Evidence,
    Finding,
    cost_finding,
    cost_gauge,
)
from streamcov.pipeline.alerts.filters import Filters, filters_for
from streamcov.pipeline.alerts.incidents import (
    CHANNEL,
    OPENED,
    READINGS,
    RECOVERED,
    RELEARNED,
    SUPERSEDED,
    UNCHANGED,
    Changes,
)
from streamcov.pipeline.keys import Keys
from streamcov.prepare.stage import Stateful
from streamcov.records.block import Block, Flags


class Outcomes(NamedTuple):
    """Of each row of a block."""

    check: NDArray[np.int8]
    cause: NDArray[np.int32]
    incident: Flags
    unlearnt: Flags
    changes: Changes

    @classmethod
    def empty(cls, rows: int, lanes: int = CHANNEL) -> Self:
        columns = (np.zeros(rows, kind) for kind in (np.int8, np.int32, bool, bool))
        return cls._make((*columns, Changes.empty(rows, lanes)))

    def select(self, rows: Flags) -> Self:
        columns = self.check, self.cause, self.incident, self.unlearnt
        changes = Changes._make(column[rows] for column in self.changes)
        return type(self)._make((*(column[rows] for column in columns), changes))


class Rules(NamedTuple):
    uses_cost: bool
    has_bands: bool
    cost_margin: float
    by_residual: bool
    among: int
    close_after: int
    hold: bool
    relearn_after: int  # zero for never


class Context(NamedTuple):
    evidence: Evidence
    filters: Filters
    rules: Rules
    bands: checks.Checks | None
    incidents: incidents.State
    channels: channels.State | None
    outcomes: Outcomes


class Alerts:
    """The model must name its targets."""

    def __init__(self, settings: Settings, its_incidents: incidents.Incidents, keys: Keys) -> None:
        model, alerts, opening = settings.model, settings.alerts, settings.incidents
        self._incidents, self._filters = its_incidents, filters_for(settings, keys)
        self._bands = checks.BandChecks(settings) if alerts.band_checks else None
        columns = len(model.targets + model.features)
        self.channels = channels.ChannelIncidents(columns) if alerts.finds_outages else None
        self._rules = Rules(
            uses_cost="cost" in alerts.checks,
            has_bands=self._bands is not None,
            cost_margin=alerts.margin_of("cost"),
            by_residual=bool(model.features or (model.season and not model.lags))
            or settings.monitor.is_joint,
            among=opening.quorum[1],
            close_after=min(opening.close_after, 2**62),
            hold=opening.hold,
            relearn_after=min(settings.monitor.relearn_after or 0, 2**62),
        )

    @property
    def stages(self) -> list[Stateful]:
        return [stage for stage in (self._bands, self.channels) if stage]

    def outcomes(self, rows: int) -> Outcomes:
        return Outcomes.empty(rows, CHANNEL + bool(self.channels))

    def gate(self, block: Block, outcomes: Outcomes, results: Results) -> Gate:
        """It follows the verdicts in `results`, settles their status, and fills `outcomes`."""
        bands = self._bands.arrays if self._bands else None
        outages = self.channels.state if self.channels else None
        states = bands, self._incidents.state, outages
        evidence = Evidence.of(block, results)
        context = pin(Context(evidence, self._filters(block.key), self._rules, *states, outcomes))
        return Gate(_decide(context, (bands is None, outages is None)), context)


@callback
def _decide(context: Context, i: int, fate: int) -> int:
    """Take row i's verdict, and the fate that the engine proposes for the row."""
    evidence, rules, outcomes = context.evidence, context.rules, context.outcomes
    if len(evidence.repeated) and evidence.repeated[i]:
        return LEARN
    key, status = evidence.key[i], evidence.status[i]
    is_scored = status != WARMUP and status != SKIPPED

    found, standing = checks.examine(context.bands, evidence, context.filters, i)
    is_judged = is_scored and (rules.uses_cost or not rules.has_bands)
    is_judged |= standing > checks.UNJUDGED
    if found.check == NO_CHECK and rules.uses_cost:
        found = cost_finding(evidence, context.filters, i, rules.cost_margin, rules.by_residual)
    progress, gauge = context.incidents.progress[key], _gauge(context, i)
    change = _follow_readings(context, i, found, gauge) if is_judged else UNCHANGED

    is_held = rules.hold and progress.is_open and change in (UNCHANGED, OPENED)
    is_rejected = fate != LEARN or standing == checks.FAR
    if is_scored or is_judged:
        goes_on = progress.withheld > 0 and math.isnan(gauge)  # the faulty target has no value
        fate = _fate(progress, is_held or is_rejected or goes_on, change, rules.relearn_after)
    _teach_bands(context, i, is_held, is_rejected and standing > checks.INSIDE, fate)
    if fate == RELEARN and progress.is_open:
        change = RELEARNED
    if change != UNCHANGED:
        outcomes.changes.kind[i, READINGS] = change
        outcomes.changes.incident[i, READINGS] = context.incidents.latest[key]
        if change != OPENED:
            incidents.close(progress)
    outage, is_out = channels.follow(
        context.channels, context.incidents, evidence, i, rules.close_after, outcomes.changes
    )
    progress.verdicts += is_judged

    if found.check == NO_CHECK or (outcomes.changes.kind[i, -1] == OPENED and change != OPENED):
        found = outage
    if found.check != NO_CHECK:
        evidence.status[i], outcomes.check[i], outcomes.cause[i] = ALERT, found.check, found.cause
    elif not (status == BLIND and rules.uses_cost) and (is_judged or is_scored):
        evidence.status[i] = OK if is_judged else WARMUP
    outcomes.incident[i] = progress.is_open or is_out
    outcomes.unlearnt[i] = fate != LEARN
    return fate


@kernel
def _gauge(context: Context, i: int) -> float:
    """Where the cause of the open incident stands, by the check that opened it. NaN if unknown."""
    evidence, key = context.evidence, context.evidence.key[i]
    check, cause = context.incidents.latest[key].check, context.incidents.latest[key].cause
    if not context.incidents.progress[key].is_open or check == NO_CHECK:
        return 0.0
    if check != COST:
        return checks.gauge(context.bands, key, cause, check)
    if cause < evidence.absent.shape[1] and evidence.absent[i, cause]:
        return math.nan
    return cost_gauge(evidence, i, cause, context.rules.by_residual)


@kernel
def _follow_readings(context: Context, i: int, found: Finding, gauge: float) -> int:
    """The change that a verdict makes to the stream's incident of unusual readings."""
    evidence, rules, state = context.evidence, context.rules, context.incidents
    key, changes = evidence.key[i], context.outcomes.changes
    progress, alerts = state.progress[key], found.check != NO_CHECK
    if progress.is_open:
        if alerts and found.cause == state.latest[key].cause:
            progress.usual = progress.is_back = 0
        elif math.isnan(gauge):  # a row with no news of the cause does not bring the end nearer
            progress.last_alert += 1
        else:
            incidents.note_reading(progress, state.latest[key].check, gauge, rules.close_after)
        if progress.is_back and alerts and found.check != COST:  # a new fault, of another target
            changes.kind[i, SUPERSEDED] = RECOVERED
            changes.incident[i, SUPERSEDED] = state.latest[key]
            incidents.close(progress)
    if alerts:
        row, cost = evidence.row[i], evidence.cost[i]
        opens = incidents.note_alert(state, key, found, row, cost, rules.among)
        return OPENED if opens else UNCHANGED
    if progress.is_open and progress.verdicts - progress.last_alert >= rules.close_after:
        return RECOVERED if progress.is_back else RELEARNED
    return UNCHANGED


@kernel
def _teach_bands(context: Context, i: int, is_held: bool, is_rejected: bool, fate: int) -> None:
    """Bands keep a row that fits them even if the engine rejects it, or they would lose a tail."""
    if not is_rejected:
        checks.remember(context.bands, context.evidence, i)
    if not (is_rejected or is_held):
        checks.learn(context.bands, context.evidence.key[i])
    if fate == RELEARN:
        checks.relearn(context.bands, context.evidence.key[i])


@kernel
def _fate(progress: Any, is_withheld: bool, change: int, relearn_after: int) -> int:
    """Rows that `hold` keeps out count towards `relearn_after`, as rejected ones do."""
    progress.withheld = progress.withheld + 1 if is_withheld else 0
    if not is_withheld:
        return LEARN
    # If the cause is back and nothing else alerts, there is nothing new to learn.
    is_ending = progress.is_open and progress.is_back and progress.last_alert < progress.verdicts
    if change == OPENED or is_ending or not 0 < relearn_after <= progress.withheld:
        return WITHHOLD
    progress.withheld = 0
    return RELEARN
