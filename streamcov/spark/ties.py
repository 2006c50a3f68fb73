"""The order of a key's records that have the same time, which are called a moment.

The guarantee needs an order that does not depend on the values, and a retry needs the same one
again. So they come sorted by their values, and are then shuffled with the moment as the seed.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def shuffle(moments: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return the positions of the records, with each run of one moment in a random order."""
    positions = np.arange(len(moments), dtype=np.uint64)
    starts = np.maximum.accumulate(np.where(moments != np.roll(moments, 1), positions, 0))
    # SplitMix64, whose nth number needs no loop and is the same in every release of NumPy.
    draws = moments.view(np.uint64) + (positions - starts) * 0x9E3779B97F4A7C15
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        draws = (draws ^ draws >> shift) * factor
    return np.lexsort((draws, starts))


def shuffled(batches: Iterable[Any]) -> Iterator[Any]:
    """Yield sorted Arrow batches as tables in which each moment is whole and shuffled."""
    for parts in _whole_moments(batches):
        table = pa.Table.from_batches(parts)
        yield table.take(shuffle(table["moment"].to_numpy()))


def _whole_moments(batches: Iterable[Any]) -> Iterator[list[Any]]:
    held, last = list[Any](), None
    for batch in filter(len, batches):
        moments = batch["moment"].to_numpy()
        cut = int(np.argmax(moments == moments[-1]))
        if cut or (held and moments[-1] != last):
            yield [*held, batch[:cut]]
            held = []
        held.append(batch[cut:])
        last = moments[-1]
    if held:
        yield held
