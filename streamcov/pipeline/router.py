"""The pipeline itself: each record goes to its key's stream, and the results come back in order."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcov.pipeline.batch import Batch, Positions, groups_of, time_of
from streamcov.pipeline.columns import Columns
from streamcov.pipeline.design import Rows
from streamcov.pipeline.errors import RunError
from streamcov.pipeline.events import DEFAULT_STREAM
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.settings import Settings
from streamcov.pipeline.stream import Stream, Summary

ASCENDING = range(2**63 - 1)


class Reading(NamedTuple):
    batch: Batch
    streams: dict[str, Positions]
    targets: tuple[str, ...]
    values: Rows  # the targets, then the features
    faults: dict[int, str]  # why each bad record is bad, by position


class Pipeline:
    """Status events are always made; the other kinds only when `publishing`.

    `numbering` is each record's row in the input, in the order in which the records will come.
    """

    def __init__(self, settings: Settings, publishing: bool, numbering: range = ASCENDING) -> None:
        self.settings = settings
        self.streams: dict[str, Stream] = {}
        self.rows = 0
        self._publishing, self._numbering = publishing, numbering
        self._columns: Columns | None = None
        if settings.source.key is None:
            self._stream(DEFAULT_STREAM)

    def choose_columns(self, sample: Sequence[Batch]) -> Columns | None:
        """The first sample that has a target settles them for good."""
        self._columns = self._columns or Columns.choose(self.settings, sample)
        return self._columns

    def read(self, batch: Batch) -> Reading:
        """It touches no stream, so it can run while the batch before is being judged."""
        if columns := self.choose_columns([batch]):
            values, faults = columns.read(batch)
        else:
            values = np.zeros((len(batch), 0))
            faults = dict.fromkeys(range(len(batch)), "it has no number to watch")
        key = self.settings.source.key
        streams: dict[str, Positions] = {}
        for name, positions in groups_of(batch, key).items():
            if name is None and key is not None:
                faults |= dict.fromkeys(positions.tolist(), f"its key {key!r} is missing")
            stream = name or DEFAULT_STREAM
            streams[stream] = (
                np.union1d(streams[stream], positions) if stream in streams else positions
            )
        targets = columns.targets if columns else ()
        return Reading(batch, streams, targets, values, faults | dict(batch.unreadable))

    def judge(self, reading: Reading) -> Iterator[Outcome]:
        """Yield the batch's outcome. Under on_bad_record = fail, raise after its good start."""
        batch, streams, targets, values, faults = reading
        time, fatal = self.settings.source.time, self.settings.source.on_bad_record == "fail"
        count = min(faults) if fatal and faults else len(batch)
        rows = self._numbering[self.rows : self.rows + len(batch)]
        if count < len(batch):
            streams = {name: at[at < count] for name, at in streams.items() if at[0] < count}
        outcome = Outcome(batch.part(0, count), rows[:count], streams, targets, faults)
        for name, positions in streams.items():
            stream, last = self._stream(name), int(positions[-1])
            stream.take(outcome, positions, values)
            stream.latest = rows[last], time_of(batch, time, last)
        outcome.events.sort(key=lambda event: rows.index(event.row or 0))
        for event in outcome.events:
            event.time = time_of(batch, time, rows.index(event.row or 0))
        self.rows += count
        yield outcome
        if fatal and faults:
            raise RunError(
                f"row {rows[min(faults)]}: {faults[min(faults)]}; "
                "to go on past bad records, set on_bad_record to skip"
            )

    def summaries(self) -> dict[str, Summary]:
        return {name: stream.summary() for name, stream in self.streams.items()}

    def _stream(self, name: str) -> Stream:
        if name not in self.streams:
            self.streams[name] = Stream(name, self.settings, self._publishing)
        return self.streams[name]
