"""Uses a second core: one piece of work is done while the next is being read."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

In = TypeVar("In")
Out = TypeVar("Out")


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
