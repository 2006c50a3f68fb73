"""The pipeline as an executor runs it, on records that are sorted by key and then by time."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from streamcov.errors import RunError, quoted
from streamcov.pipeline.events import Event
from streamcov.pipeline.outcome import Outcome, Reading
from streamcov.pipeline.pipeline import Pipeline
from streamcov.records.number_format import NumberFormat
from streamcov.records.raw import Table

KEYS_AT_ONCE = 100  # enough to share the cost of a call, and few enough for memory
NO_PLACE = "its time is missing, or is neither a number nor ISO 8601"


class Judge(Pipeline):
    """Nothing that it finds depends on which keys it is given together."""

    def take(self, records: pl.DataFrame) -> Outcome:
        source, model = self.settings.source, self.settings.model
        names = {"key": source.key, "time": source.time}
        names |= {str(at): name for at, name in enumerate(model.targets + model.features)}
        frame = pl.DataFrame(records[its].alias(name) for its, name in names.items() if name)
        unplaced = dict.fromkeys(records["place"].is_null().arg_true(), NO_PLACE)
        # As in a feed, the data does not settle the decimal mark.
        reading = self.read(Table(frame, unplaced, NumberFormat(source, feed=True)))
        try:
            (outcome,) = self.judge(reading)
        except RunError as error:
            stream = records["stream"][min(reading.faults)]
            raise RunError(f"stream {quoted(stream)}, {error}") from None
        return outcome

    def _rows_of(self, reading: Reading) -> Sequence[int]:
        """They count within each key."""
        rows = np.zeros(len(reading.batch), np.int64)
        for name, positions in reading.streams.items():
            last = self.stream(name).latest[0]
            rows[positions] = np.arange(len(positions)) + (0 if last is None else last + 1)
        return [*rows.tolist()]

    def _position_of(self, event: Event, outcome: Outcome) -> int:
        first = outcome.streams[event.stream].item(0)
        return first + (event.row or 0) - outcome.rows[first]

    def _admit(self, reading: Reading) -> None:
        """The limits on streams are for one process, and a cluster has room for all."""


def pieces(records: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Each has all the records of its keys."""
    starts = records["stream"].is_first_distinct().arg_true()[::KEYS_AT_ONCE].to_list()
    for start, stop in zip(starts, [*starts[1:], len(records)], strict=True):
        yield records[start:stop]
