"""Makes a run's pipeline and batches, from where its store left off if it has one."""

from collections.abc import Iterator
from typing import NamedTuple

from streamcov.config.compatibility import has_same_columns
from streamcov.core.events import KINDS, Event
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.parsed import KnownColumns
from streamcov.records.raw import RawBatch
from streamcov.records.reader import Reader
from streamcov.runtime.checkpoints import Checkpoints
from streamcov.runtime.clock import skips_by_the_minute
from streamcov.runtime.readings import Readings
from streamcov.runtime.reconfigure import inherit
from streamcov.runtime.recovery import resume
from streamcov.runtime.upgrade import reconcile_incidents
from streamcov.sources.source import Source
from streamcov.sources.validation import checked_batches
from streamcov.state.store import Store


class Start(NamedTuple):
    pipeline: BatchPipeline
    reader: Reader
    batches: Iterator[RawBatch]
    checkpoints: Checkpoints | None
    events: list[Event]  # that follow from new settings, or from an upgrade


def start(source: Source, store: Store | None, readings: Readings) -> Start:
    """Build the pipeline. Nothing is written, so a refusal leaves the store as it was."""
    settings, checkpoints, events, is_read_alike = source.settings, None, [], True
    reader = Reader(settings, source.numbering, source.live)
    pipeline = BatchPipeline(reader, KINDS, skip_limit=skips_by_the_minute())
    readings.keys, transforms = pipeline.keys, [route.model.transform for route in settings.routes]
    readings.transform_of = lambda stream: transforms[settings.route_of(stream)]
    if store:
        store.settle(settings)
        reader.history = store.position.history
        read, targets, known = store.position.read, store.position.targets, store.position.known
        if earlier := store.earlier_settings():
            (old_reader := Reader(earlier)).resume(read, targets, known)
            checkpoints = resume(old := BatchPipeline(old_reader, limited=False), store, None)
            if not (is_read_alike := has_same_columns(earlier, settings, targets)):
                targets, known = (), KnownColumns(known.units)
            is_read_alike &= earlier.source.fields == settings.source.fields
            reader.resume(read, targets, known)
            pipeline.watch(targets)
            events = reconcile_incidents(old, store) + inherit(pipeline, old, store.changes)
            checkpoints.hand_over(pipeline)
        else:
            reader.resume(read, targets, known)
            checkpoints = resume(pipeline, store, readings)
            events = reconcile_incidents(pipeline, store)
        if pipeline.paging:
            pipeline.paging.restore(store.parts)
            events += pipeline.reconcile_pages()
    batches = checked_batches(source, reader)
    pipeline.watch(reader.targets)
    if store and store.position.read:
        batches = source.position.unjudged(batches, reader, store, is_read_alike)
    return Start(pipeline, reader, batches, checkpoints, events)
