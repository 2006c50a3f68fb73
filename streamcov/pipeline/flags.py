"""What an operator has said of each stream: that it is muted, or that its incident is known."""

from typing import NamedTuple

import numpy as np

from streamcov.core.block import Flags, Floats, Integers
from streamcov.core.stage import ArrayState


class State(NamedTuple):
    muted_until: Floats  # seconds since 1970, or zero
    acknowledged: Integers  # the stream's count of incidents at its last `ack`
    was_in_trouble: Flags  # when its mute began


class OperatorFlags(ArrayState[State]):
    name = "marks"

    def __init__(self) -> None:
        super().__init__(State(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, bool)))

    @property
    def is_any_set(self) -> bool:
        return any(map(np.count_nonzero, (self.state.muted_until, self.state.acknowledged)))

    def has(self, keys: Integers) -> np.ndarray:
        return (self.state.muted_until[keys] > 0) | (self.state.acknowledged[keys] > 0)

    def expired(self, now: float) -> Integers:
        muted = self.state.muted_until.nonzero()[0]
        return muted[self.state.muted_until[muted] <= now]
