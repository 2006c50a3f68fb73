"""Each stream's latest rows, for the stages that look back."""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.engine.kernels.jit import compiled


class Past(NamedTuple):
    rows: Floats  # [key, slot, column], as a ring
    seen: Integers  # rows so far

    @classmethod
    def empty(cls, reach: int, width: int) -> Self:
        return cls(np.zeros((0, reach, width)), np.zeros(0, np.int64))

    def recall(self, block: Block, values: Floats, offsets: list[int]) -> tuple[Floats, Flags]:
        """The values from so many rows before each ready one, as [row, offset, column].

        Also returns which rows have a whole past. The others get NaN.
        """
        earlier = np.empty((len(block), len(offsets), values.shape[1]))
        whole = np.empty(len(block), bool)
        after_gap = (
            np.zeros(len(block), bool) if block.after_gap is None else block.after_gap.copy()
        )
        _recall(self, block.key, block.ready, after_gap, values, np.array(offsets), earlier, whole)
        return earlier, whole


@compiled
def _recall(
    past: Past,
    keys: Integers,
    ready: Flags,
    after_gap: Flags,
    values: Floats,
    offsets: Integers,
    earlier: Floats,
    whole: Flags,
) -> None:
    reach = past.rows.shape[1]
    for i, key in enumerate(keys):
        if after_gap[i]:
            past.seen[key] = 0
        ring, slot = past.rows[key], past.seen[key] % reach
        whole[i] = ready[i] and past.seen[key] >= reach
        for k, offset in enumerate(offsets):
            for j in range(values.shape[1]):
                # A negative slot counts from the ring's end.
                earlier[i, k, j] = ring[slot - offset, j] if whole[i] else math.nan
        if ready[i]:
            for j in range(values.shape[1]):
                ring[slot, j] = values[i, j]
            past.seen[key] += 1
