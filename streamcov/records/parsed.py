"""A batch as numbers: the values, time and stream of each record, and which records are bad."""

from collections.abc import Callable
from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcov.errors import RunError
from streamcov.records.batch import Batch, merged
from streamcov.records.block import GAP, Block, Flags, Floats, Integers
from streamcov.records.labels import Cells

DEFAULT_STREAM = "default"
VALUE = "value"  # each stream's one target, under `separately`


class Learnt(Struct, frozen=True):
    """What the records so far have shown of their columns. A store keeps it for the next run."""

    units: dict[str, str] = {}
    targets: tuple[str, ...] = ()  # that `separately` has found
    counters: tuple[str, ...] = ()  # and has left out


class ParsedBatch(Struct, frozen=True, eq=False):
    """It has a row for each record, or under `separately` for each value."""

    batch: Batch
    targets: tuple[str, ...]
    streams: list[str]  # in the order of their first records
    stream: Integers  # each record's, as a place in `streams`
    row: Integers
    time: Floats
    time_cells: Cells | None
    values: Floats  # the targets, then the features
    bad: Flags
    gaps: (
        Flags | None
    )  # the unusable values of records that the check missing or a span still takes
    explain: Callable[[int], str]  # why a record that could be read is bad
    learnt: Learnt
    # Under `separately`:
    record: Integers | None = None  # each row's, as a place in `batch`
    tentative: Flags | None = None  # the rows with no number, which cannot start a stream
    target_of: Callable[[str], str] | None = None  # a stream's target, by the user's name for it

    def __len__(self) -> int:
        return len(self.row)

    def fault(self, position: int) -> str:
        """Why a bad record is. It is worked out when asked, since most are only counted."""
        return self.batch.unreadable.get(self._record_of(position)) or self.explain(position)

    def first_fault(self) -> tuple[int, str] | None:
        """The first bad record's row, and why it is bad."""
        if not self.bad.any():
            return None
        return self.row.item(position := int(self.bad.argmax())), self.fault(position)

    def before_first_fault(self) -> Self:
        count = self._record_of(int(self.bad.argmax()))
        rows = count if self.record is None else np.searchsorted(self.record, count)
        return replace(self._taken(np.arange(rows)), batch=self.batch.part(0, count))

    def emptied(self) -> Self:
        return replace(self._taken(np.arange(0)), batch=self.batch.part(0, 0))

    def of_started_streams(self, known: Flags) -> Self:
        """Without the `tentative` rows before a stream's first number, unless it is `known`."""
        if self.tentative is None or not self.tentative.any():
            return self
        firsts, sure = np.where(known, 0, len(self)), np.flatnonzero(~self.tentative)
        np.minimum.at(firsts, self.stream[sure], sure)
        return self._taken(np.flatnonzero(np.arange(len(self)) >= firsts[self.stream]))

    def _record_of(self, position: int) -> int:
        return position if self.record is None else int(self.record[position])

    def _taken(self, at: Integers) -> Self:
        columns = "row", "time", "values", "bad", "gaps", "record", "tentative"
        arrays = {name: its[at] for name in columns if (its := getattr(self, name)) is not None}
        used, firsts, stream = np.unique(self.stream[at], return_index=True, return_inverse=True)
        order, explain = np.argsort(firsts), self.explain
        return replace(
            self,
            time_cells=None if self.time_cells is None else self.time_cells.taken(at),
            streams=[*map(self.streams.__getitem__, used[order].tolist())],
            stream=np.argsort(order)[stream],
            explain=lambda position: explain(at.item(position)),
            **arrays,
        )

    def refusing(self, refused: Flags, why: Callable[[str], str]) -> Self:
        """With the records of these `streams` bad, and counted under the default stream."""
        hit, names = refused[self.stream], np.array(self.streams, object)
        names[refused] = DEFAULT_STREAM
        streams, stream = merged(names.tolist(), self.stream)

        def explain(position: int) -> str:
            if hit[position]:
                return why(self.streams[self.stream[position]])
            return self.explain(position)

        bad, gaps = self.bad | hit, None if self.gaps is None else self.gaps & ~hit[:, None]
        new = replace(self, streams=streams, stream=stream, bad=bad, gaps=gaps, explain=explain)
        return (
            new if self.tentative is None else new._taken(np.flatnonzero(~(hit & self.tentative)))
        )

    def block(self, keys: Integers, keeps_gaps: bool) -> Block:
        """`keys` has the number of each of `streams`."""
        values, bad = self.values, self.bad
        if self.gaps is not None:
            values, bad = np.where(self.gaps, GAP, values), bad & ~self.gaps.any(axis=1)
        values = np.where(bad[:, None], np.nan, values) if bad.any() else values
        key = keys[self.stream]
        return Block.of(values, len(self.targets), key, self.row, self.time, keeps_gaps)


def stopped_at(row: int, fault: str) -> RunError:
    return RunError(f"row {row}: {fault}; to go on past bad records, set on_bad_record to skip")
