"""The engine as a stage: prepared rows in, verdicts out."""

from functools import partial

import numpy as np

from streamcov.config.alerts import MISSING
from streamcov.config.model import ModelSettings
from streamcov.config.settings import Settings
from streamcov.engine.kernels.blame import BLAME, DEVIATION, IMPLIED
from streamcov.engine.kernels.loop import Results
from streamcov.engine.results import ALERT, SKIPPED
from streamcov.pipeline.alerts.gate import Alerts, Outcomes
from streamcov.pipeline.alerts.incidents import OPENED, Incidents
from streamcov.pipeline.alerts.sentences import IncidentDetails
from streamcov.pipeline.coefficients import Coefficients
from streamcov.pipeline.keys import Keys
from streamcov.pipeline.results import VerdictBlock
from streamcov.prepare.fits import Fits
from streamcov.prepare.stage import Stage
from streamcov.records.block import Block


class Detector(Fits, Stage[Block, VerdictBlock]):
    """`alerts` sees each verdict before its row is learnt. The model must name its targets."""

    name = "detector"

    def __init__(self, settings: Settings, incidents: Incidents, keys: Keys) -> None:
        model = settings.model
        super().__init__(model, settings.monitor, len(model.targets), settings.is_separate)
        self.alerts = Alerts(settings, incidents, keys)
        self._coefficients = Coefficients(settings) if settings.publish.coefficients else None

    def process(self, block: Block) -> VerdictBlock:
        outcomes = self.alerts.outcomes(len(block))
        fitted = self._monitors.coefficients_for(len(block) * bool(self._coefficients))
        results = self.update(block, partial(self.alerts.gate, block, outcomes), fitted)
        named = self._coefficients.of(fitted, block) if self._coefficients else None
        if block.repeated is not None:
            new = ~block.repeated
            block, results = block.select(new), Results._make(column[new] for column in results)
            outcomes, named = outcomes.select(new), None if named is None else named[new]
        verdicts = _verdicts(block, results, outcomes, self._model)
        if self._coefficients:
            return verdicts.replace(coefficients=named, terms=self._coefficients.names)
        return verdicts


def all_skipped(block: Block) -> VerdictBlock:
    """For records that come before any target is known."""
    results = Results.empty(len(block), (1, 1, block.y.shape[1]))
    results.status[:] = SKIPPED
    for numbers in (results.cost, results.threshold, results.p_value):
        numbers[:] = np.nan
    return _verdicts(block, results, Outcomes.empty(len(block)), ModelSettings())


def _verdicts(
    block: Block, results: Results, outcomes: Outcomes, model: ModelSettings
) -> VerdictBlock:
    results.status[block.bad & (results.status != ALERT)] = SKIPPED
    observed = block.unscaled
    if block.outages is not None:
        observed = np.where(
            block.outages["check"][:, : observed.shape[1]] == MISSING, np.nan, observed
        )
    parts, blame = results.explanations[:, :, : block.y.shape[1]], None
    predicted = parts[:, IMPLIED]
    unit = np.broadcast_to(1.0, block.y.shape) if block.unit is None else block.unit
    with np.errstate(over="ignore"):
        if block.unit is not None:
            predicted = predicted * unit
        if parts.shape[1] > BLAME:
            unit, blame = unit * parts[:, DEVIATION], results.explanations[:, BLAME]
    return VerdictBlock(
        key=block.key,
        row=block.row,
        time=block.time,
        position=block.position,
        lacks=block.lacks,
        status=results.status,
        cost=results.cost,
        threshold=results.threshold,
        p_value=results.p_value,
        missed=results.missed,
        observed=observed,
        predicted=predicted,
        unit=unit,
        blame=blame,
        check=outcomes.check,
        cause=outcomes.cause,
        columns=model.targets + model.features,
        opened=np.equal(outcomes.changes.kind, OPENED),
        incident=outcomes.incident,
        unlearnt=outcomes.unlearnt,
        blind=np.zeros(len(block), bool),
        notes=(IncidentDetails(outcomes.changes, model).notes(),),
    )
