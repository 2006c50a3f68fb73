"""A run's store. Nothing is written until every check has passed, and a batch is one commit."""

import contextlib
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import asdict, replace

from streamcov.config.compatibility import changed_settings, fixed_settings, settings_of_state
from streamcov.config.presets import as_stored
from streamcov.config.run import MB
from streamcov.config.settings import Settings
from streamcov.config.source import Format1Source
from streamcov.core.events import EncodedEvent, new_series
from streamcov.core.snapshots import Snapshot
from streamcov.errors import UsageError
from streamcov.state import database, format1, run_parts
from streamcov.state.change import REMEMBERED, Receipt, RunPosition, StateChange
from streamcov.state.database import checksum, verified
from streamcov.state.events import EventLog
from streamcov.state.excerpts import Excerpt, ExcerptLog
from streamcov.state.history import WallClock
from streamcov.state.journal import JournalWriter

_decode_snapshot = msgspec.msgpack.Decoder(Snapshot).decode


class Run(Struct, frozen=True):
    series: str
    settings: dict[str, Any]  # those that may not change
    position: RunPosition
    sinks: dict[str, int]  # by name, the id of the last event that each has taken
    first_format: int = database.VERSION


class Store:
    """A run's state and events in SQLite. An earlier format is migrated by the first commit.

    Its `settings` are those given, with the values that their preset had when it was started.
    """

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self.version = path, database.VERSION
        self.series, self.settings, self.changes = new_series(), settings, ""
        self._fixed, self._stored = fixed_settings(settings), dict[str, Any]()
        self.position, self.sinks = RunPosition(), dict[str, int]()
        self.events = EventLog(settings.store.retention_mb * MB)
        self._excerpts, self._clock = ExcerptLog(settings.store.retention_mb * MB), WallClock()
        self._first_format = database.VERSION
        self.parts: dict[str, bytes] = {}  # by name, the state of paging and of the sinks
        self.receipts: list[Receipt] = []  # of the last messages from a feed, when it was loaded
        self._journal = JournalWriter()
        self._writer: sqlite3.Connection | None = None
        if not database.is_new(path):
            with database.reading(path) as connection, database.checking_integrity(path):
                self._load(connection)

    @property
    def is_of_version_0_2(self) -> bool:
        """Whether its last commit was by that release, which had no setting `when`."""
        return self.version == 2 and bool(self._stored) and "when" not in self._stored

    def settle(self, settings: Settings) -> None:
        """Adopt the run's final settings. Refuse changed ones, unless `reconfigure` is set."""
        self.settings, self._fixed = settings, fixed_settings(settings)
        self.changes = changed_settings(self._stored, self._fixed) if self._stored else ""
        if self.changes and not settings.store.reconfigure:
            raise UsageError(
                f"{self.path} was made with other settings: {self.changes}; set reconfigure to "
                "take the new ones, change back, or name another store to start afresh"
            )

    def earlier_settings(self) -> Settings | None:
        """Return the settings that the state was made with, or None if they have not changed."""
        return settings_of_state(self._stored) if self.changes else None

    def create(self) -> None:
        """Make a new store's file, for readers to find. Until a commit, it takes any settings."""
        if database.is_new(self.path):
            with database.explained(self.path, "write to"):
                database.writing(self.path).close()

    def commit(
        self,
        events: Sequence[EncodedEvent],
        change: StateChange | None = None,
        receipts: Sequence[Receipt] = (),
        sinks: Mapping[str, int] | None = None,
        parts: Mapping[str, bytes] | None = None,
        excerpts: Sequence[Excerpt] = (),
    ) -> None:
        """Write everything in one transaction. If nothing is new, the disk is not touched."""
        sinks = self.sinks if sinks is None else dict(sinks)
        is_run_new = self._writer is None or change or sinks != self.sinks
        parts = {name: data for name, data in (parts or {}).items() if data != self.parts.get(name)}
        if not (is_run_new or events or receipts or parts or excerpts or self._clock.is_due):
            return
        if self.version < database.VERSION and self.position.records and not change:
            raise ValueError("the first commit to a store of an earlier format needs its state")
        with database.explained(self.path, "write to"):
            self._writer = self._writer or database.writing(self.path)
            with self._writer as connection:
                connection.execute("BEGIN IMMEDIATE")
                if self.version < database.VERSION:
                    database.migrate(connection)
                if change:
                    self._apply(connection, change)
                _add_receipts(connection, receipts)
                run_parts.write(connection, parts)
                if is_run_new:
                    run = Run(self.series, self._fixed, self.position, sinks, self._first_format)
                    data = msgspec.json.encode(run)
                    connection.execute("REPLACE INTO run VALUES (1, ?, ?)", (data, checksum(data)))
                self._excerpts.write(connection, excerpts)
                self._clock.note(connection, self.events.last_id + 1, events)
                self.events.append(connection, events, self._excerpts.footprint)
        self.version, self.sinks = database.VERSION, sinks
        self.parts |= parts

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def _apply(self, connection: sqlite3.Connection, change: StateChange) -> None:
        position = change.position
        if position.journal_start > self.position.journal_start:  # first, to use its pages again
            self._journal.trim(connection, position.journal_start)
        if change.entry:
            self._journal.append(connection, change.entry)
        for key in change.dropped:
            connection.execute("DELETE FROM streams WHERE id = ?", (key,))
        for key, name, data in change.snapshots:
            label = _stream_label(key, name, position.records)
            row = key, name, position.records, data, checksum(data, label)
            connection.execute("REPLACE INTO streams VALUES (?, ?, ?, ?, ?)", row)
        self.position = position

    def _load(self, connection: sqlite3.Connection) -> None:
        self.version = database.version_of(connection)
        self.events.load(connection)
        self._excerpts.load(connection)
        self.parts = run_parts.read(connection)
        for _, packet, payload, crc in connection.execute("SELECT * FROM receipts ORDER BY id"):
            verified(b"", crc, _receipt_label((packet, payload)))
            self.receipts.append((packet, payload))
        if row := connection.execute("SELECT data, checksum FROM run").fetchone():
            values = msgspec.json.decode(verified(*row))
            run = msgspec.convert(format1.run_of(values) if self.version == 1 else values, Run)
            self._stored, self._first_format = run.settings, min(run.first_format, self.version)
            if self._first_format == 1 and run.position.source:
                source = Format1Source(**asdict(self.settings.source))
                self.settings = replace(self.settings, source=source)
            self.settle(as_stored(self.settings, run.settings))
            self.series, self.position, self.sinks = run.series, run.position, run.sinks
            # Retention may have dropped the newest events, and their ids must not come again.
            self.events.last_id = max([self.events.last_id, *run.sinks.values()])
        elif self.events.last:
            raise database.DamageError("it has events, and no record of their run")


