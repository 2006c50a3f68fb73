"""The pipeline itself: each record goes to its key's stream, and the results come back in order."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.errors import quoted
from streamcov.pipeline.events import DEFAULT_STREAM, Event
from streamcov.pipeline.limits import require_room, room
from streamcov.pipeline.outcome import Outcome, Reading
from streamcov.pipeline.reader import Reader, refuse, stopped_at
from streamcov.pipeline.stream import Stream, Summary
from streamcov.records.batch import Batch, times_of
from streamcov.records.columns import Columns

ASCENDING = range(2**63 - 1)


class Pipeline(Reader):
    """Status events are always made; the other kinds only when `publishing`.

    `numbering` is each record's row in the input, in the order in which the records will come.
    """

    def __init__(self, settings: Settings, publishing: bool, numbering: range = ASCENDING) -> None:
        super().__init__(settings)
        self.streams: dict[str, Stream] = {}
        self.rows = 0
        self._publishing, self._numbering = publishing, numbering
        if settings.source.key is None:
            self.stream(DEFAULT_STREAM)

    def choose_columns(self, sample: Sequence[Batch]) -> Columns | None:
        if not self._columns and super().choose_columns(sample):
            require_room(self.settings, len(self.targets))
        return self._columns

    def resume(self, rows: int, targets: tuple[str, ...]) -> None:
        """Go on after so many records, with the targets that were chosen for them."""
        model = replace(self.settings.model, targets=targets)
        self.rows, self._columns = rows, Columns.choose(replace(self.settings, model=model), [])
        require_room(self.settings, len(targets))

    def judge(self, reading: Reading) -> Iterator[Outcome]:
        """Yield the batch's outcome. Under on_bad_record = fail, raise after its good start."""
        self._admit(reading)
        batch, faults = reading.batch, reading.faults
        fatal = self.settings.source.on_bad_record == "fail"
        count = min(faults) if fatal and faults else len(batch)
        rows = self._rows_of(reading)
        if count < len(batch):
            streams = {
                name: at[at < count] for name, at in reading.streams.items() if at[0] < count
            }
            reading = reading._replace(batch=batch.part(0, count), streams=streams)
        outcome = Outcome(reading, rows[:count])
        for name, positions in outcome.streams.items():
            self.stream(name).take(outcome, positions)
        self._date(outcome)
        self.rows += count
        yield outcome
        if fatal and faults:
            raise stopped_at(rows[min(faults)], faults[min(faults)])

    def summaries(self) -> dict[str, Summary]:
        return {name: stream.summary() for name, stream in self.streams.items()}

    def stream(self, name: str) -> Stream:
        if name not in self.streams:
            self.streams[name] = Stream(name, self.settings, self._publishing)
        return self.streams[name]

    def _rows_of(self, reading: Reading) -> Sequence[int]:
        return self._numbering[self.rows : self.rows + len(reading.batch)]

    def _position_of(self, event: Event, outcome: Outcome) -> int:
        return outcome.rows.index(event.row)

    def _date(self, outcome: Outcome) -> None:
        """Put the events in order, and give them and each stream's latest record their times."""
        rows, events = outcome.rows, outcome.events
        events.sort(key=lambda event: self._position_of(event, outcome))
        lasts = [positions.item(-1) for positions in outcome.streams.values()]
        places = [*lasts, *(self._position_of(event, outcome) for event in events)]
        times = iter(times_of(outcome.batch, self.settings.source.time, places))
        for name, last in zip(outcome.streams, lasts, strict=True):
            self.streams[name].latest = rows[last], next(times)
        for event in events:
            event.time = next(times)

    def _admit(self, reading: Reading) -> None:
        """New keys get a stream while the limits allow. There is always room for the default."""
        new = [n for n in reading.streams if n not in self.streams and n != DEFAULT_STREAM]
        if new:
            most, limit = room(self.settings, len(reading.targets))
            free = most - len(self.streams) + (DEFAULT_STREAM in self.streams)
            refused = [
                (
                    reading.streams.pop(name),
                    f"there is no room for a stream {quoted(name)}: {limit}",
                )
                for name in new[max(free, 0) :]
            ]
            refuse(reading, refused)
