"""A broker's messages, from their arrival until it is safe to acknowledge them."""

from collections import deque
from collections.abc import Callable, Iterable

REMEMBERED = 256  # messages; more than a broker usually leaves unacknowledged


class Receipts:
    """A broker sends again whatever was not acknowledged, even if the store has it.

    So the store keeps the last messages' marks with their records, and a repeat is known by its
    mark. `session` is what a broker can know the run by after a restart, if there is a store.
    """

    def __init__(self, session: str | None, marks: Iterable[int]) -> None:
        self.session = session
        self._covered = deque(marks, REMEMBERED)
        self._pending: deque[tuple[int, int, Callable[[], object]]] = deque()
        self._due: list[Callable[[], object]] = []
        self._judged = 0  # records of the pending messages

    def knows(self, mark: int) -> bool:
        return mark in self._covered or any(mark == pending for pending, *_ in self._pending)

    def add(self, mark: int, records: int, acknowledge: Callable[[], object]) -> None:
        self._pending.append((mark, records, acknowledge))

    def cover(self, records: int) -> None:
        """The next so many records have been judged."""
        self._judged += records if self._pending else 0
        while self._pending and self._pending[0][1] <= self._judged:
            mark, count, acknowledge = self._pending.popleft()
            self._judged -= count
            self._due.append(acknowledge)
            if count:
                self._covered.append(mark)

    def covered(self) -> list[int]:
        return list(self._covered)

    def acknowledge(self) -> None:
        """What is covered has been stored."""
        for acknowledge in self._due:
            acknowledge()
        self._due.clear()
