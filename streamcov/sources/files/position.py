"""A file's position: checksums that tell whether it still starts with the judged records."""

import itertools
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from streamcov.config.source import SourceSettings
from streamcov.errors import UsageError
from streamcov.records.parsed import ParsedBatch
from streamcov.records.raw import RawBatch
from streamcov.records.reader import Reader
from streamcov.sources.source import Position
from streamcov.state.change import Receipt
from streamcov.state.store import Store


class FilePosition(Position):
    """Checksums of a file's records as they were read, however they were batched."""

    def __init__(self, first_row: int, source: SourceSettings) -> None:
        self._source = source
        # In a file that is newest first, the first row is its last.
        self.place = {"first_row": first_row, "values": 0, "keys": 0, "times": 0}

    def advance(self, parsed: ParsedBatch) -> Sequence[Receipt]:
        def labels(column: str | None) -> bytes:
            cells = parsed.batch.cells(column) if column is not None and len(parsed.batch) else ()
            return "".join(f"{cell}\n" for cell in cells).encode()

        values = parsed.values + 0.0  # one form of zero, and below, one of NaN
        if parsed.record is not None:  # whether an empty cell is a row depends on the batches
            values = values[~np.isnan(values[:, 0])]
        values = np.where(np.isnan(values), np.inf, values).astype("<f8", copy=False)
        more = {"values": values.tobytes(), "keys": labels(self._source.key)}
        more["times"] = labels(self._source.time)
        self.place = self.place | {n: zlib.crc32(data, self.place[n]) for n, data in more.items()}
        return ()

    def unjudged(
        self, batches: Iterator[RawBatch], reader: Reader, store: Store, is_read_alike: bool
    ) -> Iterator[RawBatch]:
        """Skip the judged records; raise if they changed. If other columns are read, use times."""
        name, was, left = self._source.source, store.position.source, store.position.read
        advice = "or name another store to start afresh"
        if not (isinstance(was, dict) and was.keys() == self.place.keys()):
            raise UsageError(
                f"{store.path} has followed a live source, so it has no place in {name}; "
                f"go on with a live source, {advice}"
            )
        for batch in batches:
            judged = batch.part(0, left)
            if len(judged) < len(batch):
                reader.settle_number_formats(batch)
            for part in reader.parts(judged):
                self.advance(reader.peek(part))
            if not (left := left - len(judged)):
                compared = was if is_read_alike else ("first_row", "times")
                if all(self.place[part] == was[part] for part in compared):
                    return itertools.chain([batch.part(len(judged), len(batch))], batches)
                break
        raise UsageError(
            f"{name} is not the file that {store.path} was reading: it was replaced, or its first "
            f"{store.position.read} records have changed or are read another way; put that back, "
            f"{advice}"
        )
