"""Replays batches at a set number of rows a second."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from streamcov.records.batch import Batch
from streamcov.transport.inbox import IDLE

Kind = TypeVar("Kind", bound=Batch)


def paced(batches: Iterable[Kind], rate: float | None) -> Iterator[Kind]:
    """Yield `rate` rows a second, and like any live source an empty batch while waiting."""
    if rate is None:
        yield from batches
        return
    due = time.monotonic()  # of the next row
    for batch in batches:
        due = max(due, time.monotonic() - IDLE)  # a pause in the source earns no burst
        start = 0
        while True:
            late = time.monotonic() - due
            stop = min(len(batch), start + (int(late * rate) + 1 if late >= 0 else 0))
            yield batch.part(start, stop)
            due, start = due + (stop - start) / rate, stop
            if start == len(batch):
                break
            time.sleep(min(max(due - time.monotonic(), 0), IDLE))
