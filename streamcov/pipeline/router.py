"""The pipeline itself: each record goes to its key's stream, and the results come back in order."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from streamcov.pipeline.batch import Batch
from streamcov.pipeline.columns import Columns, label
from streamcov.pipeline.design import Rows
from streamcov.pipeline.errors import RunError
from streamcov.pipeline.events import DEFAULT_STREAM
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.settings import Settings
from streamcov.pipeline.stream import Positions, Stream, Summary


class Pipeline:
    """Status events are always made; the other kinds only when `publishing`."""

    def __init__(self, settings: Settings, publishing: bool) -> None:
        self.settings = settings
        self.streams: dict[str, Stream] = {}
        self.rows = 0
        self._publishing = publishing
        self._columns: Columns | None = None
        if settings.source.key is None:
            self._stream(DEFAULT_STREAM)

    def choose_columns(self, sample: Sequence[Batch]) -> Columns | None:
        """The first sample that has a target settles them for good."""
        self._columns = self._columns or Columns.choose(self.settings, sample)
        return self._columns

    def process(self, batch: Batch) -> Iterator[Outcome]:
        """Yield the batch's outcome. Under on_bad_record = fail, raise after its good start."""
        names, values, faults = self._read(batch)
        fatal = self.settings.source.on_bad_record == "fail"
        count = min(faults) if fatal and faults else len(batch)
        targets = self._columns.targets if self._columns else ()
        outcome = Outcome(batch.part(0, count), self.rows, names[:count], targets, faults)
        for name, positions in self._by_stream(outcome.streams).items():
            stream, last = self._stream(name), int(positions[-1])
            stream.take(outcome, positions, values)
            stream.latest = self.rows + last, self._time(batch, last)
        outcome.events.sort(key=lambda event: event.row or 0)
        for event in outcome.events:
            event.time = self._time(batch, (event.row or 0) - self.rows)
        self.rows += count
        yield outcome
        if fatal and faults:
            raise RunError(
                f"row {outcome.first_row + min(faults)}: {faults[min(faults)]}; "
                "to go on past bad records, set on_bad_record to skip"
            )

    def summaries(self) -> dict[str, Summary]:
        return {name: stream.summary() for name, stream in self.streams.items()}

    def _read(self, batch: Batch) -> tuple[list[str], Rows, dict[int, str]]:
        """Each record's stream and values, and why each bad record is bad."""
        if columns := self.choose_columns([batch]):
            values, faults = columns.read(batch)
        else:
            values = np.zeros((len(batch), 0))
            faults = dict.fromkeys(range(len(batch)), "it has no number to watch")
        names = [DEFAULT_STREAM] * len(batch)
        if (key := self.settings.source.key) is not None:
            for position, name in enumerate(map(label, batch.cells(key))):
                if name is None:
                    faults[position] = f"its key {key!r} is missing"
                else:
                    names[position] = str(name)
        return names, values, faults | dict(batch.unreadable)

    def _by_stream(self, names: list[str]) -> dict[str, Positions]:
        if self.settings.source.key is None and names:
            return {DEFAULT_STREAM: np.arange(len(names))}
        groups = defaultdict(list)
        for position, name in enumerate(names):
            groups[name].append(position)
        return {name: np.array(positions) for name, positions in groups.items()}

    def _stream(self, name: str) -> Stream:
        if name not in self.streams:
            self.streams[name] = Stream(name, self.settings, self._publishing)
        return self.streams[name]

    def _time(self, batch: Batch, position: int) -> str | float | None:
        column = self.settings.source.time
        return None if column is None else label(batch.cell(column, position))
