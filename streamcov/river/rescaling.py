"""Notices a scaler before the model: it gives a row one value to predict and another to learn."""

import logging
import math

log = logging.getLogger(__name__)

ENOUGH = 20  # warn once the rows that came back slightly changed outnumber the others by this


class RescalingWatch:
    """A check for rescaled rows. It is not model state: copies start afresh, and all are equal."""

    def __init__(self) -> None:
        self.asked: list[float] = []  # the last row that was only predicted or scored
        self._learnt: list[float] = []
        self._lead = 0

    def note_learnt(self, row: list[float]) -> None:
        asked, before, self.asked, self._learnt = self.asked, self._learnt, [], row
        if self._lead < ENOUGH and len(asked) == len(before) == len(row) > 0:
            is_changed = 0 < math.dist(asked, row) < math.dist(before, row) / 2
            self._lead = max(self._lead + (1 if is_changed else -1), 0)
            if self._lead == ENOUGH:
                log.warning(
                    "rows are learnt with other values than they were predicted with, as after a "
                    "scaler that is still learning; that voids the guarantee, and least squares "
                    "needs no scaler, so leave it out"
                )

    def __reduce__(self) -> tuple[type["RescalingWatch"], tuple[()]]:
        return RescalingWatch, ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RescalingWatch)
