"""Uses more than one core: work overlaps with reading, or its parts are done side by side."""

import os
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

In = TypeVar("In")
Out = TypeVar("Out")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_parallel(work: Callable[[In], object], items: Sequence[In]) -> None:
    """Do the work for each item on a thread of its own, and for the first on this one."""
    with ThreadPoolExecutor(len(items)) as pool:
        others = pool.map(work, items[1:])
        work(items[0])
        list(others)  # raises any failure


def overlapped(
    work: Callable[[In], Out], items: Iterable[In], is_small: Callable[[In], bool] = lambda _: False
) -> Generator[Out, None, None]:
    """Map `work` over the items on another thread, and yield each result one item late.

    No work starts until the one before has ended well. A small item is done on this thread.
    """
    running: list[Future[Out]] = []
    with ThreadPoolExecutor(1) as pool:
        try:
            for item in items:
                done = [running.pop().result()] if running else []
                if is_small(item):
                    done.append(work(item))
                else:
                    running.append(pool.submit(work, item))
                yield from done
            if running:
                yield running.pop().result()
        finally:
            if running:  # the caller has left early, and must still learn of a failure
                running.pop().result()
