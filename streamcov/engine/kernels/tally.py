"""What the verdicts so far add up to: each stream's coverage at each level."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.engine.kernels.jit import Integers, kernel

RECENT = 1000


class Tally(NamedTuple):
    """Verdicts counted by how many levels they missed, which suffices since the levels ascend."""

    histogram: Integers  # [stream, levels missed]: the number of such verdicts
    lately: Integers  # the same, of the recent verdicts
    recent: NDArray[np.uint16]  # [stream, slot]: levels missed by the last verdicts, as a ring
    judged: Integers

    @classmethod
    def empty(cls, streams: int, levels: int) -> Self:
        ever, lately = np.zeros((2, streams, levels + 1), np.int64)
        return cls(
            ever, lately, np.zeros((streams, RECENT), np.uint16), np.zeros(streams, np.int64)
        )


@kernel
def count(tally: Tally, stream: int, missed: int) -> None:
    slot = tally.judged[stream] % RECENT
    if tally.judged[stream] >= RECENT:
        tally.lately[stream, tally.recent[stream, slot]] -= 1
    tally.recent[stream, slot] = missed
    tally.histogram[stream, missed] += 1
    tally.lately[stream, missed] += 1
    tally.judged[stream] += 1
