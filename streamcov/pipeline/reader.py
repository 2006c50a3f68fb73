"""A batch as numbers: the values of its records, which are bad, and the stream of each."""

from collections.abc import Sequence

import numpy as np

from streamcov.config.settings import Settings
from streamcov.errors import RunError
from streamcov.pipeline.events import DEFAULT_STREAM
from streamcov.pipeline.outcome import Reading
from streamcov.records.batch import MAX_LABEL, Batch, Positions, groups_of
from streamcov.records.columns import Columns


class Reader:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._columns: Columns | None = None

    @property
    def targets(self) -> tuple[str, ...]:
        return self._columns.targets if self._columns else ()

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
        reading = Reading(batch, {}, self.targets, values, faults)
        for name, positions in groups_of(batch, key).items():
            if key is not None and name is None:
                refuse(reading, [(positions, f"its key {key!r} is missing")])
            elif name and len(name) > MAX_LABEL:
                refuse(reading, [(positions, f"its key is longer than {MAX_LABEL} characters")])
            else:
                _assign(reading, positions, name or DEFAULT_STREAM)
        faults.update(batch.unreadable)
        return reading


def stopped_at(row: int, fault: str) -> RunError:
    return RunError(f"row {row}: {fault}; to go on past bad records, set on_bad_record to skip")


def refuse(reading: Reading, groups: Sequence[tuple[Positions, str]]) -> None:
    """Make each group's records bad, for its reason, and count them under the default stream."""
    for positions, why in groups:
        reading.faults.update(dict.fromkeys(positions.tolist(), why))
    if groups:
        _assign(reading, np.sort(np.concatenate([at for at, _ in groups])), DEFAULT_STREAM)


def _assign(reading: Reading, positions: Positions, stream: str) -> None:
    earlier = reading.streams.get(stream)
    reading.streams[stream] = positions if earlier is None else np.union1d(earlier, positions)
