"""What a source gives a run: batches of records, and a position that only it understands."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from msgspec import Struct, field

from streamcov.config.settings import Settings
from streamcov.progress import Progress
from streamcov.records.parsed import ParsedBatch
from streamcov.records.raw import RawBatch
from streamcov.records.reader import ASCENDING, Numbering, Reader
from streamcov.state.change import Receipt
from streamcov.state.store import Store


class Stored(NamedTuple):
    """What the last run left of the source's position."""

    session: str | None = None  # a name that lasts as long as the store, if there is one
    place: Any = None
    receipts: Sequence[Receipt] = ()  # of its last messages, oldest first


class Position:
    """How far a source has been judged. The defaults suit one that cannot go back, as a pipe."""

    place: Any = None  # anything that JSON can hold
    lost: deque[tuple[str, str]] | None = None  # a source that can lose records queues them here

    def unjudged(
        self, batches: Iterator[RawBatch], reader: Reader, store: Store, is_read_alike: bool
    ) -> Iterator[RawBatch]:
        """Leave out what the store has, for a source that can only start from its beginning."""
        return batches

    def advance(self, parsed: ParsedBatch) -> Sequence[Receipt]:
        """Move `place` past records that have been judged, and return any receipts to store."""
        return ()

    def losses(self) -> Sequence[tuple[str, str]]:
        """Return the cause and the remedy of each loss of records since the last call."""
        return [self.lost.popleft() for _ in range(len(self.lost))] if self.lost else []

    def acknowledge(self) -> None:
        """Tell the other side that all up to `place` has been stored and published."""


class Source(Struct, frozen=True):
    """An open source. While a live one is idle it yields an empty batch several times a second."""

    batches: Iterator[RawBatch]
    settings: Settings  # with any defaults that the source supplies
    live: bool
    numbering: Numbering = ASCENDING  # each record's row in the input, in the order of the batches
    position: Position = field(default_factory=Position)
    # Opens the past that is to be learnt first, as a source that ends. It may be idle too.
    history: "Callable[[Progress], AbstractContextManager[Source]] | None" = None

    @property
    def is_turned(self) -> bool:
        """Whether the input is newest first, and is given from its end."""
        return isinstance(self.numbering, range) and self.numbering.step < 0
