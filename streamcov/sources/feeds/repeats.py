"""Tells a message that a broker sends again from a new one that only looks the same."""

from collections import OrderedDict
from collections.abc import Iterable

from streamcov.state.change import REMEMBERED, Receipt

NEW_SESSION: Receipt = -1, 0  # packet ids start again after it


class Repeats:
    """The recent messages' receipts, each of which is a packet id and a checksum.

    Most brokers count their ids up, so a receipt that comes again is a repeat. Some take the lowest
    free id, and then an equal reading has an equal receipt. Once a broker is seen to do that, only
    a message that is not yet acknowledged counts as known: judging one twice beats losing one.
    """

    def __init__(self, stored: Iterable[Receipt]) -> None:
        self._known, self._reuses_ids = OrderedDict[int, int](), False
        self._unacknowledged: set[Receipt] = set()
        for receipt in stored:
            self.add(receipt)
        self._unacknowledged.clear()

    def knows(self, receipt: Receipt) -> bool:
        return receipt in (self._unacknowledged if self._reuses_ids else self._known.items())

    def add(self, receipt: Receipt) -> None:
        """Remember a message that is not a repeat, or forget them all at `NEW_SESSION`."""
        packet, checksum = receipt
        if receipt == NEW_SESSION:
            self._known.clear()
            self._unacknowledged.clear()
        elif packet:  # QoS 0 has no ids
            self._reuses_ids |= self._known.pop(packet, None) is not None
            self._known[packet] = checksum
            self._unacknowledged.add(receipt)
            if len(self._known) > REMEMBERED:
                self._unacknowledged.discard(self._known.popitem(last=False))

    def note_acknowledged(self, receipt: Receipt) -> None:
        self._unacknowledged.discard(receipt)
