"""Tells when a stream goes blind and when it sees again, without chattering at the edge."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from streamcov.engine.settings import CommitteeSettings
from streamcov.pipeline.events import Event, status

RECOVERY = 10  # verdicts in a row with a finite threshold


class Sight:
    def __init__(self, stream: str, settings: CommitteeSettings) -> None:
        self._stream, self._settings = stream, settings
        self.since_blind = RECOVERY

    @property
    def is_blind(self) -> bool:
        return self.since_blind < RECOVERY

    def follow(
        self,
        rows: Sequence[int],
        at: NDArray[np.int64],
        blind: NDArray[np.bool_],
        cost: NDArray[np.float64],
        earlier: int,
    ) -> Iterator[Event]:
        """Take the verdicts at positions `at` of a batch's `rows`. They follow `earlier` others."""
        if not self.is_blind and not np.count_nonzero(blind):
            return
        for i, is_blind in enumerate(blind.tolist()):
            if is_blind and not self.is_blind:
                yield status(self._stream, rows[at[i]], "blind", *self._why(cost[i], earlier + i))
            self.since_blind = 0 if is_blind else self.since_blind + 1
            if self.since_blind == RECOVERY:
                yield status(self._stream, rows[at[i]], "seeing", "the threshold is finite again")

    def _why(self, cost: float, earlier: int) -> tuple[str, str]:
        settings = self._settings
        held = (settings.warm_up + earlier) // settings.size
        if np.isnan(cost):
            return (
                "the features moved in a new way, or a huge value swamps the other rows",
                "look for a stuck or rare feature, or a sentinel value; or try fewer features",
            )
        if 1 / (held + 1) > settings.member.alpha and not settings.early:
            return (
                f"{held} rows are too few for alpha {settings.alpha}, so nothing can alert",
                "wait for the window to grow, raise min_window"
                + ("" if settings.is_committee else ", or set early"),
            )
        remedy = "a longer window or fewer features"
        if settings.rule == "qbar" and not settings.ridge:
            remedy = f"rule qtilde, {remedy}"
        if settings.adapt:
            remedy = f"a smaller adapt, {remedy}"
        return "the threshold is infinite, so nothing can alert", f"try {remedy}"