def stored_streams(connection: sqlite3.Connection) -> Iterator[tuple[int, str, int, Snapshot]]:
    """Yield each key and name, the run's records before its snapshot, and the snapshot."""
    for key, name, records, data, crc in connection.execute("SELECT * FROM streams ORDER BY id"):
        data = verified(data, crc, _stream_label(key, name, records))
        yield key, name, records, _decode_snapshot(data)


def _stream_label(key: int, name: str, records: int) -> str:
    return f"{key}/{records}/{name}"


def _receipt_label(receipt: Receipt) -> str:
    return "{}/{}".format(*receipt)


def _add_receipts(connection: sqlite3.Connection, receipts: Sequence[Receipt]) -> None:
    if receipts:
        rows = [(*receipt, checksum(b"", _receipt_label(receipt))) for receipt in receipts]
        connection.executemany("INSERT INTO receipts VALUES (NULL, ?, ?, ?)", rows)
        old = f"id <= (SELECT max(id) FROM receipts) - {REMEMBERED}"
        connection.execute(f"DELETE FROM receipts WHERE {old}")


@contextlib.contextmanager
def opening(path: Path, settings: Settings) -> Iterator[Store]:
    database.is_new(path)  # so that a wrong path is named as that, and gets no lock file
    with database.locked(path), contextlib.closing(Store(path, settings)) as store:
        yield store
