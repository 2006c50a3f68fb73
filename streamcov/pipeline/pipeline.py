"""The pipeline: a batch goes through the stages of its streams, and then to paging and events."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcov.config.overrides import warn_of_unmatched
from streamcov.config.settings import Settings
from streamcov.core import snapshots
from streamcov.core.block import NO_RECORD, Block, Floats, Integers
from streamcov.core.events import Event, Kind, of_the_source, status
from streamcov.core.keys import DEFAULT_STREAM, Keys
from streamcov.core.snapshots import Snapshot
from streamcov.core.stage import Stateful
from streamcov.core.statuses import ALERT, SKIPPED
from streamcov.core.verdicts import VerdictBlock
from streamcov.errors import RunError, UsageError
from streamcov.incidents.state import ENDED, OPENED
from streamcov.paging.paging import Paging
from streamcov.pipeline.activity import Activity
from streamcov.pipeline.counts import TOTALS
from streamcov.pipeline.flags import OperatorFlags
from streamcov.pipeline.limits import Room
from streamcov.pipeline.reports import SkipLimit, skipped_notes, verdict_notes
from streamcov.pipeline.results import BatchResult
from streamcov.pipeline.router import Router
from streamcov.pipeline.stream import StreamStatus, Summary, frequency_details
from streamcov.prepare.fits import Fits
from streamcov.prepare.resample import Resample
from streamcov.records.faults import LabelledFaults
from streamcov.records.labels import Cells, times_of_rows
from streamcov.records.parsed import ParsedBatch, stopped_at
from streamcov.records.reader import Reader


class BatchPipeline:
    """Judges the records that `reader` reads, and makes only these `kinds` of event.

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
        self.keys, self.targets = Keys(self._add), tuple[str, ...]()
        self.targets_of, self.router = reader.targets_of, Router(settings, reader.targets_of)
        self._kinds, self._limited, self._skip_limit = kinds, limited, skip_limit
        self.activity, self.flags = Activity(), OperatorFlags()
        self.own_stages: list[Stateful] = [self.activity, self.flags]  # that no override changes
        self.paging = Paging(settings, self.keys, self._is_muted) if settings.paging.is_on else None
        self._faults = LabelledFaults(settings) if settings.source.labels else None
        self.bytes_per_key = self._size()
        least = Fits(settings.model, settings.monitor, 1, False).bytes_per_key
        self._room = Room.of(settings, least)
        if settings.has_one_stream:
            self.keys.add([DEFAULT_STREAM])

    def watch(self, targets: tuple[str, ...]) -> None:
        """Make the stages that depend on the targets. The first targets stay for good."""
        if targets and not self.targets:
            for chain in self.router.chains:
                chain.watch(targets)
            self.targets, self.bytes_per_key = targets, self._size()
            self._room = Room.of(self.settings, self.bytes_per_key)

    @property
    def stages(self) -> list[Stateful]:
        return [*self.own_stages, *(s for chain in self.router.chains for s in chain.stages)]

    def process(self, parsed: ParsedBatch) -> BatchResult:
        """Judge a batch. Under on_bad_record = fail, stop at a bad record and set `failure`."""
        if not self.targets:
            self.watch(parsed.targets)
        parsed, failure = parsed.of_started_streams(self.keys), None
        if self._limited:
            parsed = self._room.admitted(parsed, self.keys)
        if self.settings.source.on_bad_record == "fail" and (fault := parsed.first_fault()):
            parsed, failure = parsed.before_first_fault(), stopped_at(*fault)
        records = parsed.block(self.keys.add(parsed.streams), self.settings.model.keeps_gaps)
        records, events = self.activity.without_repeats(records), []
        for i, is_first in self.activity.follow(records, parsed.time_cells):
            event = resumption(self.keys.names[records.key[i]], records.row.item(i))
            events.append(of_the_source(event) if is_first else event)
        return self._result(parsed, records, events, failure)

    def close_spans(self, keys: Integers, last: ParsedBatch, is_end: bool = True) -> BatchResult:
        """Judge these streams' open spans as they are. `last` is the latest batch.

        Unless the input has ended, a count with no open span gets an empty one.
        """
        starts = None if is_end else self._of_spans(keys, Resample.next_starts)
        records = Block.closing(keys, len(self.targets), self.settings.model.inputs, starts)
        return self._result(last.emptied(), records, [], is_end=is_end)

    def seconds_left(self, keys: Integers) -> Floats:
        """Return the time from each stream's latest record to the end of its open span, or NaN."""
        return self._of_spans(keys, Resample.seconds_left)

    def open_spans(self) -> Integers:
        keys = self.keys.all()
        return keys[~np.isnan(self.seconds_left(keys))]

    def replay(self, records: Block, times: Cells | None) -> VerdictBlock:
        """Take records again for the state that they leave, and make no events."""
        is_real = records.row != NO_RECORD  # closing a span is no sign of life
        self.activity.follow(records if is_real.all() else records.select(is_real), times)
        return self.router.process(records)

    def save(self, keys: Integers) -> list[Snapshot]:
        saved = snapshots.save(self.own_stages, keys)
        for chain, at, own in self.router.shares(keys):
            for place, parts in zip(at.tolist(), snapshots.save(chain.stages, own), strict=True):
                saved[place] |= parts
        return saved

    def restore(self, keys: Integers, names: Sequence[str], saved: Sequence[Snapshot]) -> None:
        """Bring back streams, under keys that have had no record."""
        self.keys.assign(keys, names)
        snapshots.require_known(self.stages, saved)
        snapshots.restore(self.own_stages, keys, saved)
        for chain, at, own in self.router.shares(keys):
            snapshots.restore(chain.stages, own, [saved[place] for place in at.tolist()])

    def relearn(self, keys: Integers) -> None:
        """Give streams a new warm-up. Their counts go on."""
        for chain, _, own in self.router.shares(keys):
            chain.relearn(own)

    def drop(self, keys: Integers) -> None:
        """Forget streams, and free their room for others."""
        self.keys.drop(keys)
        for stage in self.own_stages:
            stage.drop(keys)
        for chain, _, own in self.router.shares(keys):
            chain.drop(own)

    def end_incidents(self, keys: Integers) -> None:
        for chain, _, own in self.router.shares(keys):
            chain.end_incidents(own)

    def open_incidents(
        self, keys: Integers, change: int = ENDED
    ) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each open incident's key and message, by default as if an operator closed it."""
        for chain, _, own in self.router.shares(keys):
            for stream, details in chain.open_incidents(own, change):
                yield self.keys.find([stream]).item(), details

    def totals(self, keys: Integers) -> NDArray[Any]:
        """Return a copy of these streams' counts and states, with the fields of `TOTALS`."""
        totals = np.zeros(len(keys), TOTALS)
        for chain, at, own in self.router.shares(keys):
            totals[at] = chain.counts.state.totals[own]
        return totals

    def warn_of_unmatched(self) -> None:
        warn_of_unmatched(self.settings, self.router.matched)

    def reconcile_pages(self) -> list[Event]:
        """Return the page messages that follow from a change that no record made."""
        if not self.paging:
            return []
        keys, names = self.keys.all(), self.keys.names
        deaf = keys[self.totals(keys)["is_deaf"]].tolist()
        incidents = [(names[key], details) for key, details in self.open_incidents(keys, OPENED)]
        return self.paging.reconcile(incidents, [names[key] for key in deaf])

    def describe(self, keys: Integers) -> list[tuple[Summary, StreamStatus]]:
        silent, found = self.activity.state.silent[keys], dict[int, Any]()
        for chain, at, own in self.router.shares(keys):
            found.update(zip(at.tolist(), chain.counts.describe(own, silent[at]), strict=True))
        return [found[place] for place in range(len(keys))]

    def summaries(self) -> dict[str, Summary]:
        keys, names = self.keys.all(), self.keys.names
        both = zip(keys.tolist(), self.describe(keys), strict=True)
        return {names[key]: summary for key, (summary, _) in both}

    def event(self, kind: Kind, key: int, details: dict[str, Any]) -> Event:
        """Return an event with the row and the time of the stream's latest record."""
        ((row, time),) = self.activity.latest(np.array([key]))
        return Event(kind, self.keys.names[key], row, details, time)

    def frequencies(self, keys: Integers) -> list[Event]:
        """Return these streams' frequency events, as of their latest records."""
        found = zip(keys.tolist(), self.describe(keys), self.activity.latest(keys), strict=True)
        return [
            Event("frequency", self.keys.names[key], row, frequency_details(*described), time)
            for key, described, (row, time) in found
        ]

    def _result(
        self,
        parsed: ParsedBatch,
        records: Block,
        events: list[Event],
        failure: RunError | None = None,
        is_end: bool = False,
    ) -> BatchResult:
        verdicts, notes, pages = self.router.process(records), [], list[tuple[int, Event]]()
        times = parsed.time_cells
        before, after = records.position, verdicts.position
        is_same = after is before or np.array_equal(after, before)
        if self.settings.is_resampled or not is_same or len(records) < len(parsed):
            times = times_of_rows(times, verdicts, self.settings.source.timezone)
        result = BatchResult(parsed, records, verdicts, self.keys.names, times, self.targets_of)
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
        if events or failure:
            result = replace(result, events=tuple(events), failure=failure)
        return result

    def _is_muted(self, stream: str) -> bool:
        until = self.flags.state.muted_until
        return stream in self.keys and bool(until[self.keys.find([stream])[0]])

    def _of_spans(self, keys: Integers, ask: Callable[[Resample, Integers], Floats]) -> Floats:
        answers = np.full(len(keys), np.nan)
        for chain, at, own in self.router.shares(keys):
            answers[at] = ask(chain.resample, own) if chain.resample else np.nan
        return answers

    def _size(self) -> int:
        """Return the bytes of a stream, under the override that needs the most."""
        largest = max(chain.bytes_per_key for chain in self.router.chains)
        return largest + sum(stage.bytes_per_key for stage in self.own_stages)

    def _add(self, keys: Integers, names: Sequence[str]) -> None:
        for stage in self.own_stages:
            stage.reserve(int(keys.max(initial=-1)) + 1)
        self.router.add(keys, names)


def load_compiled_code(settings: Settings) -> None:
    """Compile or load what a pipeline with these settings will run, by giving one a bad record."""
    for route in settings.routes:
        model = replace(route.model, scale="auto" if route.model.scale == "auto" else "none")
        reader = Reader(replace(route, model=replace(model, angles=())))
        targets = reader.targets or ("a", "b")[: 1 + route.is_separate]
        pipeline = BatchPipeline(reader)
        with contextlib.suppress(UsageError):  # it is raised again when the real targets are known
            pipeline.watch(targets)
            values = np.full((1, len(targets) + model.inputs), np.nan)
            key = pipeline.keys.add([DEFAULT_STREAM])
            pipeline.replay(Block.of(values, len(targets), key), None)


def resumption(stream: str, row: int) -> Event:
    return status(stream, row, "resumed", "records are coming again")
