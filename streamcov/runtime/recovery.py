"""Brings a new pipeline to where a store's last commit left off."""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator

import numpy as np

from streamcov.core.block import Block, Integers
from streamcov.core.snapshots import Snapshot
from streamcov.core.verdicts import VerdictBlock
from streamcov.overlap import overlapped
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.labels import ListedCells
from streamcov.runtime.checkpoints import AT_ONCE, Checkpoints
from streamcov.runtime.readings import Readings
from streamcov.state import database, format1, journal
from streamcov.state.journal import Entry
from streamcov.state.store import Store, stored_streams

REPLAYED_AT_ONCE = 16_000_000  # bytes; the more records a stream has in a block, the quicker


def resume(pipeline: BatchPipeline, store: Store, readings: Readings | None) -> Checkpoints:
    """Return what keeps the store up to date from there. Nothing is written."""
    pipeline.watch(store.position.targets)
    checkpoints = Checkpoints(pipeline, store)
    if store.position.records or store.position.streams:
        with database.reading(store.path) as connection:
            if store.version == 1:
                _load_format_1(connection, pipeline, store.position.records)
                checkpoints.note_changed(pipeline.keys.all())
            else:
                taken = _restore(connection, pipeline, checkpoints)
                for verdicts in _replayed(connection, pipeline, checkpoints, taken):
                    if readings:
                        readings.add(verdicts)
    return checkpoints


def _load_format_1(connection: sqlite3.Connection, pipeline: BatchPipeline, records: int) -> None:
    settings, targets = pipeline.settings, len(pipeline.targets)
    for name, old, arrivals, was_silent in format1.stored_streams(connection):
        keys = pipeline.keys.add([name])
        pipeline.restore(keys, [name], [format1.upgraded(old, settings, targets)])
        if arrivals:
            pipeline.replay(*format1.records_of(arrivals, keys.item(), targets, settings.model))
        pipeline.activity.silence(keys[[was_silent]])
    if sum(summary.rows for summary in pipeline.summaries().values()) != records:
        raise database.DamageError("some records are missing")


def _restore(
    connection: sqlite3.Connection, pipeline: BatchPipeline, checkpoints: Checkpoints
) -> Integers:
    """Restore the snapshots. Return, by key, how many of the run's records came before each."""
    streams, step = stored_streams(connection), 1 + AT_ONCE // pipeline.bytes_per_key

    def restore(some: list[tuple[int, str, int, Snapshot]]) -> Iterable[tuple[int, int]]:
        keys, names, taken_at, snapshots = zip(*some, strict=True)
        pipeline.restore(np.array(keys), names, snapshots)
        return zip(keys, taken_at, strict=True)

    groups = iter(lambda: [*itertools.islice(streams, step)], [])
    places = dict(itertools.chain.from_iterable(overlapped(restore, groups)))
    if len(places) != checkpoints.position.streams:
        raise database.DamageError("some streams are missing")
    checkpoints.note_stored(np.array([*places], np.int64))
    # The journal may still hold records of dropped streams. The last entry is for any higher key.
    taken = np.full(len(pipeline.keys.names) + 1, checkpoints.position.records)
    taken[[*places]] = [*places.values()]
    return taken


def _replayed(
    connection: sqlite3.Connection,
    pipeline: BatchPipeline,
    checkpoints: Checkpoints,
    taken: Integers,
) -> Iterator[VerdictBlock]:
    position, model = checkpoints.position, pipeline.settings.model
    targets = len(pipeline.targets)

    def unsaved(entry: Entry) -> tuple[Block, ListedCells]:
        records = entry.array(targets + model.inputs)
        places = np.arange(entry.start, entry.stop)
        new = places >= taken.take(records["key"], mode="clip")
        records, labels = records[new], [*itertools.compress(entry.labels, new.tolist())]
        columns = records["key"], records["row"], records["time"]
        block = Block.of(records["values"], targets, *columns, model.keeps_gaps)
        # Of a key's several records the last assignment stays, so they go in backwards.
        checkpoints.note_journalled(block.key[::-1], places[new][::-1])
        return block, ListedCells(labels)

    entries = _in_bulk(journal.entries(connection, position.journal_start, position.records))
    return overlapped(lambda records: pipeline.replay(*records), map(unsaved, entries))


def _in_bulk(entries: Iterable[Entry]) -> Iterator[Entry]:
    held, size = list[Entry](), 0
    for entry in entries:
        held.append(entry)
        if (size := size + len(entry.records)) >= REPLAYED_AT_ONCE:
            yield Entry.joined(held)
            held, size = [], 0
    if held:
        yield Entry.joined(held)
