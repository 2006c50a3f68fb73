"""A broker's messages, from their arrival until it is safe to acknowledge them."""

from collections import OrderedDict, deque
from collections.abc import Callable, Iterable

# Messages. It is far more than a broker leaves unacknowledged, and too few for ids to come round.
REMEMBERED = 16_384

Mark = tuple[int, int]  # a message's packet id and checksum


class Receipts:
    """A broker sends again whatever was not acknowledged, even if the store has it.

    So the store keeps the last messages' marks with their records, and a repeat is known by its
    mark. `session` is what a broker can know the run by after a restart, if there is a store.
    """

    def __init__(self, session: str | None, marks: Iterable[Mark]) -> None:
        self.session = session
        self._known = OrderedDict(marks)
        self._pending: deque[tuple[Mark, int, Callable[[], object]]] = deque()
        self._due: list[Callable[[], object]] = []
        self._judged = 0  # records of the pending messages

    def knows(self, mark: Mark) -> bool:
        return mark in self._known.items()

    def add(self, mark: Mark, records: int, acknowledge: Callable[[], object]) -> None:
        self._pending.append((mark, records, acknowledge))
        if records:
            self._known.pop(mark[0], None)
            self._known.update([mark])
            if len(self._known) > REMEMBERED:
                self._known.popitem(last=False)

    def cover(self, records: int) -> list[Mark]:
        """The next so many records have been judged. Returns the marks to store with them."""
        marks = []
        self._judged += records if self._pending else 0
        while self._pending and self._pending[0][1] <= self._judged:
            mark, count, acknowledge = self._pending.popleft()
            self._judged -= count
            self._due.append(acknowledge)
            if count:
                marks.append(mark)
        return marks

    def acknowledge(self) -> None:
        """What is covered has been stored."""
        for acknowledge in self._due:
            acknowledge()
        self._due.clear()
