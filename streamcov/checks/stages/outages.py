"""Runs the raw checks, and keeps a channel that is out from disturbing the others."""

import logging
import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.checks import RAW_CHECKS, missing, stuck
from streamcov.checks.shapes.evidence import OUTAGE
from streamcov.checks.shapes.examiner import severity_of
from streamcov.checks.shapes.runs import RUN, Reading, limit_of
from streamcov.config.settings import Settings
from streamcov.core.block import GAP, NO_RECORD, RESTING, Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled, kernel, switch
from streamcov.errors import quoted

log = logging.getLogger(__name__)

_CHANNEL = np.dtype([("last", "f8"), ("changes", "i8"), ("settling", "i8"), ("streak", "i8")])
_REST = np.dtype([("value", "f8"), ("rows", "i8")])
LONG_REST = 100  # rows
_GAPS, _EQUALS = RAW_CHECKS.index(missing.CHECK), RAW_CHECKS.index(stuck.CHECK)
_follow_run = switch({place: check.follow for place, check in enumerate(RAW_CHECKS)})


class State(NamedTuple):
    seen: Integers
    channels: NDArray[Any]  # [key, target or feature]
    holes: Integers  # the same; those of the warm-up
    runs: NDArray[Any]  # [key, check, target or feature]; a check that is off still counts
    rests: NDArray[Any]  # [key, target or feature]: the longest run of one value that did not alert


class Rules(NamedTuple):
    codes: Integers
    leeways: Floats  # for each check, 1 + its margin, or infinity if it is off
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
        columns = len(model.targets + model.features)
        arrays = (np.zeros((0, columns), kind) for kind in (_CHANNEL, np.int64))
        runs = np.zeros((0, len(RAW_CHECKS), columns), RUN)
        super().__init__(
            State._make((np.zeros(0, np.int64), *arrays, runs, np.zeros((0, columns), _REST)))
        )
        codes = np.array([check.code for check in RAW_CHECKS])
        leeways = np.array(
            [
                1 + alerts.margin_of(c.name) if c.name in alerts.checks else np.inf
                for c in RAW_CHECKS
            ]
        )
        differences, warm_up = model.transform != "none", settings.monitor.warm_up
        reach, strict = model.reach + differences, settings.monitor.is_joint
        self._rules = Rules(codes, leeways, warm_up, differences, reach, strict)
        self._keeps_gaps = model.keeps_gaps
        self._untold = dict(enumerate(model.targets)) if strict else {}

    def process(self, block: Block) -> Block:
        values, count = np.concatenate((block.y, block.x), 1), block.y.shape[1]
        gaps = values == GAP
        outages, absent = np.zeros(values.shape, OUTAGE), np.zeros(block.y.shape, bool)
        _follow(self.state, self._rules, block.key, block.bad, values, outages, absent)
        if self._untold and gaps.any():
            self._warn_of_holes(np.unique(block.key))
        bad = block.bad | gaps[:, :count].all(axis=1) | gaps[:, count:].any(axis=1)
        values[bad] = np.nan
        y, x = np.ascontiguousarray(values[:, :count]), np.ascontiguousarray(values[:, count:])
        ready = block.ready & (~bad | self._keeps_gaps)
        if block.lacks is not None:
            outages["is_gap"][block.lacks == RESTING] = True  # so that it shows no recovery
            is_spoilt = bad & ~block.bad & (block.position == NO_RECORD)
            last = gaps.shape[1] - gaps[:, ::-1].argmax(axis=1)  # 1 + the last column with a gap
            block = block.replace(lacks=np.where(is_spoilt, last, block.lacks).astype(np.int32))
        return block.replace(y=y, x=x, ready=ready, bad=bad, absent=absent, outages=outages)

    def inherit(self, old: Self, keys: Integers) -> None:
        super().inherit(old, keys)
        warm = keys[self.state.seen[keys] > old._rules.warm_up]
        self.state.seen[warm] += self._rules.warm_up

    def _arrays(self) -> dict[str, NDArray[Any]]:
        """Each check's runs are saved under its own name, whatever its place in the list."""
        runs = (arrays := super()._arrays()).pop("runs")
        return arrays | {check.saved_as: runs[:, c] for c, check in enumerate(RAW_CHECKS)}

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
            channel, value, outage = state.channels[key, j], values[i, j], outages[i, j]
            is_gap, is_target = value == GAP, j < absent.shape[1]
            is_new = not is_gap and (value != channel.last or not channel.changes)
            rest, equals = state.rests[key, j], state.runs[key, _EQUALS, j]
            if is_new and not equals.alerts and equals.rows >= max(rest.rows, LONG_REST):
                rest.value, rest.rows = channel.last, equals.rows
            if is_new:
                channel.last, channel.changes = value, channel.changes + 1
            if is_gap:
                state.holes[key, j] += not is_warm
                values[i, j] = channel.last if channel.changes else 1.0  # which any transform takes
            else:
                was_gap = state.runs[key, _GAPS, j].rows > 0
                if rules.differences and was_gap and channel.streak > 1:
                    channel.settling = max(channel.settling, 1)  # its step spans the gap
                channel.streak = 1 if was_gap else channel.streak + 1
            outage.is_gap, outage.value = is_gap, channel.last if channel.changes else math.nan
            is_at_rest = value == rest.value and rest.rows > channel.changes
            reading = Reading(is_gap, is_new, channel.changes, is_target, is_at_rest)
            for c in range(len(rules.codes)):
                run = state.runs[key, c, j]
                if _follow_run(c, run, reading) and is_warm:
                    _judge(run, rules.leeways[c] * limit_of(run), rules.codes[c], outage)
            if is_target:
                absent[i, j] = is_gap or outage.rows or channel.settling
                is_out = outage.rows or not channel.changes or (rules.strict and is_gap)
                channel.settling = rules.reach if is_out else max(channel.settling - 1, 0)


@kernel
def _judge(run: Any, limit: float, code: int, outage: Any) -> None:
    outage.severity = max(outage.severity, severity_of(run.rows, limit, run.rows > limit))
    if run.rows > limit:
        outage.check, outage.rows, outage.longest = code, min(run.rows, 2**31 - 1), run.second
        run.alerts = 1
