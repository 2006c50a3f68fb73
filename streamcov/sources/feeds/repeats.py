"""Tells a message that a broker sends again from a new one that only looks the same."""

from collections import OrderedDict
from collections.abc import Iterable

from streamcov.state.receipts import REMEMBERED, Mark

NEW_SESSION: Mark = -1, 0  # packet ids start again after it


class Repeats:
    """A message's mark is its packet id and its checksum.

    Most brokers count their ids up, so a mark that comes again is a repeat. Some take the lowest
    free id, and then an equal reading has an equal mark. Once a broker is seen to do that, only
    a message that is not yet acknowledged counts as known: judging one twice beats losing one.
    """

    def __init__(self, stored: Iterable[Mark]) -> None:
        self._known, self._reuses_ids = OrderedDict[int, int](), False
        self._unacknowledged: set[Mark] = set()
        for mark in stored:
            self.add(mark)
        self._unacknowledged.clear()

    def knows(self, mark: Mark) -> bool:
        return mark in (self._unacknowledged if self._reuses_ids else self._known.items())

    def add(self, mark: Mark) -> None:
        """A message that is no repeat."""
        packet, checksum = mark
        if mark == NEW_SESSION:
            self._known.clear()
            self._unacknowledged.clear()
        elif packet:  # QoS 0 has no ids
            self._reuses_ids |= self._known.pop(packet, None) is not None
            self._known[packet] = checksum
            self._unacknowledged.add(mark)
            if len(self._known) > REMEMBERED:
                self._unacknowledged.discard(self._known.popitem(last=False))

    def note_acknowledged(self, mark: Mark) -> None:
        self._unacknowledged.discard(mark)
