"""The records since the streams' snapshots, in the order of their arrival."""

import functools
import itertools
import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any, Self

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcov.core.block import Block
from streamcov.records.labels import Cells, labels_at
from streamcov.state.database import DamageError, checksum, verified

SMALL = 100  # each 100 consecutive entries of under 100 records are merged, to be read faster


class Entry(Struct, frozen=True, array_like=True):
    """Consecutive records of any streams. Change it only with a migration."""

    start: int  # the number of records before them in the run
    records: bytes  # in the form of `record_type`
    labels: list[Any]  # each record's time, as the source wrote it

    @classmethod
    def of(cls, start: int, block: Block, times: Cells | None) -> Self:
        values = np.concatenate((block.y, block.x), 1)
        records = np.empty(len(block), record_type(values.shape[1]))
        records["key"], records["row"], records["time"] = block.key, block.row, block.time
        records["values"] = values
        return cls(start, records.tobytes(), labels_at(times or None, block.position))

    @classmethod
    def joined(cls, entries: Sequence[Self]) -> Self:
        labels = [*itertools.chain.from_iterable(entry.labels for entry in entries)]
        return cls(entries[0].start, b"".join(entry.records for entry in entries), labels)

    @property
    def stop(self) -> int:
        return self.start + len(self.labels)

    def array(self, width: int) -> NDArray[Any]:
        return np.frombuffer(self.records, record_type(width))


@functools.cache
def record_type(width: int) -> np.dtype[Any]:
    """Return a record's dtype. Its values are the targets, then the features; NaN if bad."""
    return np.dtype([("key", "<u4"), ("row", "<i8"), ("time", "<f8"), ("values", "<f8", (width,))])


class JournalWriter:
    def __init__(self) -> None:
        self._small: list[Entry] = []  # the newest entries, as far back as all are small

    def append(self, connection: sqlite3.Connection, entry: Entry) -> None:
        self._small = [*self._small, entry] if len(entry.labels) < SMALL else []
        if len(self._small) == SMALL:
            entry, self._small = Entry.joined(self._small), []
            connection.execute("DELETE FROM journal WHERE stop > ?", (entry.start,))
        data = msgspec.msgpack.encode(entry)
        row = entry.stop, data, checksum(data, str(entry.stop))
        connection.execute("INSERT INTO journal VALUES (?, ?, ?)", row)

    def trim(self, connection: sqlite3.Connection, start: int) -> None:
        """Drop the entries that end by this record."""
        self._small = [entry for entry in self._small if entry.stop > start]
        connection.execute("DELETE FROM journal WHERE stop <= ?", (start,))


def entries(connection: sqlite3.Connection, start: int, stop: int) -> Iterator[Entry]:
    """Yield the entries that hold the records from `start` to `stop`; raise if any is missing."""
    for entry_stop, data, expected in connection.execute("SELECT * FROM journal ORDER BY stop"):
        entry = msgspec.msgpack.decode(verified(data, expected, str(entry_stop)), type=Entry)
        if not entry.start <= start < entry.stop:
            break
        start = entry.stop
        yield entry
    if start != stop:
        raise DamageError("some records are missing")
