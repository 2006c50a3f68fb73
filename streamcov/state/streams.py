"""Each stream's state: a snapshot, and a journal of its arrivals since.

A snapshot for every record would cost as much as the window is long. This way a record costs
about the same whatever the window, and no moment comes when all streams must be written at once.
"""

import sqlite3

import msgspec

from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.saved import Arrivals, Snapshot
from streamcov.state.database import DamageError, checksum, verified

MIN_JOURNAL = 500  # records, or two windows if that is more


class StreamStates:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._most = max(2 * pipeline.settings.monitor.rows, MIN_JOURNAL)
        self._ids: dict[str, int] = {}
        self._journalled: dict[str, int] = {}  # records since the snapshot

    def load(self, connection: sqlite3.Connection) -> None:
        pipeline = self._pipeline
        query = "SELECT place, data, checksum FROM arrivals WHERE stream = ? ORDER BY place"
        for number, name, data, expected in connection.execute("SELECT * FROM streams ORDER BY id"):
            snapshot = msgspec.msgpack.decode(verified(data, expected, str(name)), type=Snapshot)
            journal, place = [], 0
            for place, entry, its_checksum in connection.execute(query, (number,)):
                entry = verified(entry, its_checksum, f"{number}/{place}")
                journal.append(msgspec.msgpack.decode(entry, type=Arrivals))
            stream = pipeline.stream(name)
            stream.restore(snapshot)
            stream.replay(journal, pipeline.targets)
            self._ids[name], self._journalled[name] = number, place
        if sum(summary.rows for summary in pipeline.summaries().values()) != pipeline.rows:
            raise DamageError("some records are missing")

    def add(self, connection: sqlite3.Connection, outcome: Outcome) -> None:
        entries = []
        for name, positions in outcome.streams.items():
            stream, number = (
                self._pipeline.streams[name],
                self._ids.setdefault(name, len(self._ids)),
            )
            place = self._journalled.get(name, self._most) + len(positions)
            if place <= self._most:
                data = msgspec.msgpack.encode(stream.arrivals(outcome))
                entries.append((number, place, data, checksum(data, f"{number}/{place}")))
            else:
                data, place = msgspec.msgpack.encode(stream.snapshot()), 0
                row = number, name, data, checksum(data, name)
                connection.execute("REPLACE INTO streams VALUES (?, ?, ?, ?)", row)
                connection.execute("DELETE FROM arrivals WHERE stream = ?", (number,))
            self._journalled[name] = place
        connection.executemany("INSERT INTO arrivals VALUES (?, ?, ?, ?)", entries)
