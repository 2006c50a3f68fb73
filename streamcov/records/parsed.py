"""A batch as numbers: the values, time and stream of each record, and which records are bad."""

from collections.abc import Callable
from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcov.core.block import GAP, Block, Flags, Floats, Integers
from streamcov.core.keys import DEFAULT_STREAM, UNKNOWN, Keys
from streamcov.errors import RunError
from streamcov.records.batch import Batch, Fault, by_first_appearance, merged
from streamcov.records.labels import Cells

ROW_ARRAYS = "row", "time", "values", "bad", "gaps", "record", "tentative"


class KnownColumns(Struct, frozen=True):
    """What the records so far have shown of their columns. A store keeps it for the next run."""

    units: dict[str, str] = {}
    targets: tuple[str, ...] = ()  # that have been found as they appeared
    counters: tuple[str, ...] = ()  # that have been left out


class ParsedBatch(Struct, frozen=True, eq=False):
    """A batch as arrays, with a row for each record, or for each value if records were split."""

    batch: Batch
    targets: tuple[str, ...]
    streams: list[str]  # in the order of their first records
    stream: Integers  # each record's, as a place in `streams`
    row: Integers
    time: Floats
    time_cells: Cells | None
    values: Floats  # the targets, then the features
    bad: Flags
    gaps: Flags | None  # the unusable values of records that `missing` or a span still takes
    explain: Callable[[int], Fault]  # why a record that could be read is bad
    known: KnownColumns
    # If records were split into several rows:
    record: Integers | None = None  # each row's, as a place in `batch`
    tentative: Flags | None = None  # the rows with no number, which cannot start a stream

    def __len__(self) -> int:
        return len(self.row)

    def fault(self, position: int) -> Fault:
        """Return why a record is bad. It is worked out when asked, since most are only counted."""
        text = self.batch.unreadable.get(self._record_of(position))
        return Fault("unreadable", text) if text else self.explain(position)

    def first_fault(self) -> tuple[int, str] | None:
        """Return the first bad record's row, and why it is bad."""
        if not self.bad.any():
            return None
        return self.row.item(position := int(self.bad.argmax())), self.fault(position).text

    def before_first_fault(self) -> Self:
        count = self._record_of(int(self.bad.argmax()))
        rows = count if self.record is None else np.searchsorted(self.record, count)
        return replace(self.taken(np.arange(rows)), batch=self.batch.part(0, count))

    def emptied(self) -> Self:
        return replace(self.taken(np.arange(0)), batch=self.batch.part(0, 0))

    def of_started_streams(self, keys: Keys) -> Self:
        """Leave out the `tentative` rows before the first number of a stream that has no key."""
        if self.tentative is None or not self.tentative.any():
            return self
        firsts = np.where(keys.find(self.streams) == UNKNOWN, len(self), 0)
        sure = np.flatnonzero(~self.tentative)
        np.minimum.at(firsts, self.stream[sure], sure)
        return self.taken(np.flatnonzero(np.arange(len(self)) >= firsts[self.stream]))

    def _record_of(self, position: int) -> int:
        return position if self.record is None else int(self.record[position])

    def taken(self, at: Integers) -> Self:
        arrays = {
            name: array[at] for name in ROW_ARRAYS if (array := getattr(self, name)) is not None
        }
        used, stream = by_first_appearance(self.stream[at])
        explain = self.explain  # so that the new batch does not keep this one alive
        return replace(
            self,
            time_cells=None if self.time_cells is None else self.time_cells.taken(at),
            streams=[*map(self.streams.__getitem__, used.tolist())],
            stream=stream,
            explain=lambda position: explain(at.item(position)),
            **arrays,
        )

    def refusing(self, refused: Flags, why: Callable[[str], str]) -> Self:
        """Make the records of these `streams` bad, and count them under the default stream."""
        hit, names = refused[self.stream], np.array(self.streams, object)
        names[refused] = DEFAULT_STREAM
        streams, stream = merged(names.tolist(), self.stream)

        def explain(position: int) -> Fault:
            if hit[position]:
                return Fault("key", why(self.streams[self.stream[position]]))
            return self.explain(position)

        bad, gaps = self.bad | hit, None if self.gaps is None else self.gaps & ~hit[:, None]
        new = replace(self, streams=streams, stream=stream, bad=bad, gaps=gaps, explain=explain)
        return new if self.tentative is None else new.taken(np.flatnonzero(~(hit & self.tentative)))

    def block(self, keys: Integers, keeps_gaps: bool) -> Block:
        """Return the rows as a `Block`. `keys` has the key of each of `streams`."""
        values, bad = self.values, self.bad
        if self.gaps is not None:
            values, bad = np.where(self.gaps, GAP, values), bad & ~self.gaps.any(axis=1)
        values = np.where(bad[:, None], np.nan, values) if True in bad.tobytes() else values
        key = keys[self.stream]
        return Block.of(values, len(self.targets), key, self.row, self.time, keeps_gaps)


def stopped_at(row: int, fault: str) -> RunError:
    return RunError(f"row {row}: {fault}; to go on past bad records, set on_bad_record to skip")
