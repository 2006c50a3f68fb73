"""Marks wild values, such as 65535 among temperatures. They are judged, and nothing learns them.

A value is compared with its column's recent extremes. `warm_up` deals with a stream's first rows.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.engine.kernels.wild import (
    EXTREMES,
    HIGH,
    LOW,
    is_beyond,
    is_sentinel,
    note_extreme,
    ordinary_range,
)
from streamcov.engine.kernels.window import LARGEST

SHORTEST, SEASONAL = 100, 16_000  # rows of memory; the second lets a short daily job become usual
_COLUMN = np.dtype(
    [
        ("seen", "i8"),  # values
        *(("low", "f8"), ("high", "f8"), ("far", "f8")),  # as `ordinary_range` gives them
        ("last", "f8"),  # the last value that was not wild
        # Rows until the last sentinel or wild value is out of memory, and `far` as that one came.
        *(("lingering", "i8"), ("was_far", "f8")),
    ]
)


class State(NamedTuple):
    rows: Integers
    columns: NDArray[Any]  # [key, target or feature]
    extremes: Floats  # the same; of the last one or two spans of `memory` values
    newest: Floats  # and of the last span only


class Screen(ArrayState[State], Stage[Block, Block]):
    """Marks wild values, if the settings are screened.

    In any case it gives `useless`: while a column has a wild value among its recent ones, the
    distance at which a value is wild. A band that is wider could catch nothing less.
    """

    # New settings may have no warm-up stage. Its saved state is then dropped, and is no error.
    name, absorbs = "screen", ("warm-up",)

    def __init__(self, settings: Settings) -> None:
        model, monitor = settings.model, settings.monitor
        columns = np.zeros((0, len(model.targets + model.features)), _COLUMN)
        extremes, newest = (np.zeros((*columns.shape, *EXTREMES)) for _ in range(2))
        super().__init__(State(np.zeros(0, np.int64), columns, extremes, newest))
        memory = max(monitor.rows + monitor.delay, SEASONAL if model.season else SHORTEST)
        self._is_on = settings.is_screened
        self._rules = 2**62 if monitor.frozen else memory, monitor.member.warm_up, self._is_on

    def process(self, block: Block) -> Block:
        values = block.present
        wild, useless = np.zeros(values.shape, bool), np.empty(values.shape)
        _follow(*self.state, *self._rules, block.key, block.ready, values, wild, useless)
        if not self._is_on:
            return block.replace(useless=useless)
        return block.marked(wild, values).replace(useless=useless)


@compiled
def _follow(
    rows: Integers,
    columns: NDArray[Any],
    extremes: Floats,
    newest: Floats,
    memory: int,
    warm_up: int,
    is_on: bool,
    keys: Integers,
    ready: Flags,
    values: Floats,
    wild: Flags,
    useless: Floats,
) -> None:
    """Mark the wild values, and put the last ordinary one in the place of each."""
    for i, key in enumerate(keys):
        rows[key] += ready[i]
        for j, value in enumerate(values[i]):
            column, useless[i, j] = columns[key, j], math.inf
            if not (ready[i] and abs(value) <= LARGEST):
                continue
            is_usual_sentinel = is_sentinel(value)
            if not is_usual_sentinel:
                _note(column, extremes[key, j], newest[key, j], memory, value)
            is_wild = is_beyond(value, column.low, column.high, column.far) and column.seen > 0
            if is_usual_sentinel or (is_wild and rows[key] > warm_up):
                column.lingering, column.was_far = memory, column.far if is_wild else math.inf
            column.lingering = max(column.lingering - 1, 0)
            useless[i, j] = _useless(column, extremes[key, j], is_on)
            if not is_wild:
                column.last = value
            elif rows[key] > warm_up:
                wild[i, j], values[i, j] = True, column.last


@kernel
def _useless(column: Any, extremes: Floats, is_on: bool) -> float:
    """If wild values are learnt, they still swamp the window when they have become many."""
    if column.lingering and column.seen and not is_on:
        return float(min(column.far, column.was_far))
    has_wild = -extremes[LOW, 0] < column.low or extremes[HIGH, 0] > column.high
    return float(column.far if has_wild and column.seen > 0 else math.inf)


@kernel
def _note(column: Any, extremes: Floats, newest: Floats, memory: int, value: float) -> None:
    starts_span = column.seen % memory == 0
    for at in range(extremes.size if starts_span else 0):
        extremes.flat[at] = newest.flat[at] if column.seen else -math.inf
        newest.flat[at] = -math.inf
    column.seen += 1
    note_extreme(newest, value)
    if note_extreme(extremes, value) or starts_span or column.seen < SHORTEST:
        column.low, column.high, column.far = ordinary_range(extremes, column.seen)
