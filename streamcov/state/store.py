"""A run's store. Nothing is written until every check has passed, and a batch is one commit."""

import contextlib
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from streamcov.config.compatibility import fixed_settings
from streamcov.config.settings import MB, Settings
from streamcov.pipeline.events import EncodedEvent, new_series
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.pipeline import Pipeline
from streamcov.records.batch import Batch
from streamcov.state import database
from streamcov.state import fingerprint as origin
from streamcov.state.events import EventLog, was_silent
from streamcov.state.receipts import REMEMBERED, Mark
from streamcov.state.streams import StreamStates


class Run(Struct):
    series: str
    settings: dict[str, Any]
    targets: tuple[str, ...] = ()
    rows: int = 0  # records judged, which is the position in a file
    trail: origin.FileFingerprint | None = None  # of those records, unless the source was live


class Store:
    """Call `resume` before `commit`."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path = path
        self.run = Run(new_series(), fixed_settings(settings))
        self.events = EventLog(settings.store.retention_mb * MB)
        self.marks: list[Mark] = []  # of the last messages from a broker, when it was loaded
        self._writer: sqlite3.Connection | None = None
        self._trail: origin.FileFingerprint | None = None
        if not database.is_new(path):
            with database.reading(path) as connection:
                self._load(connection, settings)

    def resume(self, pipeline: Pipeline) -> None:
        """Bring a new pipeline to where the last run left off."""
        self._pipeline, self._states = pipeline, StreamStates(pipeline)
        if self.run.rows:
            pipeline.resume(self.run.rows, self.run.targets)
            with database.reading(self.path) as connection:
                self._states.load(connection)
                for name, stream in pipeline.streams.items():
                    stream.is_silent = was_silent(connection, name)

    def follow_file(self, batches: Iterator[Batch], first_row: int) -> Iterator[Batch]:
        """Keep a position in this source. Returns its records from that position on."""
        self._trail = start = origin.FileFingerprint(first_row)
        if self.run.rows:
            batches = origin.unjudged(self.path, self.run.trail, start, batches, self._pipeline)
            self._trail = self.run.trail
        return batches

    def commit(
        self, events: Sequence[EncodedEvent], outcome: Outcome | None, marks: list[Mark]
    ) -> None:
        with database.explained(self.path, "write to"):
            if is_first := self._writer is None:
                self._writer = database.writing(self.path)
            with self._writer as connection:
                connection.execute("BEGIN IMMEDIATE")
                if outcome and outcome.rows:
                    self._states.add(connection, outcome)
                    self._move_past(outcome)
                    _add_marks(connection, marks)
                if is_first or (outcome and outcome.rows):
                    data = msgspec.json.encode(self.run)
                    row = data, database.checksum(data)
                    connection.execute("REPLACE INTO run VALUES (1, ?, ?)", row)
                self.events.append(connection, events)

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def _move_past(self, outcome: Outcome) -> None:
        pipeline = self._pipeline
        if self._trail:
            self._trail = self._trail.extended(outcome.batch, outcome.values, pipeline.settings)
        self.run.rows, self.run.targets = pipeline.rows, pipeline.targets
        self.run.trail = self._trail

    def _load(self, connection: sqlite3.Connection, settings: Settings) -> None:
        if (finding := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise database.DamageError(finding.splitlines()[-1])
        self.events.load(connection)
        for _, packet, payload, its in connection.execute("SELECT * FROM receipts ORDER BY id"):
            database.verified(b"", its, _label((packet, payload)))
            self.marks.append((packet, payload))
        if row := connection.execute("SELECT data, checksum FROM run").fetchone():
            self.run = msgspec.json.decode(database.verified(*row), type=Run)
            origin.require_settings(self.path, self.run.settings, settings)
        elif self.events.last:
            raise database.DamageError("it has events, and no record of their run")


def _label(mark: Mark) -> str:
    return "{}/{}".format(*mark)


def _add_marks(connection: sqlite3.Connection, marks: list[Mark]) -> None:
    if marks:
        rows = [(*mark, database.checksum(b"", _label(mark))) for mark in marks]
        connection.executemany("INSERT INTO receipts VALUES (NULL, ?, ?, ?)", rows)
        old = f"id <= (SELECT max(id) FROM receipts) - {REMEMBERED}"
        connection.execute(f"DELETE FROM receipts WHERE {old}")


@contextlib.contextmanager
def opening(path: Path, settings: Settings) -> Iterator[Store]:
    database.is_new(path)  # so that a wrong path is named as that, and gets no lock file
    with database.locked(path), contextlib.closing(Store(path, settings)) as store:
        yield store
