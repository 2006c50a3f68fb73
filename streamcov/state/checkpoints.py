"""Decides what a commit must hold, so that the pipeline can be brought back from the store.

A batch goes into the journal whole. At a steady pace, the streams that have waited longest get new
snapshots, which frees the journal's oldest entries. So a record costs the same whatever the window
and the number of streams, and no moment comes when all streams must be written at once.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.results import BatchResult
from streamcov.pipeline.snapshots import Snapshot
from streamcov.prepare.stage import grown
from streamcov.records.block import Integers
from streamcov.records.parsed import Learnt
from streamcov.state.fingerprint import FileFingerprint
from streamcov.state.journal import Entry, record_type

AT_ONCE = 4_000_000  # bytes of the streams' memory that are saved or restored together
LONG_JOURNAL = 75_000_000  # bytes, which take about a second to replay
_NEVER = np.iinfo(np.int64).max


class Position(Struct, frozen=True):
    """How far a run has come."""

    targets: tuple[str, ...] = ()
    records: int = 0  # judged so far; under `separately`, each value is one
    fingerprint: FileFingerprint | None = None  # of those records, unless the source was live
    journal_start: int = 0  # every record before this one is in a snapshot
    streams: int = 0
    surplus: int = 0  # of `records` over the source's own
    learnt: Learnt = Learnt()

    @property
    def read(self) -> int:
        """The source's records so far, which is the place in a file."""
        return self.records - self.surplus


class StateChange(NamedTuple):
    position: Position
    entry: Entry | None
    snapshots: Iterable[tuple[int, str, Snapshot]]  # key, name and state, as of `position`
    dropped: list[int]


class Checkpoints:
    """It starts from a store's `position`, with `fingerprint` if the source is a file."""

    def __init__(self, pipeline: Pipeline, position: Position) -> None:
        self._pipeline, self.position = pipeline, position
        self.fingerprint: FileFingerprint | None = None
        self._stored = np.zeros(0, bool)  # by key, whether the store has the stream
        self._waiting = np.zeros(0, np.int64)  # its records from this one on are in no snapshot
        self._changed: list[Integers] = []
        self._reach()

    def note_stored(self, keys: Integers) -> None:
        self._reach()
        self._stored[keys] = True

    def note_journalled(self, keys: Integers, start: Integers | int) -> None:
        """These streams have records in the journal, which are not before `start`."""
        self._reach()
        self._waiting[keys] = np.minimum(self._waiting[keys], start)

    def note_changed(self, keys: Integers) -> None:
        """These streams were changed, reset or dropped by something other than their records."""
        if len(keys):
            self._changed.append(keys)

    def hand_over(self, pipeline: Pipeline) -> None:
        """To one that has inherited the streams. Each is saved anew, or else dropped."""
        self._pipeline = pipeline
        self.note_changed(np.union1d(self._stored.nonzero()[0], pipeline.keys.all()))

    def change(self, result: BatchResult | None) -> StateChange | None:
        """What has happened since the last call. Commit it before the pipeline goes on."""
        pipeline, before = self._pipeline, self.position
        stop = before.records + (len(result.records) if result else 0)
        fingerprint, start = self.fingerprint or before.fingerprint, before.journal_start
        surplus, learnt = before.surplus, before.learnt
        if result and (len(result.parsed.batch) or len(result.records)):
            keys, learnt = result.records.key, result.parsed.learnt
            surplus += len(keys) - len(result.parsed.batch)
            self.note_journalled(keys, before.records)
            # Until there are targets, a record has no form in the journal.
            self.note_changed(keys[~self._stored[keys]] if pipeline.targets else keys)
            if self.fingerprint and len(result.parsed.batch):
                batch, values = result.parsed.batch, result.parsed.values
                self.fingerprint = self.fingerprint.extended(batch, values, pipeline.settings)
            fingerprint = self.fingerprint
        elif not self._changed:
            return None
        saved, dropped = self._due(before.records, stop)
        if len(saved) or dropped:
            start = int(self._waiting.min(initial=stop))
        entry = None
        if result and max(start, before.records) < stop:
            entry = Entry.of(before.records, result.records, result.parsed.time_cells)
        streams = before.streams + int(np.sum(~self._stored[saved]) - np.sum(self._stored[dropped]))
        self._stored[saved], self._stored[dropped] = True, False
        self.position = Position(
            pipeline.targets, stop, fingerprint, start, streams, surplus, learnt
        )
        return StateChange(self.position, entry, self._snapshots(saved), dropped)

    def _due(self, start: int, stop: int) -> tuple[Integers, list[int]]:
        """The keys to take snapshots of, and those that have been dropped."""
        pipeline, due, self._changed = self._pipeline, self._changed, []
        pace = _records_a_snapshot(pipeline)
        if count := stop // pace - start // pace:
            waiting = np.flatnonzero(self._waiting < _NEVER)
            if count < len(waiting):
                waiting = waiting[np.argpartition(self._waiting[waiting], count)[:count]]
            due.append(waiting)
        if not due:
            return np.zeros(0, np.int64), []
        self._reach()
        keys = np.unique(np.concatenate(due))
        self._waiting[keys] = _NEVER
        names = pipeline.keys.names
        exists = np.array([key < len(names) and bool(names[key]) for key in keys.tolist()], bool)
        return keys[exists], keys[~exists].tolist()

    def _snapshots(self, keys: Integers) -> Iterator[tuple[int, str, Snapshot]]:
        pipeline = self._pipeline
        step = 1 + AT_ONCE // pipeline.bytes_per_key
        for some in (keys[start : start + step] for start in range(0, len(keys), step)):
            for key, snapshot in zip(some.tolist(), pipeline.save(some), strict=True):
                yield key, pipeline.keys.names[key], snapshot

    def _reach(self) -> None:
        count = len(self._pipeline.keys.names)
        self._stored, self._waiting = (
            grown(self._stored, count),
            grown(self._waiting, count, _NEVER),
        )


def _records_a_snapshot(pipeline: Pipeline) -> int:
    """Each stream has its turn once in so many records a stream, which is the journal's length.

    A longer journal spares writing, and slows a restart. It is as large as the streams' memory,
    and for a large fleet down to a sixth of that.
    """
    memory, width = pipeline.bytes_per_key, len(pipeline.targets + pipeline.settings.model.features)
    share = np.clip(LONG_JOURNAL / (len(pipeline.keys) or 1), memory / 6, memory)
    return 1 + int(share) // record_type(width).itemsize
