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


class ParsedBatch(Struct, frozen=True, eq=False):
    batch: Batch
    targets: tuple[str, ...]
    streams: list[str]  # in the order of their first records
    stream: Integers  # each record's, as a place in `streams`
    row: Integers
    time: Floats
    time_cells: Cells | None
    values: Floats  # the targets, then the features
    bad: Flags
    gaps: Flags | None  # for the check missing: the unusable values of records that could be read
    explain: Callable[[int], str]  # why a record that could be read is bad

    def __len__(self) -> int:
        return len(self.row)

    def fault(self, position: int) -> str:
        """Why a bad record is. It is worked out when asked, since most are only counted."""
        return self.batch.unreadable.get(position) or self.explain(position)

    def first_fault(self) -> tuple[int, str] | None:
        """The first bad record's row, and why it is bad."""
        if not self.bad.any():
            return None
        return self.row.item(position := int(self.bad.argmax())), self.fault(position)

    def before_first_fault(self) -> Self:
        count = int(self.bad.argmax())
        columns = ("stream", "row", "time", "values", "bad")
        return replace(
            self,
            batch=self.batch.part(0, count),
            gaps=None,
            time_cells=None if self.time_cells is None else self.time_cells.head(count),
            streams=self.streams[: self.stream[:count].max(initial=-1) + 1],
            **{name: getattr(self, name)[:count] for name in columns},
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
        return replace(self, streams=streams, stream=stream, bad=bad, gaps=gaps, explain=explain)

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
