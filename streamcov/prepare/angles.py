"""`angles`: adds whole turns to a direction in degrees, so that 359 is next to 0.

A direction that keeps to one side goes to the turn nearest its circular mean. One that wanders all
round goes to the turn nearest its last value.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.keys import Keys, TargetsOf
from streamcov.core.stage import ArrayState, Stage
from streamcov.core.verdicts import VerdictBlock
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.records.batch import spelling

TURN, MEMORY = 360.0, 1000  # degrees; and records
STEADY = 0.7  # the mean resultant length from which a direction keeps to one side
_ANGLE = np.dtype([("seen", "i8"), *((name, "f8") for name in ("last", "mean", "cos", "sin"))])


class State(NamedTuple):
    angles: NDArray[Any]  # [key, target or feature]
    is_angle: Flags  # the same
    is_known: Flags  # by key: whether that has been looked up


class Angles(ArrayState[State], Stage[Block, Block]):
    name = "angles"

    def __init__(self, settings: Settings, keys: Keys, targets_of: TargetsOf) -> None:
        self._model, self._keys, self._targets_of = settings.model, keys, targets_of
        shape = 0, len(self._model.targets + self._model.features)
        super().__init__(State(np.zeros(shape, _ANGLE), np.zeros(shape, bool), np.zeros(0, bool)))
        self._is_diff = self._model.transform == "diff"

    def process(self, block: Block) -> Block:
        state, model = self.state, self._model
        for key in set(block.key[~state.is_known[block.key]].tolist()):
            names = self._targets_of(self._keys.names[key]) + model.features
            state.is_angle[key] = [bool(spelling(name, model.angles)) for name in names]
            state.is_known[key] = True
        values, count = np.concatenate((block.y, block.x), 1), block.y.shape[1]
        _unwrap(state.angles, state.is_angle, self._is_diff, block.key, values)
        y, x = np.ascontiguousarray(values[:, :count]), np.ascontiguousarray(values[:, count:])
        return block.replace(y=y, x=x)

    def turned_back(self, block: VerdictBlock) -> VerdictBlock:
        """Bring each observed angle to 0 to 360, and turn its prediction and band with it."""
        if self._is_diff:
            return block
        is_angle = self.state.is_angle[block.key, : block.observed.shape[1]]
        turns = TURN * np.floor(np.nan_to_num(block.observed / TURN, posinf=0)) * is_angle
        if block.quantiles is not None:
            block = block.replace(quantiles=block.quantiles - turns[:, :, None])
        names = "observed", "predicted", "lower", "upper"
        columns = ((name, getattr(block, name)) for name in names)
        return block.replace(**{name: c - turns for name, c in columns if c is not None})


@compiled
def _unwrap(
    angles: NDArray[Any], is_angle: Flags, follows_last: bool, keys: Integers, values: Floats
) -> None:
    for i, key in enumerate(keys):
        for j in range(angles.shape[1]):
            if is_angle[key, j] and abs(values[i, j]) <= 2 * TURN:  # a sentinel stays as it is
                values[i, j] = _unwrapped(angles[key, j], values[i, j], follows_last)


@kernel
def _unwrapped(angle: Any, value: float, follows_last: bool) -> float:
    near = angle.last if angle.seen else value
    if math.hypot(angle.cos, angle.sin) >= STEADY and not follows_last:
        near = _nearest(math.degrees(math.atan2(angle.sin, angle.cos)), angle.mean)
    angle.seen, angle.last = angle.seen + 1, _nearest(value, near)
    share = 1 / min(angle.seen, MEMORY)
    angle.mean += share * (angle.last - angle.mean)
    angle.cos += share * (math.cos(math.radians(value)) - angle.cos)
    angle.sin += share * (math.sin(math.radians(value)) - angle.sin)
    return float(angle.last)


@kernel
def _nearest(value: float, near: float) -> float:
    return float(value + TURN * np.rint((near - value) / TURN))
