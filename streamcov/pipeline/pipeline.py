"""The pipeline: a list of stages, each of which takes the rows of all streams at once."""

import contextlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from streamcov.config.alerts import AlertSettings
from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError
from streamcov.pipeline import snapshots
from streamcov.pipeline.activity import Activity
from streamcov.pipeline.alerts.channels import ChannelIncidents
from streamcov.pipeline.alerts.incidents import Incidents
from streamcov.pipeline.blindness import BlindTracker
from streamcov.pipeline.counts import Counts
from streamcov.pipeline.detector import Detector, all_skipped
from streamcov.pipeline.events import Event, status
from streamcov.pipeline.keys import UNKNOWN, Keys
from streamcov.pipeline.limits import Room, require_room
from streamcov.pipeline.marks import Marks
from streamcov.pipeline.readings import Readings
from streamcov.pipeline.reports import SkipLimit, skipped_notes, verdict_notes
from streamcov.pipeline.results import BatchResult, Notes, VerdictBlock
from streamcov.pipeline.snapshots import Snapshot
from streamcov.pipeline.stream import StreamStatus, Summary, frequency_details
from streamcov.prepare.fits import Fits
from streamcov.prepare.resample import Resample
from streamcov.prepare.stage import Stage, Stateful
from streamcov.prepare.stages import preparation
from streamcov.records.block import Block, Floats, Integers
from streamcov.records.labels import Cells, times_of_rows
from streamcov.records.parsed import DEFAULT_STREAM, ParsedBatch, stopped_at


