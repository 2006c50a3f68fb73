"""Each stream's latest rows, for the stages that look back."""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.engine.kernels.jit import compiled

_NO_GAPS = np.zeros(0, bool)


class Past(NamedTuple):
    rows: Floats  # [key, slot, column], as a ring
    seen: Integers  # rows so far

    @classmethod
    def empty(cls, reach: int, width: int) -> Self:
        return cls(np.zeros((0, reach, width)), np.zeros(0, np.int64))

    def recall(self, block: Block, values: Floats, offsets: Integers) -> tuple[Floats, Flags]:
        """Return the values from so many rows before each ready one, as [row, offset, column].

        Also return which rows have a whole past. The others get NaN.
        """
        rows, width = values.shape
        earlier, whole = np.empty((rows, len(offsets), width)), np.empty(rows, bool)
        after_gap = _NO_GAPS if block.after_gap is None else block.after_gap
        _recall(*self, block.key, block.ready, after_gap, values, offsets, earlier, whole)
        return earlier, whole


@compiled
def _recall(
    rings: Floats,
    seen: Integers,
    keys: Integers,
    ready: Flags,
    after_gap: Flags,
    values: Floats,
    offsets: Integers,
    earlier: Floats,
    whole: Flags,
) -> None:
    reach = rings.shape[1]
    for i, key in enumerate(keys):
        if len(after_gap) and after_gap[i]:
            seen[key] = 0
        ring, slot = rings[key], seen[key] % reach
        whole[i] = ready[i] and seen[key] >= reach
        for k, offset in enumerate(offsets):
            for j in range(values.shape[1]):
                # A negative slot counts from the ring's end.
                earlier[i, k, j] = ring[slot - offset, j] if whole[i] else math.nan
        if ready[i]:
            for j in range(values.shape[1]):
                ring[slot, j] = values[i, j]
            seen[key] += 1
