"""Uses a second core: one piece of work is done while the next is being read."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

In = TypeVar("In")
Out = TypeVar("Out")


def overlapped(work: Callable[[In], Out], items: Iterable[In]) -> Iterator[Out]:
    """As `map`, with the work done in order on one other thread. A result comes one item late."""
    with ThreadPoolExecutor(1) as pool:
        running: deque[Future[Out]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 1:
                yield running.popleft().result()
        yield from map(Future.result, running)
