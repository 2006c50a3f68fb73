"""The engine as a stage: prepared rows in, verdicts out."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from streamcov.checks.shapes.evidence import Evidence
from streamcov.config.settings import Settings
from streamcov.core.block import CUT_SHORT, RESTING, Block
from streamcov.core.stage import Stage
from streamcov.core.statuses import IDLE, SKIPPED, WARMUP
from streamcov.core.verdicts import Notes, VerdictBlock
from streamcov.engine.kernels.blame import BLAME, DEVIATION, IMPLIED
from streamcov.engine.kernels.loop import Extras, Results
from streamcov.engine.monitors import NO_EXTRAS
from streamcov.incidents.gate import IncidentGate, Outcomes
from streamcov.incidents.messages import Describe
from streamcov.incidents.state import ALERTED
from streamcov.overlap import usable_cores
from streamcov.pipeline.coefficients import Coefficients
from streamcov.pipeline.quantiles import quantile_names, with_bounds
from streamcov.prepare.fits import Fits


class Detector(Fits, Stage[Block, VerdictBlock]):
    """Its gate sees each verdict before the row is learnt. The model must name its targets."""

    name = "detector"

    def __init__(self, settings: Settings, gate: IncidentGate, describe: Describe) -> None:
        model, threads = settings.model, settings.limits.threads or usable_cores()
        super().__init__(model, settings.monitor, len(model.targets), settings.is_separate, threads)
        self._gate, self._describe, self._is_paged = gate, describe, settings.paging.is_on
        self._coefficients = Coefficients(settings) if settings.publish.coefficients else None
        self._uses_coefficients = settings.uses_coefficients
        self.terms = self._coefficients.names if self._coefficients else ()
        self._quantile_names = quantile_names(settings.monitor)

    def process(self, block: Block) -> VerdictBlock:
        results, extras = self.monitors.results_for(rows := len(block)), self._extras_for(block)
        outcomes = Outcomes.empty(rows, self._is_paged)
        context = self._gate.context(block, results, extras, outcomes)
        self.update(block, results, self._gate.open(context), extras)
        if (
            block.lacks is not None and block.lacks.any()
        ):  # marked bad only so the engine skips them
            results.status[block.lacks == RESTING] = IDLE
            results.status[(block.lacks == CUT_SHORT) & (results.status == SKIPPED)] = WARMUP
        verdicts = _verdicts(block, results, outcomes, self._model.targets + self._model.features)
        verdicts = self._with_options(verdicts, block, context.evidence)
        if block.repeated is not None and np.count_nonzero(block.repeated):
            verdicts = verdicts.select(new := ~block.repeated)
            outcomes = Outcomes._make(column[new] for column in outcomes)
        if np.count_nonzero(outcomes.changes):
            verdicts = verdicts.replace(notes=tuple(self._notes(outcomes)))
        return verdicts

    def _extras_for(self, block: Block) -> Extras:
        fits = NO_EXTRAS.coefficients
        if self._uses_coefficients:
            fits = self.monitors.coefficients_for(len(block), with_errors=bool(self._coefficients))
        return Extras(self._gate.signs(block.key), self.monitors.bounds_for(len(block)), fits)

    def _with_options(self, verdicts: VerdictBlock, block: Block, seen: Evidence) -> VerdictBlock:
        """Add the columns that only some settings give."""
        if self._monitor.has_knots:
            is_band = self._monitor.is_conformal
            verdicts = with_bounds(verdicts, seen.bounds, self._quantile_names, is_band)
        if seen.lower.shape[1]:
            verdicts = verdicts.replace(lower=seen.lower, upper=seen.upper)
        if self._model.volatility:
            deviation = np.where(np.isnan(verdicts.predicted), np.nan, verdicts.unit)
            verdicts = verdicts.replace(deviation=deviation)
        if terms := self._coefficients:
            values, errors = (terms.of(part, block) for part in seen.coefficients.swapaxes(0, 1))
            verdicts = verdicts.replace(
                coefficients=values, standard_errors=errors, terms=terms.names
            )
        return verdicts

    def _notes(self, outcomes: Outcomes) -> Iterator[Notes]:
        kinds: tuple[Literal["incident", "progress"], ...] = "incident", "progress"
        is_progress = outcomes.changes == ALERTED
        for kind, told in zip(kinds, (outcomes.changes * ~is_progress, is_progress), strict=True):
            if len((places := told.nonzero())[0]):
                changes = outcomes.changes[places].tolist(), outcomes.incidents[places]
                yield Notes(kind, places[0], partial(map, self._describe, *changes))


def all_skipped(block: Block) -> VerdictBlock:
    """Return the verdicts on records that come before any target is known."""
    results, outcomes = Results.empty(len(block), (1, 1, 0)), Outcomes.empty(len(block))
    results.status[:] = SKIPPED
    for numbers in (results.cost, results.threshold, results.p_value, outcomes.severity):
        numbers[:] = np.nan
    return _verdicts(block, results, outcomes, ())


def _verdicts(
    block: Block, results: Results, outcomes: Outcomes, columns: tuple[str, ...]
) -> VerdictBlock:
    observed, explanations, targets = block.unscaled, results.explanations, block.y.shape[1]
    if block.outages is not None:
        observed = np.where(block.outages["is_gap"][:, :targets], np.nan, observed)
    unit = np.ones(block.y.shape) if block.unit is None else block.unit
    predicted, blame = explanations[:, IMPLIED, :targets] * unit, None
    if explanations.shape[1] > BLAME:
        unit, blame = unit * explanations[:, DEVIATION, :targets], explanations[:, BLAME]
    return VerdictBlock(
        key=block.key,
        row=block.row,
        time=block.time,
        position=block.position,
        lacks=block.lacks,
        trigger=block.trigger,
        status=results.status,
        cost=results.cost,
        threshold=results.threshold,
        p_value=results.p_value,
        severity=outcomes.severity,
        missed=results.missed,
        observed=observed,
        predicted=predicted,
        unit=unit,
        blame=blame,
        check=outcomes.check,
        cause=outcomes.cause,
        columns=columns,
        opened=outcomes.opened,
        incident=outcomes.incident,
        unlearnt=outcomes.unlearnt,
        useless=block.useless,
        blind=(neither := np.zeros(len(block), bool)),
        deaf=neither,
    )
