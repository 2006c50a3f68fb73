"""`scale`: each target and its lags are divided by a number, so that no unit drowns the others."""

import logging
import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.config.model import ModelSettings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled
from streamcov.engine.kernels.window import LARGEST
from streamcov.engine.settings import CommitteeSettings
from streamcov.errors import listed
from streamcov.records.columns import given_scale

log = logging.getLogger(__name__)


class FixedScale(Stage[Block, Block]):
    name = "scale"

    def __init__(self, model: ModelSettings) -> None:
        self._model, self._scale = model, given_scale(model.scale, model.targets)

    def process(self, block: Block) -> Block:
        return _scaled(block, np.broadcast_to(self._scale, block.y.shape), self._model)


class Measuring(NamedTuple):
    scale: Floats  # [key, target]; zero until it is known
    flat: Flags  # [key, feature]: the lags that are held at zero
    held: Floats  # [key, row, column]: the warm-up's x and y, until the scale is known
    seen: Integers  # rows of the warm-up so far


class AutoScale(ArrayState[Measuring], Stage[Block, Block]):
    """A stage that divides each target by its standard deviation over the stream's warm-up.

    Nothing is judged in the warm-up, so its rows can wait here, and reach the engine scaled.
    """

    name = "scale"

    def __init__(self, model: ModelSettings, monitor: CommitteeSettings) -> None:
        count = len(model.targets)
        features = model.shared + model.lagged * count
        held = np.zeros((0, monitor.warm_up, features + count))
        flat = np.zeros((0, features), bool)
        super().__init__(Measuring(np.zeros((0, count)), flat, held, np.zeros(0, np.int64)))
        self._model, self._monitor, self._warned = model, monitor, set[str]()

    @property
    def bytes_per_key(self) -> int:
        """A key's memory, without the held rows, which are freed after the warm-up."""
        return super().bytes_per_key - self.state.held.itemsize * math.prod(
            self.state.held.shape[1:]
        )

    def process(self, block: Block) -> Block:
        ready, completes, early = block.ready.copy(), *np.zeros((2, len(block)), bool)
        _hold(self.state, block.key, block.learnable, block.x, block.y, ready, completes, early)
        block = block.replace(ready=ready)
        if completes.any():
            released = self._released(block.select(completes))
            block, early = released.joined(_as_new(block)), np.pad(early, (len(released), 0))
        # A row of the warm-up that the engine must skip could be made usable by a later scale.
        scale = np.where(early[:, None], 1.0, self.state.scale[block.key])
        block = _scaled(block, scale, self._model)
        if self._monitor.frozen:
            flat = self.state.flat[block.key] & ~early[:, None]
            block = block.replace(x=np.where(flat, 0.0, block.x))
        return block

    def inherit(self, old: Self, keys: Integers) -> None:
        """Take over the known scales, and as many rows of each unfinished warm-up as now fit."""
        ours, theirs, rows = self.state, old.state, self._monitor.warm_up
        ours.scale[keys], ours.flat[keys] = theirs.scale[keys], theirs.flat[keys]
        is_known = theirs.seen[keys] == old._monitor.warm_up
        ours.seen[keys] = np.where(is_known, rows, np.minimum(theirs.seen[keys], rows - 1))
        kept, waiting = min(rows, old._monitor.warm_up), keys[~is_known]
        ours.held[waiting, :kept] = theirs.held[waiting, :kept]

    def _released(self, lasts: Block) -> Block:
        """Measure the streams whose warm-ups end at these rows, and return the rows held."""
        state, monitor, keys = self.state, self._monitor, lasts.key
        held, features = state.held[keys], lasts.x.shape[1]
        state.held[keys] = 0
        if not np.any(state.seen % monitor.warm_up):  # new zeros take no memory until they are used
            self.state = state._replace(held=np.zeros(state.held.shape))
        deviations, constant = spread(held)
        state.scale[keys] = np.where(constant, 1.0, deviations)[:, features:]
        if monitor.frozen and monitor.intercept:
            # A frozen window could never learn their effect, so it would go blind when one moved.
            lags = slice(self._model.shared, features)
            state.flat[keys, lags] = constant[:, lags]
        unvaried = np.array(self._model.targets)[constant[:, features:].any(axis=0)].tolist()
        warn_of_constants([target for target in unvaried if target not in self._warned])
        self._warned.update(unvaried)

        rows = _as_new(lasts).select(np.repeat(np.arange(len(keys)), monitor.warm_up))
        x, y = np.hsplit(held.reshape(len(rows), -1), [features])
        every = np.ones(len(rows), bool)
        rows = rows.replace(x=x, y=y, ready=every, repeated=every)
        if rows.absent is None:
            return rows
        return rows.replace(absent=np.zeros(y.shape, bool), baseline=_zeros_like(rows.baseline))


@compiled
def _hold(
    state: Measuring,
    keys: Integers,
    learnable: Flags,
    x: Floats,
    y: Floats,
    ready: Flags,
    completes: Flags,
    early: Flags,
) -> None:
    """Take the rows of the warm-up. One that the engine would skip is left for it to skip."""
    features = x.shape[1]
    for i, key in enumerate(keys):
        early[i] = state.seen[key] < state.held.shape[1]
        if learnable[i] and early[i]:
            row, usable = state.held[key, state.seen[key]], True
            for j in range(len(row)):
                row[j] = x[i, j] if j < features else y[i, j - features]
                usable &= abs(row[j]) <= LARGEST
            state.seen[key] += usable
            ready[i], completes[i] = not usable, state.seen[key] == state.held.shape[1]


def _zeros_like(values: Floats | None) -> Floats | None:
    return None if values is None else np.zeros_like(values)


def _as_new(block: Block) -> Block:
    return (
        block if block.repeated is not None else block.replace(repeated=np.zeros(len(block), bool))
    )


def _scaled(block: Block, scale: Floats, model: ModelSettings) -> Block:
    if model.lagged:
        x = block.x.copy()
        x[:, model.shared :] /= np.tile(scale, model.lagged)
        block = block.replace(x=x)
    return block.rescaled(scale)


def spread(rows: Floats) -> tuple[Floats, Flags]:
    """Return each column's standard deviation, and whether that is only rounding error."""
    # A column at a time, so that the sums do not depend on how the rows lay in memory.
    deviations = np.ascontiguousarray(rows.swapaxes(-1, -2)).std(axis=-1)
    return deviations, deviations <= 8 * np.finfo(float).eps * np.abs(rows).max(axis=-2)


def warn_of_constants(targets: list[str]) -> None:
    if targets:
        log.warning(
            "scale: %s did not vary in the warm-up, and is left unscaled; give scale as numbers",
            listed(targets),
        )
