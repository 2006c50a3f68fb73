"""`streamcov.Pipeline`: the pipeline of a backtest, for a program that brings its own records."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Self, Unpack

import msgspec
import numpy as np
import polars as pl
from msgspec import Struct
from msgspec.structs import replace

from streamcov.config.files import Config, load_values, settings_from, tables_of
from streamcov.config.keywords import PipelineKeywords
from streamcov.config.presets import without_a_clock
from streamcov.config.scopes import RUN_ONLY, SOURCE_ONLY, refuse_outside_a_run, refuse_unused
from streamcov.config.settings import Override, Preset, Settings
from streamcov.core.events import Event, Origin, Sequencer
from streamcov.core.snapshots import Snapshot
from streamcov.engine.saved import Format
from streamcov.errors import UsageError
from streamcov.jobs.next_rows import next_rows
from streamcov.pipeline.forecast import Forecast, forecast
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.pipeline.results import BatchResult
from streamcov.records.labels import labels_at
from streamcov.records.objects import NOTHING
from streamcov.records.parsed import KnownColumns
from streamcov.records.reader import ASCENDING, Reader
from streamcov.runtime.clock import skips_by_the_minute
from streamcov.sinks.table import result_rows, table_columns
from streamcov.sources.frames import UserFrame
from streamcov.sources.objects import RecordParser
from streamcov.sources.opening import open_frame, refuse_sorting
from streamcov.sources.validation import checked_batches, warn_of_absent_columns
from streamcov.views.notices import Notices

_UNUSED = (*RUN_ONLY, *SOURCE_ONLY)
_KINDS = ("alert", "incident", "status")  # the kinds of event; most statuses are only logged
_FOR_GLOBS = 1000  # records, after which an override that has matched no stream is logged
SavedPreset = tuple[str, dict[str, Any], list[str]] | None  # its name, values, and what was given


class SavedPipeline(Struct, frozen=True):
    """Change it only with a migration."""

    settings: dict[str, Any]  # those that are not the default, or that override the preset
    preset: SavedPreset
    records: int
    targets: tuple[str, ...]
    known: KnownColumns
    streams: list[tuple[str, Snapshot]]
    seqs: dict[str, int]  # each topic's last
    paging: dict[str, bytes] = {}
    overrides: list[tuple[str, dict[str, Any], SavedPreset]] = []  # each glob, and the same two


PIPELINE = Format("pipeline", (SavedPipeline,))


class PipelineResult:
    """What a `Pipeline` made of some records.

    Attributes:
        events: The alerts, incidents and pages, and the statuses deaf and hearing. They are in
            order, as the dicts that a `Subscriber` gives.
    """

    def __init__(self, verdicts: Callable[[], Any], events: list[dict[str, Any]]) -> None:
        self._verdicts, self.events = verdicts, events

    @cached_property
    def verdicts(self) -> Any:
        """From `update_many`, the table of `--out`, as the kind of frame that was given.

        Otherwise it is a list, in which each verdict has those columns as attributes, with None for
        a number that does not apply. It is made when it is first asked for.
        """
        return self._verdicts()

    def __repr__(self) -> str:
        return f"PipelineResult(verdicts={self.verdicts!r}, events={self.events!r})"


class Pipeline:
    """Judge records as they come, exactly as `backtest` would have judged them.

    It takes the keywords of `backtest`, and needs no socket, store or thread. Name the `targets`,
    or the first record or frame chooses them. Use one pipeline from one thread at a time.

    A bad record gets the status "skipped", and its cause goes to the logger "streamcov". Under
    `on_bad_record="fail"` it raises `RuntimeError`, whose `result` is for the records before it.

    >>> pipeline = Pipeline(key="pump", targets=["flow"], window=19, alpha=0.05)
    >>> for flow in [5.0, 5.2, 4.9, 5.1] * 5 + [9.0]:
    ...     result = pipeline.update({"pump": "a", "flow": flow})
    >>> result.verdicts[0].status, result.events[-1]["text"]
    ('alert', 'flow was 9, where 5.053 was expected (cost check).')
    """

    def __init__(self, config: Config = None, **settings: Unpack[PipelineKeywords]) -> None:
        refuse_unused(settings, _UNUSED, "in a Pipeline")
        given = load_values(config, settings)
        chosen = settings_from({name: given[name] for name in given if name not in _UNUSED})
        refuse_outside_a_run(settings, chosen)
        self._set_up(chosen)

    @property
    def records(self) -> int:
        """The number of records so far, bad ones included. It is the `row` of the next one."""
        return self._reader.count

    def update(self, record: Mapping[str, Any]) -> PipelineResult:
        """Judge one record, which is a dict of its columns, and learn from it.

        It mostly gives one verdict. It gives one for each value under `separately`, and under
        `every` or `pivot` one for each span that it closes.
        """
        if not self._reader.count:
            self._settle(self._reader.settings)
            if self._reader.settings.source.pivot and not self._reader.targets:
                raise UsageError("one record does not show all labels; with pivot, set targets")
            warn_of_absent_columns(self._reader.settings, self._parser.parse(record))
        result = self._pipeline.process(self._reader.read(self._parser.parse(record)))
        return self._outcome(partial(_verdicts, result), [result])

    def update_many(self, frame: Any) -> PipelineResult:
        """Judge the rows of a pandas, polars or Arrow frame, far faster than one by one."""
        data, start = UserFrame(frame, "update_many takes"), self._reader.count
        if not start:
            self._settle(self._reader.settings.with_default_time(data.dated_index()))
        reader, results = self._reader, list[BatchResult]()
        table = data.table(reader.settings)
        with open_frame(table, reader.settings, is_whole=not start) as source:
            is_turned, stop = source.is_turned, start + len(table)
            try:
                reader.numbering = range(start + stop - 1, -1, -1) if is_turned else ASCENDING
                batches = checked_batches(source, reader) if len(table) else [NOTHING]
                for result in map(self._pipeline.process, reader.steps(batches)):
                    results.append(result)
                    if result.failure:  # the bad record counts, and those after it do not
                        stop = start + sum(len(each.parsed.batch) for each in results) + 1
                        break
            finally:
                reader.numbering = ASCENDING
        reader.count, rows = stop, pl.concat(map(result_rows, results))
        rows = rows.reverse() if is_turned else rows
        return self._outcome(partial(data.like_verdicts, rows, reader.settings, start), results)

    def forecast(self, record: Mapping[str, Any] | None = None) -> Forecast:
        """Return the prediction, band and quantiles that the next row will be judged by.

        The keys are columns of `--out`, such as "lower_close" and "q0.01_close"; under `separately`
        they name each target. A value is None where that row would have none, as in the warm-up.
        Nothing is changed.

        `record` has the key and any features. With no time, the row is one step after the last.
        """
        found: Forecast = {}
        if not self._pipeline.targets:  # nothing has been learnt, so there are only the names
            names = self._reader.watched
            return {
                f"{edge}_{name}": None for name in names for edge in ("predicted", "lower", "upper")
            }
        for stream, inputs, time in next_rows(self._reader, self._parser, record):
            targets = self._reader.targets_of(stream)
            found |= forecast(self._pipeline, stream, targets, inputs, time)
        return found

    def flush(self) -> PipelineResult:
        """Judge any open spans and send any waiting pages, as a backtest does at its end."""
        outcome = PipelineResult(list, [])
        self._check_globs()
        if len(keys := self._pipeline.open_spans()):
            result = self._pipeline.close_spans(keys, self._reader.peek(NOTHING))
            outcome = self._outcome(partial(_verdicts, result), [result])
        if paging := self._pipeline.paging:
            outcome.events += map(self._message, paging.flush())
        return outcome

    def to_bytes(self) -> bytes:
        """Return the settings and all the state, in a format that every later release reads."""
        reader, pipeline = self._reader, self._pipeline
        keys = pipeline.keys.all()
        names = [pipeline.keys.names[key] for key in keys.tolist()]
        overrides = zip(reader.settings.overrides, reader.settings.routes, strict=False)
        saved = SavedPipeline(
            *_saved(reader.settings),
            records=reader.count,
            targets=pipeline.targets,
            known=reader.known(),
            streams=[*zip(names, pipeline.save(keys), strict=True)] if reader.count else [],
            seqs=self._seqs,
            paging=pipeline.paging.saved(is_whole=True) if pipeline.paging else {},
            overrides=[(override.streams, *_saved(route)) for override, route in overrides],
        )
        return PIPELINE.encode(saved)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Return the pipeline that `to_bytes` saved, which goes on to the bit as it would have."""
        saved, self = PIPELINE.decode(data), cls.__new__(cls)
        overrides = (
            Override(glob, _restored(own, preset)) for glob, own, preset in saved.overrides
        )
        self._set_up(replace(_restored(saved.settings, saved.preset), overrides=tuple(overrides)))
        self._reader.resume(saved.records, saved.targets, saved.known)
        self._pipeline.watch(saved.targets)
        self._seqs.update(saved.seqs)
        if saved.streams:
            names, snapshots = zip(*saved.streams, strict=True)
            self._pipeline.restore(self._pipeline.keys.add(names), names, snapshots)
        if self._pipeline.paging:
            self._pipeline.paging.restore(saved.paging)
        return self

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Pipeline records={self.records} streams={len(self._pipeline.keys)}>"

    def _set_up(self, settings: Settings) -> None:
        refuse_sorting(settings)
        self._reader, self._parser = Reader(settings), RecordParser(settings.source)
        self._pipeline = BatchPipeline(self._reader, _KINDS, skip_limit=skips_by_the_minute())
        self._notices, self._seqs = Notices(settings), dict[str, int]()
        self._sequencer, self._has_checked_globs = Sequencer(Origin(""), self._seqs), False

    def _settle(self, settings: Settings) -> None:
        """Only the first data shows whether there are times, which some settings need."""
        if (settings := without_a_clock(settings)) is not self._reader.settings:
            self._set_up(settings)

    def _check_globs(self) -> None:
        if not self._has_checked_globs:
            self._has_checked_globs = True
            self._pipeline.warn_of_unmatched()

    def _message(self, event: Event) -> dict[str, Any]:
        return dict(msgspec.json.decode(self._sequencer.encode(event).body))

    def _outcome(self, verdicts: Callable[[], Any], results: list[BatchResult]) -> PipelineResult:
        events: list[dict[str, Any]] = []
        if self.records >= _FOR_GLOBS:
            self._check_globs()
        for result in results:
            self._notices.log(result, ())
            for event in result.events:
                if event.kind == "status":
                    self._notices.log_events([event])
                if event.kind != "status" or event.details["state"] in ("deaf", "hearing"):
                    events.append(self._message(event))
        outcome = PipelineResult(verdicts, events)
        if failure := results[-1].failure:
            failure.result = outcome  # type: ignore[attr-defined]
            raise failure
        return outcome


def _saved(settings: Settings) -> tuple[dict[str, Any], SavedPreset]:
    preset = settings.preset
    tables = tables_of(settings, preset.given if preset else (), Path())
    values = {name: value for table in tables.values() for name, value in table.items()}
    return values, (preset.name, preset.values, [*preset.given]) if preset else None


def _restored(values: dict[str, Any], preset: SavedPreset) -> Settings:
    if not preset:
        return Settings.of(values)
    name, own, given = preset
    return replace(Settings.of(values), preset=Preset(name, own, {n: values[n] for n in given}))


def _verdicts(result: BatchResult) -> list[SimpleNamespace]:
    times = labels_at(result.time_cells, np.arange(len(result.verdicts)))
    columns = table_columns(result, times, lambda names, at: [names[i] for i in at.tolist()])
    lists = [cells if type(cells) is list else cells.tolist() for cells in columns.values()]
    return [
        SimpleNamespace(**{n: c if c == c else None for n, c in zip(columns, row, strict=True)})
        for row in zip(*lists, strict=True)
    ]
