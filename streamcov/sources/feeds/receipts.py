"""A feed's messages, from their arrival until it is safe to acknowledge them."""

from collections import deque
from collections.abc import Callable

from streamcov.records.parsed import ParsedBatch
from streamcov.sources.source import Position
from streamcov.state.change import Receipt


class Receipts(Position):
    """A feed's position: the messages that wait to be judged, stored and acknowledged.

    A feed may resend what the store has, so the store keeps the last receipts for the next run.
    """

    def __init__(self) -> None:
        self._pending: deque[tuple[Receipt | None, int, Callable[[], object]]] = deque()
        self._due: list[Callable[[], object]] = []
        self._judged = 0  # records of the pending messages
        self.lost: deque[tuple[str, str]] = deque()  # the feed adds to it

    def add(
        self,
        receipt: Receipt | None,
        records: int,
        acknowledge: Callable[[], object] = lambda: None,
    ) -> None:
        """Note the next message, which holds so many records."""
        self._pending.append((receipt, records, acknowledge))

    def advance(self, parsed: ParsedBatch) -> list[Receipt]:
        receipts = []
        self._judged += len(parsed.batch) if self._pending else 0
        while self._pending and self._pending[0][1] <= self._judged:
            receipt, count, acknowledge = self._pending.popleft()
            self._judged -= count
            self._due.append(acknowledge)
            if receipt:
                receipts.append(receipt)
        return receipts

    def acknowledge(self) -> None:
        for acknowledge in self._due:
            acknowledge()
        self._due.clear()
