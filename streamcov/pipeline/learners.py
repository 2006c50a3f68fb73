"""The stages that learn from a stream's values, from the lags to the detector."""

import logging

import numpy as np

from streamcov.checks.shapes.filters import StreamFilters
from streamcov.config.settings import Settings
from streamcov.core.block import Block
from streamcov.core.keys import Keys, TargetsOf
from streamcov.core.stage import Stateful
from streamcov.core.verdicts import VerdictBlock, joined_with_notes
from streamcov.errors import quoted
from streamcov.incidents.gate import IncidentGate
from streamcov.incidents.messages import SUBJECTS, Describe
from streamcov.incidents.state import Incidents
from streamcov.pipeline.detector import Detector
from streamcov.prepare.stages import preparation

log = logging.getLogger(__name__)

MAX_LINES = 20  # about wild values


class Learners:
    """Runs the preparation and the detector. The settings must name the targets."""

    def __init__(
        self, settings: Settings, keys: Keys, targets_of: TargetsOf, describe: Describe
    ) -> None:
        self.incidents, filters = Incidents(settings), StreamFilters(settings, keys, targets_of)
        gate = IncidentGate(settings, filters, self.incidents)
        self._preparation = [*preparation(settings)]
        self._detector = Detector(settings, gate, describe)
        self.stages: list[Stateful] = [*self._preparation, self._detector, filters, *gate.examiners]
        self._keys, self._targets_of, self._features = keys, targets_of, settings.model.features
        self._subject = SUBJECTS.get(settings.model.transform, "")
        self.terms, self._lines = self._detector.terms, 0

    def process(self, block: Block) -> VerdictBlock:
        """Judge a block. At each of its `restarts`, a stream is reset and relearns its warm-up."""
        parts, start = [], 0
        for last, warm_up in block.restarts:
            parts.append(self._judge(block.select(slice(start, start := last + 1))))
            keys = warm_up.key[:1]
            if not self.incidents.state.counts["verdicts"][keys]:  # or the screen is the newer
                for stage in self.stages:
                    stage.drop(keys)
                self._judge(warm_up)
        if not parts:
            return self._judge(block)
        return joined_with_notes([*parts, self._judge(block.select(slice(start, None)))])

    def _judge(self, block: Block) -> VerdictBlock:
        if block.wild is not None and True in block.wild.tobytes():
            self._log_wild(block, np.argwhere(block.wild)[: MAX_LINES - self._lines].tolist())
        for stage in self._preparation:
            block = stage.process(block)
        return self._detector.process(block)

    def _log_wild(self, block: Block, places: list[list[int]]) -> None:
        for i, j in places:
            stream, self._lines = self._keys.names[block.key[i]], self._lines + 1
            column = self._subject + quoted((self._targets_of(stream) + self._features)[j])
            log.warning(
                "row %d (%s): %s is %.6g, far from all its other values, and is not learnt%s",
                *(block.row[i], stream, column, np.r_[block.y[i], block.x[i]][j]),
                "; no more of these are logged" if self._lines == MAX_LINES else "",
            )
