"""A file's position: checksums that tell whether it still starts with the judged records."""

import itertools
import logging
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from streamcov.config.source import SourceSettings, parts_of
from streamcov.errors import UsageError
from streamcov.records.composite import with_labels
from streamcov.records.objects import Objects
from streamcov.records.parsed import ParsedBatch
from streamcov.records.raw import RawBatch
from streamcov.records.reader import Reader
from streamcov.records.table import Table
from streamcov.sources.source import Position
from streamcov.state.change import Receipt
from streamcov.state.store import Store

log = logging.getLogger(__name__)

# In a file that is newest first, the first row is its last.
START = {"first_row": 0, "values": 0, "keys": 0, "times": 0, "records": 0}
MOST_CUTS = 500  # characters from its end, at which a last line may have been cut short
_CHECKED = ("first_row", "times", "values", "keys")
_AFRESH = "or name another store to start afresh"


class FilePosition(Position):
    """Checksums of a file's records as they were read, however they were batched."""

    def __init__(self, first_row: int, source: SourceSettings) -> None:
        self._source, self.place = source, START | {"first_row": first_row}

    def advance(self, parsed: ParsedBatch) -> Sequence[Receipt]:
        self.place = self._after(self.place, parsed)
        return ()

    def unjudged(
        self, batches: Iterator[RawBatch], reader: Reader, store: Store, is_read_alike: bool
    ) -> Iterator[RawBatch]:
        """Skip the judged records; raise if they changed. If other columns are read, use times."""
        name, was = self._source.source, store.position.source
        if not (isinstance(was, dict) and was.keys() >= {*_CHECKED}):
            raise UsageError(
                f"{store.path} has followed a live source, so it has no place in {name}; "
                f"go on with a live source, {_AFRESH}"
            )
        left = count = was.get("records", store.position.read)
        wanted = {part: was[part] for part in (_CHECKED if is_read_alike else _CHECKED[:2])}
        for batch in itertools.takewhile(self._may_go_on, batches):
            if left < len(batch):
                reader.settle_number_formats(batch)
            for part in reader.parts(batch.part(0, left - 1)):
                self.advance(reader.peek(part))
            if left <= len(batch):
                if not self._ends_as(wanted, batch.part(left - 1, left), reader):
                    break
                return itertools.chain([batch.part(left, len(batch))], batches)
            left -= len(batch)
        raise UsageError(
            f"{name} is not the file that {store.path} was reading: it was replaced, or its first "
            f"{count} records have changed or are read another way; put that back, {_AFRESH}"
        )

    def _may_go_on(self, batch: RawBatch) -> bool:
        """Return whether this batch or a later one may have records that are already there."""
        return True

    def _ends_as(self, wanted: dict[str, int], last: RawBatch, reader: Reader) -> bool:
        """Advance past the last judged record. Return whether it matches, whole or half written."""
        before = self.place
        self.advance(reader.peek(last))
        if wanted.items() <= self.place.items():
            return True
        for cut in itertools.islice(_cut_short(last, self._source), MOST_CUTS):
            if wanted.items() <= self._after(before, reader.peek(cut)).items():
                log.warning(
                    "the last run judged a line that was half written, and it is not judged again; "
                    "to wait for the end of each line, set follow"
                )
                return True
        return False

    def _after(self, place: dict[str, Any], parsed: ParsedBatch) -> dict[str, Any]:
        def labels(column: str | None) -> bytes:
            cells = parsed.batch.cells(column) if column is not None and len(parsed.batch) else ()
            return "".join(f"{cell}\n" for cell in cells).encode()

        values = parsed.values + 0.0  # one form of zero, and below, one of NaN
        if parsed.record is not None:  # whether an empty cell is a row depends on the batches
            values = values[~np.isnan(values[:, 0])] if values.size else values
        values = np.where(np.isnan(values), np.inf, values).astype("<f8", copy=False)
        more = {"values": values.tobytes(), "keys": labels(self._source.key)}
        more["times"] = labels(self._source.time)
        sums = {name: zlib.crc32(data, place[name]) for name, data in more.items()}
        return place | sums | {"records": place["records"] + len(parsed.batch)}


def _cut_short(record: RawBatch, source: SourceSettings) -> Iterator[RawBatch]:
    """Yield what a record may have been read as while its line was being written."""
    yield Objects([{}], {0: "it is cut short"}, record.number_format)
    if isinstance(record, Table) and set(record.frame.dtypes) == {pl.String}:
        made = (name for name in (source.key, source.time) if name and len(parts_of(name)) > 1)
        frame = record.frame.drop(*made, strict=False)
        cells = [*frame.row(0)]
        for at in reversed(range(len(cells))):
            while cells[at]:
                cells[at] = cells[at][:-1] or None
                cut = pl.DataFrame([cells], frame.schema, orient="row")
                yield with_labels(replace(record, frame=cut, times=None), source)
