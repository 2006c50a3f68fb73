"""Makes a run's pipeline and batches, from where its store left off if it has one."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from streamcov.jobs.validation import checked_batches, unjudged_batches
from streamcov.pipeline.events import Event
from streamcov.pipeline.inheritance import has_same_columns, inherit
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.readings import Readings
from streamcov.records.parsed import Learnt
from streamcov.records.raw import RawBatch
from streamcov.records.reader import Reader
from streamcov.sources.source import Source
from streamcov.state.checkpoints import Checkpoints
from streamcov.state.fingerprint import FileFingerprint
from streamcov.state.recovery import resume
from streamcov.state.store import Store


class Start(NamedTuple):
    pipeline: Pipeline
    reader: Reader
    batches: Iterator[RawBatch]
    checkpoints: Checkpoints | None
    events: list[Event]  # that tell of a change of settings


def start(source: Source, store: Store | None, readings: Readings) -> Start:
    """Nothing is written, so a refusal leaves the store as it was."""
    settings, checkpoints, events = source.settings, None, []
    reader = Reader(settings, source.numbering, source.live)
    pipeline, is_read_alike = Pipeline(settings, publishing=True, readings=readings), True
    if store:
        store.settle(settings)
        position = store.position
        if earlier := store.earlier_settings():
            old = Pipeline(earlier, publishing=True, limited=False)
            checkpoints = resume(old, store)
            if not (is_read_alike := has_same_columns(earlier, settings, position.targets)):
                position = replace(position, targets=(), learnt=Learnt(position.learnt.units))
            is_read_alike &= earlier.source.fields == settings.source.fields
            pipeline.watch(position.targets)
            events = inherit(pipeline, old, store.changes)
            checkpoints.hand_over(pipeline)
        else:
            checkpoints = resume(pipeline, store)
        reader.resume(position.read, position.targets, position.learnt)
    batches = checked_batches(source, reader)
    pipeline.watch(reader.targets)
    if store and checkpoints and not source.live:
        checkpoints.fingerprint = FileFingerprint(source.numbering[0])
        if store.position.read:
            batches, checkpoints.fingerprint = unjudged_batches(
                batches, reader, store, checkpoints.fingerprint, is_read_alike
            )
    return Start(pipeline, reader, batches, checkpoints, events)
