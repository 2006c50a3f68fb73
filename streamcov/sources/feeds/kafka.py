"""A Kafka topic's messages as batches. Its offsets are stored with the verdicts that they gave."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import Message

from streamcov.config.settings import Settings
from streamcov.core.block import Integers
from streamcov.records.messages import Parser
from streamcov.records.objects import NOTHING
from streamcov.records.parsed import ParsedBatch
from streamcov.records.raw import RawBatch, joined
from streamcov.sources.feeds.bounds import FIRST_TRY
from streamcov.sources.feeds.kafka_link import PATIENCE, Link, Received
from streamcov.sources.source import Position, Source, Stored
from streamcov.transport.inbox import Inbox

_COLUMNS: dict[str, Callable[[Message], Any]] = {
    "topic": Message.topic,
    "key": lambda message: (message.key() or b"").decode(errors="backslashreplace") or None,
    "timestamp": lambda message: ms if (ms := message.timestamp()[1]) >= 0 else None,
}


class Fetched(NamedTuple):
    """A batch, with the message that each of its records came from."""

    batch: RawBatch
    messages: list[Message]
    owner: Integers  # each record's, as a place in `messages`
    part: Integers  # each record's number in its message, or 0 for the last: 1, 2, 0 for three
    received: Received


class Offsets(Position):
    """For each partition, the next offset, and how many of that message's records are judged."""

    def __init__(self, link: Link, was: Any) -> None:
        is_ours = isinstance(was, dict) and was.get("topic") == link.topic
        self.next = {int(p): (o, n) for p, (o, n) in was["offsets"].items()} if is_ours else {}
        self._link, self._ahead = link, deque[Fetched]()
        self.lost: deque[tuple[str, str]] = deque()
        self._judged = 0  # records of the first batch in `_ahead`
        self._note()

    def expect(self, fetched: Fetched) -> None:
        self._ahead.append(fetched)
        self.lost += fetched.received.losses

    def advance(self, parsed: ParsedBatch) -> tuple[()]:
        before, self._judged = dict(self.next), self._judged + len(parsed.batch)
        while self._ahead and len(self._ahead[0].batch) <= self._judged:
            done = self._ahead.popleft()
            self._judged -= len(done.batch)
            for number, offset in done.received.reached.items():
                if self.next.get(number, (None,))[0] != offset:
                    self.next[number] = offset, 0
        if self._ahead and self._judged:  # the run has cut a batch into parts
            fetched = self._ahead[0]
            for at in range(max(self._judged - len(parsed.batch), 0), self._judged):
                message, part = fetched.messages[fetched.owner.item(at)], fetched.part.item(at)
                self.next[message.partition()] = message.offset() + (not part), part
        if self.next != before:
            self._note()
        return ()

    def acknowledge(self) -> None:
        self._link.stored = self._offsets

    def _note(self) -> None:
        self._offsets = {number: offset for number, (offset, _) in self.next.items()}
        offsets = {str(number): [*place] for number, place in self.next.items()}
        self.place = {"topic": self._link.topic, "offsets": offsets}


@contextlib.contextmanager
def receiving(url: str, settings: Settings, stored: Stored) -> Iterator[Source]:
    settings = settings.with_default_time("timestamp")
    link = Link(url, settings.source, "-".join(filter(None, ("streamcov", stored.session))))
    offsets, inbox = Offsets(link, stored.place), Inbox[Fetched](1)
    thread = inbox.fill(_fetched(link, settings, dict(offsets.next)))
    try:
        link.tried.wait(FIRST_TRY)
        first = inbox.take(1)  # so that a refused login stops the run before it is ready
        yield Source(_batches(first, inbox, offsets), settings, live=True, position=offsets)
    finally:
        link.stopping.set()
        inbox.closed.set()
        thread.join(PATIENCE)


def _batches(taken: list[Fetched], inbox: Inbox[Fetched], offsets: Offsets) -> Iterator[RawBatch]:
    while True:
        for fetched in taken:
            offsets.expect(fetched)
        yield taken[0].batch if taken else NOTHING
        taken = inbox.take(1)


def _fetched(
    link: Link, settings: Settings, start: dict[int, tuple[int, int]]
) -> Iterator[Fetched]:
    parser = Parser.for_feed(settings, takes_numbers=True)
    named = {name for _, name in settings.columns_among(()) + settings.tested_columns()}
    begun = {(number, offset): judged for number, (offset, judged) in start.items() if judged}
    for received in link.received({number: offset for number, (offset, _) in start.items()}):
        messages, counts = received.messages, [1] * len(received.messages)
        batch = parser.parse([*map(Message.value, messages)], counts)  # it corrects the counts
        owner = np.repeat(np.arange(len(messages)), counts)
        ends, sizes = np.cumsum(counts, dtype=np.int64)[owner], np.array(counts, np.int64)[owner]
        part = (np.arange(len(owner)) + 1 - ends + sizes) % sizes
        for name in named & _COLUMNS.keys() if messages else ():
            cells = [*map(_COLUMNS[name], messages)]
            batch = batch.with_default(name, [*map(cells.__getitem__, owner.tolist())])
        fetched = Fetched(batch, messages, owner, part, received)
        yield _without_judged(fetched, begun) if begun else fetched


def _without_judged(fetched: Fetched, begun: dict[tuple[int, int], int]) -> Fetched:
    """Leave out the first records of the messages that an earlier run was in the middle of."""
    judged = [begun.pop((each.partition(), each.offset()), 0) for each in fetched.messages]
    is_judged = (fetched.part > 0) & (fetched.part <= np.array(judged, np.int64)[fetched.owner])
    if not is_judged.any():
        return fetched
    kept = np.flatnonzero(~is_judged)
    batch = joined([fetched.batch.part(at, at + 1) for at in kept.tolist()])
    return fetched._replace(batch=batch, owner=fetched.owner[kept], part=fetched.part[kept])
