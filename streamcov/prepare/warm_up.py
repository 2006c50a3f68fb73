"""Screens a stream's first rows, once there are enough of them to show which values are wild.

The rows pass on at once, and a copy is held. If the last of them shows that one was wild, the later
stages start that stream again from the copy. So a clean warm-up changes nothing.
"""

from typing import NamedTuple

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled
from streamcov.engine.kernels.wild import EXTREMES, find_wild

ROW, TIME, CLOCK, AFTER_GAP = range(-4, 0)  # the last columns of a held row


class State(NamedTuple):
    seen: Integers  # rows
    held: Floats  # [key, row, column]: `Block.present`, then `Block.y`, then ROW to AFTER_GAP


class WarmUp(ArrayState[State], Stage[Block, Block]):
    name = "warm-up"

    def __init__(self, settings: Settings) -> None:
        targets, self._rows = len(settings.model.targets), settings.monitor.member.warm_up
        self._width = targets + len(settings.model.features)
        held = np.zeros((0, self._rows, self._width + targets + 4))
        super().__init__(State(np.zeros(0, np.int64), held))

    @property
    def bytes_per_key(self) -> int:
        """The size of a stream's state without the held rows, which are freed after the warm-up."""
        return self.state.seen.itemsize

    def process(self, block: Block) -> Block:
        state, zeros = self.state, np.zeros(len(block))
        if True not in (state.seen[block.key] < self._rows).tobytes():
            return block
        more = (zeros if column is None else column for column in (block.clock, block.after_gap))
        rows = np.column_stack([block.present, block.y, block.row.astype(float), block.time, *more])
        scratch = np.empty(EXTREMES), np.empty((self._rows, self._width), bool)
        ends, is_spoilt = np.zeros((2, len(block)), bool)
        _hold(state.seen, state.held, block.key, block.ready, rows, *scratch, ends, is_spoilt)
        restarts = tuple((i, self._screened(block, i)) for i in is_spoilt.nonzero()[0].tolist())
        if np.any((state.seen > 0) & (state.seen < self._rows)):
            state.held[block.key[ends]] = 0
        else:  # new zeros take no memory until they are used
            self.state = state._replace(held=np.zeros(state.held.shape))
        return block.replace(restarts=restarts)

    def _screened(self, block: Block, last: int) -> Block:
        """Return a stream's held rows with the wild values marked, in the form of row `last`."""
        held, like = self.state.held[block.key[last]], block.select(np.full(self._rows, last))
        values, y = held[:, : self._width].copy(), held[:, self._width : ROW].copy()
        rows = like.replace(
            row=held[:, ROW].astype(np.int64),
            time=held[:, TIME].copy(),
            y=y,
            x=values[:, y.shape[1] :].copy(),
            bad=np.isnan(y[:, 0]),
            clock=None if like.clock is None else held[:, CLOCK].copy(),
            after_gap=None if like.after_gap is None else held[:, AFTER_GAP] > 0,
            absent=None if like.absent is None else np.isnan(values[:, : y.shape[1]]),
            outages=None if like.outages is None else np.zeros_like(like.outages),
        )
        find_wild(values, np.empty(EXTREMES), wild := np.empty(values.shape, bool))
        known = (column[np.isfinite(column)] for column in values.T)
        return rows.marked(wild, np.array([np.median(c) if len(c) else 0.0 for c in known]))


@compiled
def _hold(
    seen: Integers,
    held: Floats,
    keys: Integers,
    ready: Flags,
    rows: Floats,
    extremes: Floats,
    wild: Flags,
    ends: Flags,
    is_spoilt: Flags,
) -> None:
    """Hold the rows, and mark each that ends a warm-up, and whether that had a wild value."""
    for i, key in enumerate(keys):
        if ready[i] and seen[key] < held.shape[1]:
            for j, value in enumerate(rows[i]):
                held[key, seen[key], j] = value
            seen[key] += 1
            ends[i] = seen[key] == held.shape[1]
            is_spoilt[i] = ends[i] and find_wild(held[key], extremes, wild)
