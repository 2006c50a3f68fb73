"""Carries what a receiving thread gets to the run, and holds the thread back when the run lags."""

import contextlib
import threading
from collections.abc import Iterable
from queue import Empty, Full, Queue
from typing import Generic, TypeVar

Item = TypeVar("Item")

IDLE = 0.1  # seconds that a live source waits before it lets the run look at other things


class Inbox(Generic[Item]):
    def __init__(self, size: int) -> None:
        self.closed = threading.Event()
        self._queue: Queue[Item | Exception] = Queue(size)
        self._failure: Exception | None = None

    def put(self, item: Item | Exception) -> None:
        """Queue an item, waiting for room. `take` raises an exception after the items before it."""
        while not self.closed.is_set():
            with contextlib.suppress(Full):
                return self._queue.put(item, timeout=IDLE)

    def fill(self, items: Iterable[Item]) -> threading.Thread:
        """Start a thread that puts these items in, or else the exception that they raise."""

        def put_all() -> None:
            try:
                for item in items:
                    self.put(item)
            except Exception as error:
                self.put(error)

        (thread := threading.Thread(target=put_all, daemon=True)).start()
        return thread

    def take(self, most: int) -> list[Item]:
        """Return up to `most` items, or none if nothing arrives within IDLE seconds."""
        items: list[Item] = []
        with contextlib.suppress(Empty):
            while len(items) < most and not self._failure:
                item = self._queue.get(block=not items, timeout=IDLE)
                if isinstance(item, Exception):
                    self._failure = item
                else:
                    items.append(item)
        if self._failure and not items:
            raise self._failure
        return items
