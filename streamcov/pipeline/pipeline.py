"""The pipeline: a list of stages, each of which takes the rows of all streams at once."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamcov.checks.stages.outages import Outages
from streamcov.config.settings import Settings
from streamcov.core import snapshots
from streamcov.core.block import NO_RECORD, Block, Floats, Integers
from streamcov.core.events import Event, status
from streamcov.core.keys import DEFAULT_STREAM, Keys, TargetsOf
from streamcov.core.snapshots import Snapshot
from streamcov.core.stage import Stage, Stateful, ignoring_overflow
from streamcov.core.statuses import ALERT, SKIPPED
from streamcov.core.verdicts import VerdictBlock
from streamcov.errors import RunError, UsageError
from streamcov.incidents.messages import details_of
from streamcov.incidents.state import ENDED, OPENED, Incidents
from streamcov.paging.paging import Paging
from streamcov.pipeline.activity import Activity
from streamcov.pipeline.blindness import BlindTracker
from streamcov.pipeline.counts import Counts
from streamcov.pipeline.deafness import DeafTracker
from streamcov.pipeline.detector import all_skipped
from streamcov.pipeline.flags import OperatorFlags
from streamcov.pipeline.learners import Learners
from streamcov.pipeline.limits import Room, require_room
from streamcov.pipeline.reports import SkipLimit, skipped_notes, verdict_notes
from streamcov.pipeline.results import BatchResult
from streamcov.pipeline.stream import StreamStatus, Summary, frequency_details
from streamcov.prepare.angles import Angles
from streamcov.prepare.fits import Fits
from streamcov.prepare.resample import Resample
from streamcov.prepare.screen import Screen
from streamcov.prepare.stages import reading, transforming
from streamcov.prepare.warm_up import WarmUp
from streamcov.records.faults import LabelledFaults
from streamcov.records.labels import Cells, times_of_rows
from streamcov.records.parsed import ParsedBatch, stopped_at
from streamcov.records.reader import Reader


class BatchPipeline:
    """It judges what `reader` reads. It makes only these `kinds` of event.

    It tells of skipped records up to `skip_limit`. Unless `limited`, any number of streams fit.
    """

    def __init__(
        self,
        reader: Reader,
        kinds: Collection[str] = ("status",),
        limited: bool = True,
        skip_limit: SkipLimit | None = None,
    ) -> None:
        self.settings = settings = reader.settings
        self.keys, self.targets = Keys(self._reserve), tuple[str, ...]()
        self._targets_of = reader.targets_of
        self._describe = partial(details_of, settings, reader.targets_of)
        self._kinds, self._limited, self._skip_limit = kinds, limited, skip_limit
        self.activity, self.counts, self.flags = Activity(), Counts(settings), OperatorFlags()
        self._incidents = Incidents(settings)
        self.paging = Paging(settings, self.keys, self._is_muted) if settings.paging.is_on else None
        self._faults = LabelledFaults(settings) if settings.source.labels else None
        self._reading: list[Stage[Block, Block]] = []
        self._learners: Learners | None = None
        self._resample: Resample | None = None
        self._angles: Angles | None = None
        self._trackers: list[Stage[VerdictBlock, VerdictBlock]] = [
            *([BlindTracker(settings.monitor)] if "cost" in settings.alerts.checks else []),
            DeafTracker(settings),
            self.counts,
        ]
        self.bytes_per_key = sum(stage.bytes_per_key for stage in self.stages)
        least = Fits(settings.model, settings.monitor, 1, False).bytes_per_key
        self._room = Room.of(settings, least)
        if settings.has_one_stream:
            self.keys.add([DEFAULT_STREAM])

    def watch(self, targets: tuple[str, ...]) -> None:
        """Make the stages that depend on the targets. The first targets stay for good."""
        if self.targets or not targets:
            return
        settings = replace(self.settings, model=replace(self.settings.model, targets=targets))
        first = [*stages_before_learning(settings, self.keys, self._targets_of)]
        learners = Learners(settings, self.keys, self._targets_of, self._describe)
        size = sum(stage.bytes_per_key for stage in (*first, *learners.stages, learners.incidents))
        size += self.bytes_per_key - self._incidents.bytes_per_key
        require_room(self.settings, len(targets), size)
        self.targets, self.bytes_per_key, self._room = targets, size, Room.of(self.settings, size)
        self._reading, self._learners, self._incidents = first, learners, learners.incidents
        self._resample = next((s for s in first if isinstance(s, Resample)), None)
        self._angles = next((s for s in first if isinstance(s, Angles)), None)
        self._reserve(len(self.keys.names))

    @property
    def stages(self) -> list[Stateful]:
        learning = (
            *self._reading,
            *(self._learners.stages if self._learners else ()),
            self._incidents,
        )
        return [self.activity, *learning, *self._trackers, self.flags]

    @property
    def lasting_stages(self) -> list[Stateful]:
        """The stages that hold a stream's history, and nothing that it has learnt."""
        return [self.activity, self.counts, self.flags]

    def process(self, parsed: ParsedBatch) -> BatchResult:
        """Under on_bad_record = fail, it judges up to the first bad record and names a failure."""
        if not self.targets:
            self.watch(parsed.targets)
        parsed, failure = parsed.of_started_streams(self.keys), None
        if self._limited:
            parsed = self._room.admitted(parsed, self.keys)
        if self.settings.source.on_bad_record == "fail" and (fault := parsed.first_fault()):
            parsed, failure = parsed.before_first_fault(), stopped_at(*fault)
        records = parsed.block(self.keys.add(parsed.streams), self.settings.model.keeps_gaps)
        events = []
        for i in self.activity.follow(records, parsed.time_cells):
            events.append(resumption(self.keys.names[records.key[i]], records.row.item(i)))
        return self._result(parsed, records, events, failure)

    def close_spans(self, keys: Integers, last: ParsedBatch, is_end: bool = True) -> BatchResult:
        """Judge these streams' open spans as they are. `last` is the latest batch.

        Unless the input has ended, a count with no open span gets an empty one.
        """
        starts = None if is_end or not self._resample else self._resample.next_starts(keys)
        records = Block.closing(keys, len(self.targets), self.settings.model.inputs, starts)
        return self._result(last.emptied(), records, [], is_end=is_end)

    def seconds_left(self, keys: Integers) -> Floats:
        """Return the time from each stream's latest record to the end of its open span, or NaN."""
        return self._resample.seconds_left(keys) if self._resample else np.full(len(keys), np.nan)

    def open_spans(self) -> Integers:
        keys = self.keys.all()
        return keys[~np.isnan(self.seconds_left(keys))]

    def replay(self, records: Block, times: Cells | None) -> VerdictBlock:
        """Take records again for the state that they leave, and make no events."""
        is_real = records.row != NO_RECORD  # closing a span is no sign of life
        self.activity.follow(records if is_real.all() else records.select(is_real), times)
        return self._judge(records)

    def save(self, keys: Integers) -> list[Snapshot]:
        return snapshots.save(self.stages, keys)

    def restore(self, keys: Integers, names: Sequence[str], saved: Sequence[Snapshot]) -> None:
        """Bring back streams, under keys that have had no record."""
        self.keys.assign(keys, names)
        snapshots.restore(self.stages, keys, saved)

    def relearn(self, keys: Integers) -> None:
        """Give streams a new warm-up. Their counts go on."""
        self.end_incidents(keys)
        totals = self.counts.state.totals
        totals["is_blind"][keys] = totals["is_deaf"][keys] = False
        for stage in self.stages:
            if stage not in self.lasting_stages:
                stage.drop(keys)

    def drop(self, keys: Integers) -> None:
        """Forget streams, and free their room for others."""
        self.keys.drop(keys)
        for stage in self.stages:
            stage.drop(keys)

    def end_incidents(self, keys: Integers) -> None:
        self.counts.state.totals["in_incident"][keys] = False
        self._incidents.drop(keys)

    def open_incidents(
        self, keys: Integers, change: int = ENDED
    ) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each one's key, and its details; by default as if an operator closed it now."""
        for key, record in self._incidents.open_ones(keys):
            yield key, self._describe(change, record, self.keys.names[key])

    def reconcile_pages(self) -> list[Event]:
        """Return the page messages that follow from a change that no record made."""
        if not self.paging:
            return []
        keys, names = self.keys.all(), self.keys.names
        deaf = keys[self.counts.state.totals["is_deaf"][keys]].tolist()
        incidents = [(names[key], details) for key, details in self.open_incidents(keys, OPENED)]
        return self.paging.reconcile(incidents, [names[key] for key in deaf])

    def describe(self, keys: Integers) -> list[tuple[Summary, StreamStatus]]:
        return self.counts.describe(keys, self.activity.state.silent[keys])

    def summaries(self) -> dict[str, Summary]:
        keys, names = self.keys.all(), self.keys.names
        both = zip(keys.tolist(), self.describe(keys), strict=True)
        return {names[key]: summary for key, (summary, _) in both}

    def frequencies(self, keys: Integers) -> list[Event]:
        """Return these streams' frequency events, as of their latest records."""
        found = zip(keys.tolist(), self.describe(keys), self.activity.latest(keys), strict=True)
        return [
            Event("frequency", self.keys.names[key], row, frequency_details(*described), time)
            for key, described, (row, time) in found
        ]

    @ignoring_overflow
    def _judge(self, block: Block) -> VerdictBlock:
        for stage in self._reading:
            block = stage.process(block)
        verdicts = self._learners.process(block) if self._learners else all_skipped(block)
        if self._angles:
            verdicts = self._angles.turned_back(verdicts)
        for tracker in self._trackers:
            verdicts = tracker.process(verdicts)
        return verdicts

    def _result(
        self,
        parsed: ParsedBatch,
        records: Block,
        events: list[Event],
        failure: RunError | None = None,
        is_end: bool = False,
    ) -> BatchResult:
        verdicts, notes, pages = self._judge(records), [], list[tuple[int, Event]]()
        times = parsed.time_cells
        is_same = verdicts.position is records.position or np.array_equal(
            verdicts.position, records.position
        )
        if self.settings.is_resampled or not is_same:
            times = times_of_rows(times, verdicts, self.settings.source.timezone)
        result = BatchResult(parsed, records, verdicts, self.keys.names, times, self._targets_of)
        if self._faults:
            result = replace(result, labelled=self._faults.among(verdicts, parsed, records))
        if self.paging and len(verdicts):
            heard, pages = self.paging.follow(verdicts, times, result.labelled, is_end)
            result = replace(result, signals=heard)
        if self._skip_limit and verdicts.has(SKIPPED):
            notes.append(skipped_notes(verdicts, parsed, self._skip_limit))
        if self.settings.publish.verdicts or verdicts.has(ALERT):
            notes += verdict_notes(result, self.settings)
        if (notes := [*notes, *verdicts.notes]) or pages:
            events += result.events_of((each for each in notes if each.kind in self._kinds), pages)
        return (
            replace(result, events=tuple(events), failure=failure) if events or failure else result
        )

    def _is_muted(self, stream: str) -> bool:
        until = self.flags.state.muted_until
        return stream in self.keys and bool(until[self.keys.find([stream])[0]])

    def _reserve(self, count: int) -> None:
        for stage in self.stages:
            stage.reserve(count)


def stages_before_learning(
    settings: Settings, keys: Keys, targets_of: TargetsOf
) -> Iterator[Stage[Block, Block]]:
    """Yield the stages that turn records into rows of values, with the wild ones marked."""
    yield from reading(settings, keys, targets_of)
    if settings.alerts.finds_outages:
        yield Outages(settings)
    yield from transforming(settings.model)
    yield Screen(settings)
    if settings.is_screened:
        yield WarmUp(settings)


def load_compiled_code(settings: Settings) -> None:
    """Compile or load what a pipeline with these settings will run, by giving one a bad record."""
    model = replace(settings.model, scale="auto" if settings.model.scale == "auto" else "none")
    reader = Reader(replace(settings, model=replace(model, angles=())))
    targets = reader.targets or ("a", "b")[: 1 + settings.is_separate]
    pipeline = BatchPipeline(reader)
    with contextlib.suppress(UsageError):  # it is raised again when the real targets are known
        pipeline.watch(targets)
        values = np.full((1, len(targets) + model.inputs), np.nan)
        pipeline.replay(Block.of(values, len(targets), pipeline.keys.add([DEFAULT_STREAM])), None)


def resumption(stream: str, row: int) -> Event:
    return status(stream, row, "resumed", "records are coming again")
