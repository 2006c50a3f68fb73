"""The checks `stuck` and `missing`: finds a channel that is out, and keeps it from the others.

A run of equal values, or of no values, is an outage once it is far longer than the runs before it.
So a coarse sensor is not stuck, and one that reports seldom is not dead.
"""

import logging
import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.alerts import MISSING, STUCK
from streamcov.config.settings import Settings
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.errors import quoted
from streamcov.prepare.stage import ArrayState, Stage
from streamcov.records.block import GAP, Block, Flags, Floats, Integers

log = logging.getLogger(__name__)

FACTOR, SHORTEST = 4, 10  # an outage is over 4 times the second longest run, and over 10 rows
LIVELY = 20  # changes, before which a value that stays put is taken for a setting or a state

# What is wrong with one value. `rows` is zero unless its run is long enough to alert, and
# `value` is the channel's last.
OUTAGE = np.dtype([("check", "i8"), ("rows", "i4"), ("longest", "i4"), ("value", "f8")])
_RUN = np.dtype([("rows", "i8"), ("longest", "i8"), ("second", "i8"), ("alerts", "i8")])
_CHANNEL = np.dtype([("last", "f8"), ("changes", "i8"), ("settling", "i8"), ("streak", "i8")])


class State(NamedTuple):
    seen: Integers
    channels: NDArray[Any]  # [key, target or feature]
    equal: NDArray[Any]
    empty: NDArray[Any]
    holes: NDArray[Any]  # in the warm-up


class Rules(NamedTuple):
    stuck: float  # 1 + the margin, or infinity if the check is off
    missing: float
    warm_up: int
    differences: bool  # whether a transform compares each value with the last
    reach: int  # rows after an outage, whose transformed or lagged values still come from it
    strict: bool  # whether that goes for a short gap too, as the joint rule would notice a held lag


class Outages(ArrayState[State], Stage[Block, Block]):
    """A missing target gets its last value, and like a stuck one is marked as absent.

    A record with no target, or without one of its features, stays bad.
    """

    name = "outages"

    def __init__(self, settings: Settings) -> None:
        model, alerts = settings.model, settings.alerts
        shape = 0, len(model.targets + model.features)
        arrays = (np.zeros(shape, kind) for kind in (_CHANNEL, _RUN, _RUN, np.int64))
        super().__init__(State(np.zeros(0, np.int64), *arrays))
        stuck, missing = (
            1 + alerts.margin_of(check) if check in alerts.checks else math.inf
            for check in ("stuck", "missing")
        )
        differences, warm_up = model.transform != "none", settings.monitor.warm_up
        reach, strict = model.reach + differences, settings.monitor.is_joint
        self._rules = Rules(stuck, missing, warm_up, differences, reach, strict)
        self._keeps_gaps = model.keeps_gaps
        self._untold = dict(enumerate(model.targets)) if strict else {}

    def process(self, block: Block) -> Block:
        values, count = np.hstack([block.y, block.x]), block.y.shape[1]
        gaps = values == GAP
        outages, absent = np.zeros(values.shape, OUTAGE), np.zeros(block.y.shape, bool)
        _follow(self.state, self._rules, block.key, block.bad, values, outages, absent)
        if self._untold and gaps.any():
            self._warn_of_holes(np.unique(block.key))
        bad = block.bad | gaps[:, :count].all(axis=1) | gaps[:, count:].any(axis=1)
        values[bad] = np.nan
        y, x = map(np.ascontiguousarray, np.hsplit(values, [count]))
        ready = block.ready & (~bad | self._keeps_gaps)
        return block.replace(y=y, x=x, ready=ready, bad=bad, absent=absent, outages=outages)

    def inherit(self, old: Self, keys: Integers) -> None:
        super().inherit(old, keys)
        warm = keys[self.state.seen[keys] > old._rules.warm_up]
        self.state.seen[warm] += self._rules.warm_up

    def _warn_of_holes(self, keys: Integers) -> None:
        lost = self.state.holes[keys].max(axis=0) * (1 + self._rules.reach)
        for j in sorted(self._untold.keys() & np.flatnonzero(lost > self._rules.warm_up / 10)):
            log.warning(
                "%s often has no value in the warm-up, and rule joint learns only whole rows; "
                "fill its holes, or exclude it",
                quoted(self._untold.pop(j)),
            )


@compiled
def _follow(
    state: State,
    rules: Rules,
    keys: Integers,
    bad: Flags,
    values: Floats,
    outages: NDArray[Any],
    absent: Flags,
) -> None:
    for i, key in enumerate(keys):
        state.seen[key] += not bad[i]
        is_warm = state.seen[key] > rules.warm_up
        for j in range(0 if bad[i] else values.shape[1]):
            channel, equal, empty = state.channels[key, j], state.equal[key, j], state.empty[key, j]
            value, outage, is_target = values[i, j], outages[i, j], j < absent.shape[1]
            if value == GAP:
                state.holes[key, j] += not is_warm
                outage.check, outage.value = MISSING, channel.last if channel.changes else math.nan
                _extend(empty, rules.missing if is_warm else math.inf, outage)
                values[i, j] = channel.last if channel.changes else 1.0  # which any transform takes
            else:
                if rules.differences and empty.rows and channel.streak > 1:
                    channel.settling = max(channel.settling, 1)  # its step spans the gap
                channel.streak = 1 if empty.rows else channel.streak + 1
                _end(empty)
                if value != channel.last or not channel.changes:
                    _end(equal)
                    channel.last, channel.changes = value, channel.changes + 1
                can_stick = is_warm and is_target and channel.changes > LIVELY
                _extend(equal, rules.stuck if can_stick else math.inf, outage)
                if outage.rows:
                    outage.check, outage.value = STUCK, value
            if is_target:
                absent[i, j] = outage.check or channel.settling
                is_out = outage.rows or not channel.changes or (rules.strict and value == GAP)
                channel.settling = rules.reach if is_out else max(channel.settling - 1, 0)


@kernel
def _extend(run: Any, leeway: float, outage: Any) -> None:
    run.rows += 1
    if run.rows > leeway * max(FACTOR * run.second, SHORTEST):
        outage.rows, outage.longest, run.alerts = min(run.rows, 2**31 - 1), run.second, 1


@kernel
def _end(run: Any) -> None:
    """An outage only doubles the measure: the next is still found, and a habit is learnt."""
    run.second = (
        max(2 * run.second, 2) if run.alerts else max(run.second, min(run.longest, run.rows))
    )
    run.longest = max(run.longest, run.second if run.alerts else run.rows)
    run.rows = run.alerts = 0
