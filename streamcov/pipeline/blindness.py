"""Tells when a stream goes blind and when it sees again, without chattering at the edge."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamcov.core.block import Flags, Floats, Integers
from streamcov.core.events import status_details
from streamcov.core.stage import ArrayState, Stage
from streamcov.core.verdicts import Notes, VerdictBlock
from streamcov.engine.kernels.jit import compiled
from streamcov.engine.settings import CommitteeSettings

RECOVERY = 10  # verdicts in a row with a finite threshold


class State(NamedTuple):
    recovering: Integers  # such verdicts still to come, before the stream sees again
    verdicts: Integers


class BlindTracker(ArrayState[State], Stage[VerdictBlock, VerdictBlock]):
    name = "blindness"

    def __init__(self, settings: CommitteeSettings) -> None:
        super().__init__(State(np.zeros(0, np.int64), np.zeros(0, np.int64)))
        self._settings = settings

    def process(self, block: VerdictBlock) -> VerdictBlock:
        blind, changed_at = np.empty(len(block), bool), np.zeros(len(block), np.int64)
        if not _follow(*self.state, block.key, block.threshold, blind, changed_at):
            return block.replace(blind=blind)
        at = changed_at.nonzero()[0]
        details = partial(self._details, blind[at], block.cost[at], changed_at[at] - 1)
        return block.replace(blind=blind, notes=(*block.notes, Notes("status", at, details)))

    def _details(
        self, blind: Flags, cost: Floats, earlier: Integers, _: list[str]
    ) -> Iterator[dict[str, Any]]:
        for is_blind, *rest in zip(blind.tolist(), cost.tolist(), earlier.tolist(), strict=True):
            if is_blind:
                yield status_details("blind", *self._why(*rest))
            else:
                yield status_details("seeing", "the threshold is finite again")

    def _why(self, cost: float, earlier: int) -> tuple[str, str]:
        settings = self._settings
        held = (settings.warm_up + earlier) // settings.size
        if math.isnan(cost) and settings.is_joint:
            return "a huge value swamps the other rows", "look for a sentinel value"
        if math.isnan(cost):
            return (
                "the features moved in a new way, or a huge value swamps the other rows",
                "look for a stuck or rare feature, or a sentinel value; or try fewer features",
            )
        if settings.is_conformal and not settings.adapt:
            return (
                f"{min(held, settings.window)} rows are too few for each tail's share of alpha, or "
                "some of them alone decide a coefficient, so nothing can alert",
                "wait for the window to grow; or try a longer one, a direction or fewer features",
            )
        if 1 / (held + 1) > settings.member.alpha and not settings.early:
            return (
                f"{held} rows are too few for alpha {settings.alpha}, so nothing can alert",
                "wait for the window to grow, raise min_window"
                + ("" if settings.is_committee else ", or set early"),
            )
        if settings.is_joint and not settings.adapt:
            return (
                "the window has too few rows, or too many like no other, so nothing can alert",
                "exclude a column with many holes, a rare flag or a setpoint that seldom changed; "
                "or try a longer window, fewer lags or a higher alpha",
            )
        remedy = "a longer window or fewer features"
        if settings.rule == "qbar" and not settings.ridge:
            remedy = f"rule qtilde, {remedy}"
        if settings.adapt:
            remedy = f"a smaller adapt, {remedy}"
        return "the threshold is infinite, so nothing can alert", f"try {remedy}"


@compiled
def _follow(
    recovering: Integers,
    verdicts: Integers,
    keys: Integers,
    threshold: Floats,
    blind: Flags,
    changed_at: Integers,
) -> bool:
    """Return whether any stream changed. Where one did, `changed_at` counts its verdicts."""
    has_changed = False
    for i, key in enumerate(keys):
        was_blind = recovering[key] > 0
        if not math.isnan(threshold[i]):
            verdicts[key] += 1
            left = max(recovering[key] - 1, 0)
            recovering[key] = RECOVERY if threshold[i] == math.inf else left
        blind[i] = recovering[key] > 0
        if blind[i] != was_blind:
            changed_at[i], has_changed = verdicts[key], True
    return has_changed
