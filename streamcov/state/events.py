"""The published events: adding them, dropping the oldest, and reading them back."""

import contextlib
import itertools
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path

from streamcov.core.events import EncodedEvent
from streamcov.state.database import checksum, reading, verified

PAGE, PAGE_BYTES = 1000, 2_000_000  # the most in one reading
_SHARES = {"alert": 12, "incident": 5, "page": 5}  # of the room, against 1 for each other kind
_STEP = 100  # events
_CHECKED = "topic, seq, CAST(body AS BLOB), checksum"


class EventLog:
    """The stored events. Past `most` bytes, the kind furthest over its share loses its oldest."""

    def __init__(self, most: float) -> None:
        self.last: dict[str, int] = {}  # each topic's seq, when it was loaded
        self.last_id = 0
        self._most, self._sizes = most, Counter[str]()

    def load(self, connection: sqlite3.Connection) -> None:
        for topic, seq, expected in connection.execute("SELECT * FROM topics"):
            _verified(topic, seq, b"", expected)
            self.last[topic] = seq
        self.last_id = connection.execute("SELECT max(id) FROM events").fetchone()[0] or 0
        for kind, topic, *rest in connection.execute(f"SELECT kind, {_CHECKED} FROM events"):
            self._sizes[kind] += _size(topic, _verified(topic, *rest))

    def append(
        self, connection: sqlite3.Connection, events: Sequence[EncodedEvent], taken: float = 0
    ) -> None:
        """Add events. `taken` is the number of bytes of their allowance that excerpts use."""
        for start in range(0, len(events), _STEP):  # so that a large batch does not swell the file
            rows = []
            for e in events[start : start + _STEP]:
                crc = checksum(e.body, f"{e.topic}{e.seq}")
                self.last_id += 1
                rows.append((self.last_id, e.kind, e.topic, e.seq, e.body.decode(), crc))
                self._sizes[e.kind] += _size(e.topic, e.body)
            connection.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", rows)
            while (excess := self._sizes.total() + min(taken, self._most / 2) - self._most) > 0:
                self._drop_oldest(connection, excess)
        last = {event.topic: event.seq for event in events}
        connection.executemany(
            "REPLACE INTO topics VALUES (?, ?, ?)",
            [(topic, seq, checksum(b"", f"{topic}{seq}")) for topic, seq in last.items()],
        )

    def _drop_oldest(self, connection: sqlite3.Connection, excess: float) -> None:
        loads = sorted((size / _SHARES.get(kind, 1), kind) for kind, size in self._sizes.items())
        (runner_up, _), (_, kind) = [(0, ""), *loads][-2:]
        size = self._sizes[kind]
        goal = max(size - excess, runner_up * _SHARES.get(kind, 1) - self._most / 100, 0)
        query = "SELECT id, topic, CAST(body AS BLOB) FROM events WHERE kind = ? ORDER BY id"
        last = 0
        with contextlib.closing(connection.execute(query, (kind,))) as oldest:
            for last, topic, body in oldest:  # noqa: B007
                size -= _size(topic, body)
                if size <= goal:
                    break
            else:  # someone has deleted some by hand
                size = 0
        self._sizes[kind] = size
        connection.execute("DELETE FROM events WHERE kind = ? AND id <= ?", (kind, last))


def page_of(path: Path, topic: str, first: int, last: int) -> str:
    """Return a topic's events from seq `first` to `last` as a JSON array, one page at most.

    SQLite joins them, since a thread waits for Python's lock again after every row that it reads.
    """
    with reading(path) as connection:
        (bodies,) = connection.execute(
            """SELECT group_concat(body) FROM (
                SELECT body, sum(length(body)) OVER (ORDER BY seq) - length(body) AS before
                FROM (
                    SELECT * FROM events WHERE topic = ? AND seq BETWEEN ? AND ?
                    ORDER BY seq LIMIT ?
                )
                ORDER BY seq
            ) WHERE before < ?""",
            (topic, first, last, PAGE, PAGE_BYTES),
        ).fetchone()
    return f"[{bodies or ''}]"


def stored_events(path: Path, topics: tuple[str, ...]) -> Iterator[bytes]:
    """Yield the events so far whose topic starts with one of `topics`, in published order.

    Each page is read on its own, so a slow reader does not keep the writer's log from shrinking.
    """
    with reading(path) as connection:
        done, (end,) = 0, connection.execute("SELECT max(id) FROM events").fetchone()
        while page := _page(connection, done, end):
            done = page[-1][0]
            yield from (event.body for _, event in page if event.topic.startswith(topics))


def events_after(path: Path, position: int, kinds: Sequence[str]) -> list[tuple[int, EncodedEvent]]:
    """Return the next page of events of these kinds after an id, with their ids."""
    with reading(path) as connection:
        connection.execute("BEGIN")  # so that every kind is read as of one commit
        pages = (_page(connection, position, 2**63 - 1, kind) for kind in kinds)
        return sorted(itertools.chain(*pages), key=itemgetter(0))[:PAGE]


def _page(
    connection: sqlite3.Connection, after: int, last: int, kind: str | None = None
) -> list[tuple[int, EncodedEvent]]:
    where = "id > :after AND id <= :last" + (" AND kind = :kind" if kind else "")
    query = f"SELECT id, kind, {_CHECKED} FROM events WHERE {where} ORDER BY id LIMIT {PAGE}"
    rows = connection.execute(query, {"after": after, "last": last, "kind": kind})
    return [
        (number, EncodedEvent(row_kind, topic, seq, _verified(topic, seq, *rest)))
        for number, row_kind, topic, seq, *rest in rows
    ]


def _size(topic: str, body: bytes) -> int:
    """Estimate the bytes that an event takes, with its share of the indexes."""
    return len(body) + 2 * len(topic) + 64


def _verified(topic: str, seq: int, body: bytes, expected: int) -> bytes:
    return verified(body, expected, f"{topic}{seq}")
