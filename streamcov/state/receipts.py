"""A feed's messages, from their arrival until it is safe to acknowledge them."""

from collections import deque
from collections.abc import Callable, Sequence

# Marks. It is more than a broker leaves unacknowledged, and too few for its ids to come round.
REMEMBERED = 16_384

Mark = tuple[int, int]  # what a feed knows a message by, such as its packet id and checksum


class Receipts:
    """A feed may send again what the store already has.

    So the store keeps the last messages' marks with their records, and the next run is given them
    as `stored`. `session` is what a broker knows the run by after a restart, if there is a store.
    """

    def __init__(self, session: str | None = None, stored: Sequence[Mark] = ()) -> None:
        self.session, self.stored = session, stored
        self._pending: deque[tuple[Mark | None, int, Callable[[], object]]] = deque()
        self._due: list[Callable[[], object]] = []
        self._judged = 0  # records of the pending messages

    def add(
        self, mark: Mark | None, records: int, acknowledge: Callable[[], object] = lambda: None
    ) -> None:
        """The next message, which holds so many records."""
        self._pending.append((mark, records, acknowledge))

    def cover(self, records: int) -> list[Mark]:
        """The next so many records have been judged. Returns the marks to store with them."""
        marks = []
        self._judged += records if self._pending else 0
        while self._pending and self._pending[0][1] <= self._judged:
            mark, count, acknowledge = self._pending.popleft()
            self._judged -= count
            self._due.append(acknowledge)
            if mark:
                marks.append(mark)
        return marks

    def acknowledge(self) -> None:
        """What is covered has been stored."""
        for acknowledge in self._due:
            acknowledge()
        self._due.clear()
