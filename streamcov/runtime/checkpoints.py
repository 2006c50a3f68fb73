"""Decides what a commit must hold, so that the pipeline can be brought back from the store.

A batch goes into the journal whole. At a steady pace, the streams that have waited longest get new
snapshots, which frees the journal's oldest entries. So a record costs the same whatever the window
and the number of streams, and no moment comes when all streams must be written at once.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamcov.core.block import Integers
from streamcov.core.keys import NO_KEYS
from streamcov.core.snapshots import Snapshot
from streamcov.core.stage import grown
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.pipeline.results import BatchResult
from streamcov.records.parsed import KnownColumns
from streamcov.state.change import RunPosition, SavedStreams, StateChange
from streamcov.state.journal import Entry, record_type
from streamcov.state.store import Store

AT_ONCE = 4_000_000  # bytes of the streams' memory that are saved or restored together
LONG_JOURNAL = 75_000_000  # bytes, which take about a second to replay
_NEVER = np.iinfo(np.int64).max


class Checkpoints:
    def __init__(self, pipeline: BatchPipeline, store: Store) -> None:
        self._pipeline, self.position, self._folder = pipeline, store.position, store.path.parent
        self._stored = np.zeros(0, bool)  # by key, whether the store has the stream
        self._waiting = np.zeros(0, np.int64)  # its records from this one on are in no snapshot
        self._changed: list[Integers] = []
        self._grow()

    def note_stored(self, keys: Integers) -> None:
        self._grow()
        self._stored[keys] = True

    def note_journalled(self, keys: Integers, start: Integers | int) -> None:
        """These streams have records in the journal, which are not before `start`."""
        self._grow()
        self._waiting[keys] = np.minimum(self._waiting[keys], start)

    def note_changed(self, keys: Integers) -> None:
        """These streams were changed, reset or dropped by something other than their records."""
        if len(keys):
            self._changed.append(keys)

    def note_history(self, records: int, known: KnownColumns) -> None:
        """Note the total of records that came from `history`, which are not journalled."""
        self.position = replace(self.position, history=records, known=known)

    def hand_over(self, pipeline: BatchPipeline) -> None:
        """Follow a pipeline that has inherited the streams. Each is saved anew, or else dropped."""
        self._pipeline = pipeline
        self.note_changed(np.union1d(self._stored.nonzero()[0], pipeline.keys.all()))

    def change(
        self, result: BatchResult | None, changed: Integers, place: Any
    ) -> StateChange | None:
        """Return what has happened since the last call. `place` is the source's position."""
        pipeline, before = self._pipeline, self.position
        stop = before.records + (len(result.records) if result else 0)
        start, surplus, known = before.journal_start, before.surplus, before.known
        self.note_changed(changed)
        has_moved = result and place is not None and place != before.source
        if result and (len(result.parsed.batch) or len(result.records) or has_moved):
            keys, known = result.records.key, result.parsed.known  # the columns and their units
            surplus += len(keys) - len(result.parsed.batch)  # if records were split into several
            self.note_journalled(keys, before.records)
            # Until there are targets, a record has no form in the journal.
            self.note_changed(keys[~self._stored[keys]] if pipeline.targets else keys)
        elif not self._changed:
            return None
        elif place is None:  # a live source takes a file's place only with its first record
            place = before.source
        (saved, dropped), streams = self._due(before.records, stop), before.streams
        if len(saved) or dropped:
            start = int(self._waiting.min(initial=stop))
            self._stored[saved], self._stored[dropped] = True, False
            streams = int(np.count_nonzero(self._stored))
        entry = None
        if result and max(start, before.records) < stop:
            entry = Entry.of(before.records, result.records, result.parsed.time_cells)
        self.position = RunPosition(
            pipeline.targets, stop, place, start, streams, surplus, known, before.history
        )
        snapshots = SavedStreams(self._folder, self._snapshots(saved)) if len(saved) else ()
        return StateChange(self.position, entry, snapshots, dropped)

    def _due(self, start: int, stop: int) -> tuple[Integers, list[int]]:
        """Return the keys to take snapshots of, and those that have been dropped."""
        pipeline, due, self._changed = self._pipeline, self._changed, []
        pace = _records_per_snapshot(pipeline)
        if count := stop // pace - start // pace:
            waiting = np.flatnonzero(self._waiting < _NEVER)
            if count < len(waiting):
                waiting = waiting[np.argpartition(self._waiting[waiting], count)[:count]]
            due.append(waiting)
        if not due:
            return NO_KEYS, []
        self._grow()
        keys = np.unique(np.concatenate(due))
        self._waiting[keys] = _NEVER
        existing = pipeline.keys.existing(keys)
        return existing, np.setdiff1d(keys, existing).tolist()

    def _snapshots(self, keys: Integers) -> Iterator[tuple[int, str, Snapshot]]:
        pipeline = self._pipeline
        step = 1 + AT_ONCE // pipeline.bytes_per_key
        for some in (keys[start : start + step] for start in range(0, len(keys), step)):
            for key, snapshot in zip(some.tolist(), pipeline.save(some), strict=True):
                yield key, pipeline.keys.names[key], snapshot

    def _grow(self) -> None:
        count = len(self._pipeline.keys.names)
        self._stored = grown(self._stored, count)
        self._waiting = grown(self._waiting, count, _NEVER)


def _records_per_snapshot(pipeline: BatchPipeline) -> int:
    """Return how many records, of any streams, come between one snapshot and the next.

    More make the journal longer, which spares writing and slows a restart. The journal is as
    large as the streams' memory, and for a large fleet down to a sixth of that.
    """
    memory, width = pipeline.bytes_per_key, len(pipeline.targets) + pipeline.settings.model.inputs
    share = min(max(LONG_JOURNAL / (len(pipeline.keys) or 1), memory / 6), memory)
    return 1 + int(share) // record_type(width).itemsize