class Pipeline:
    """Status events are always made, and the other kinds only when `publishing`.

    Unless it is `limited`, it takes any number of streams. Its verdicts also go to `readings`.
    """

    def __init__(
        self,
        settings: Settings,
        publishing: bool,
        limited: bool = True,
        skip_limit: SkipLimit | None = None,
        readings: Readings | None = None,
    ) -> None:
        self.settings, self.keys = settings, Keys(self._reserve)
        self.targets: tuple[str, ...] = ()
        self._publishing, self._limited = publishing, limited
        self._skip_limit = skip_limit or SkipLimit.by_the_minute()
        self.activity, self.counts = Activity(), Counts(settings)
        self.marks, self.readings = Marks(), readings
        self.target_of: Callable[[str], str] | None = None
        if readings:
            readings.keys = self.keys
        self._preparation: list[Stage[Block, Block]] = []
        self._detector: Detector | None = None
        self._incidents = Incidents(settings.incidents)
        self._trackers: list[Stage[VerdictBlock, VerdictBlock]] = [self.counts]
        if "cost" in settings.alerts.checks:
            self._trackers.insert(0, BlindTracker(settings.monitor))
        self.bytes_per_key = sum(stage.bytes_per_key for stage in self.stages)
        self._room = Room.of(
            settings, Fits(settings.model, settings.monitor, 1, False).bytes_per_key
        )
        if settings.source.key is None and not settings.model.separately:
            self.keys.add([DEFAULT_STREAM])

    def watch(self, targets: tuple[str, ...]) -> None:
        """Make the stages that depend on the targets. The first targets stay for good."""
        if targets and not self.targets:
            settings = replace(self.settings, model=replace(self.settings.model, targets=targets))
            stages, detector = (
                [*preparation(settings)],
                Detector(settings, self._incidents, self.keys),
            )
            new = *stages, detector, *detector.alerts.stages
            size = self.bytes_per_key + sum(stage.bytes_per_key for stage in new)
            require_room(self.settings, len(targets), size)
            self.targets, self._preparation, self._detector = targets, stages, detector
            self.bytes_per_key, self._room = size, Room.of(self.settings, size)
            self._reserve(len(self.keys.names))

    @property
    def stages(self) -> list[Stateful]:
        detector = [self._detector, *self._detector.alerts.stages] if self._detector else []
        return [
            self.activity,
            *self._preparation,
            *detector,
            self._incidents,
            *self._trackers,
            self.marks,
        ]

    @property
    def lasting_stages(self) -> list[Stateful]:
        """Those that hold a stream's history, and nothing that it has learnt."""
        return [self.activity, self.counts, self.marks]

    def process(self, parsed: ParsedBatch) -> BatchResult:
        """Under on_bad_record = fail, it judges up to the first bad record and names a failure."""
        self.watch(parsed.targets)
        if parsed.tentative is not None:
            self.target_of = parsed.target_of
            parsed = parsed.of_started_streams(self.keys.find(parsed.streams) != UNKNOWN)
        parsed, failure = self._room.admitted(parsed, self.keys) if self._limited else parsed, None
        if self.settings.source.on_bad_record == "fail" and (fault := parsed.first_fault()):
            parsed, failure = parsed.before_first_fault(), stopped_at(*fault)
        records = parsed.block(self.keys.add(parsed.streams), self.settings.model.keeps_gaps)
        return self._result(parsed, records, failure)

    def close_spans(self, keys: Integers, last: ParsedBatch) -> BatchResult:
        """Judge these streams' open spans as they are. `last` is the latest batch."""
        features = len(self.settings.model.features)
        return self._result(last.emptied(), Block.closing(keys, len(self.targets), features), None)

    def seconds_left(self, keys: Integers) -> Floats:
        """Of each stream's open span, by its latest record. NaN if it has none."""
        first = self._preparation[0] if self._preparation else None
        return (
            first.seconds_left(keys) if isinstance(first, Resample) else np.full(len(keys), np.nan)
        )

    def open_spans(self) -> Integers:
        keys = self.keys.all()
        return keys[~np.isnan(self.seconds_left(keys))]

    def _result(self, parsed: ParsedBatch, records: Block, failure: RunError | None) -> BatchResult:
        resuming = self.activity.follow(records, parsed.time_cells)
        verdicts = self._judge(records)

        names = self.keys.names
        times = times_of_rows(parsed.time_cells, verdicts, records, self.settings.source.timezone)
        notes = [
            *skipped_notes(verdicts, parsed, self._skip_limit),
            *verdict_notes(verdicts, self.targets, self.settings),
            *verdicts.notes,
        ]
        wanted = (n for n in notes if len(n.at) and (self._publishing or n.kind == "status"))
        resumed = (resumption(names[records.key[i]], records.row.item(i)) for i in resuming)
        events = *resumed, *_events(wanted, verdicts, names, times, parsed)
        return BatchResult(parsed, records, verdicts, names, times, events, failure)

    def replay(self, records: Block, times: Cells | None) -> None:
        """Take records again for the state that they leave, with no result."""
        self.activity.follow(records, times)
        self._judge(records)

    def save(self, keys: Integers) -> list[Snapshot]:
        return snapshots.save(self.stages, keys)

    def restore(self, keys: Integers, names: Sequence[str], saved: Sequence[Snapshot]) -> None:
        """Bring back streams, under keys that have had no record."""
        self.keys.assign(keys, names)
        snapshots.restore(self.stages, keys, saved)

    def relearn(self, keys: Integers) -> None:
        """Give streams a new warm-up. Their counts go on."""
        self.end_incidents(keys)
        self.counts.state.totals["is_blind"][keys] = False
        for stage in self.stages:
            if stage not in self.lasting_stages:
                stage.drop(keys)

    def drop(self, keys: Integers) -> None:
        """Forget streams, and free their room for others."""
        self.keys.drop(keys)
        for stage in self.stages:
            stage.drop(keys)
        if self.readings:
            self.readings.drop(keys)

    def end_incidents(self, keys: Integers) -> None:
        self.counts.state.totals["in_incident"][keys] = False
        for stage in self.incident_stages:
            stage.drop(keys)

    @property
    def incident_stages(self) -> list[Incidents | ChannelIncidents]:
        channels = self._detector and self._detector.alerts.channels
        return [self._incidents, channels] if channels else [self._incidents]

    def describe(self, keys: Integers) -> list[tuple[Summary, StreamStatus]]:
        return self.counts.describe(keys, self.activity.state.silent[keys])

    def summaries(self) -> dict[str, Summary]:
        keys, names = self.keys.all(), self.keys.names
        both = zip(keys.tolist(), self.describe(keys), strict=True)
        return {names[key]: summary for key, (summary, _) in both}

    def frequencies(self, keys: Integers) -> list[Event]:
        """These streams' frequency events, as of their latest records."""
        found = zip(keys.tolist(), self.describe(keys), self.activity.latest(keys), strict=True)
        return [
            Event("frequency", self.keys.names[key], row, frequency_details(*described), time)
            for key, described, (row, time) in found
        ]

    def _judge(self, block: Block) -> VerdictBlock:
        for stage in self._preparation:
            block = stage.process(block)
        verdicts = self._detector.process(block) if self._detector else all_skipped(block)
        for tracker in self._trackers:
            verdicts = tracker.process(verdicts)
        if self.readings:
            self.readings.add(verdicts, self.targets)
        return verdicts

    def _reserve(self, count: int) -> None:
        for stage in self.stages:
            stage.reserve(count)


def load_compiled_code(settings: Settings) -> None:
    """Compile or load what a pipeline with these settings will run, by giving one a bad record."""
    model = replace(settings.model, scale="auto" if settings.model.scale == "auto" else "none")
    targets = model.targets or ("a", "b")[: 1 + settings.is_separate]
    targets = targets[: 1 if model.separately else None]
    alerts = AlertSettings(settings.alerts.checks)  # the filters may name the real targets
    pipeline = Pipeline(replace(settings, model=model, alerts=alerts), publishing=False)
    with contextlib.suppress(UsageError):  # it is raised again when the real targets are known
        pipeline.watch(targets)
        values = np.full((1, len(targets) + len(model.features)), np.nan)
        pipeline.replay(Block.of(values, len(targets), pipeline.keys.add([DEFAULT_STREAM])), None)


def resumption(stream: str, row: int) -> Event:
    return status(stream, row, "resumed", "records are coming again")


def _events(
    notes: Iterable[Notes],
    block: VerdictBlock,
    names: list[str],
    times: Cells | None,
    parsed: ParsedBatch,
) -> list[Event]:
    """In the order of their rows, and those of one row in the order of the notes."""
    places, events = list[int](), list[Event]()
    for each in notes:
        events += each.events(block, names, times, parsed.target_of)
        places += each.at.tolist()
    return [events[i] for i in sorted(range(len(events)), key=places.__getitem__)]
