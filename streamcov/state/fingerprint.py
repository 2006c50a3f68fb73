"""Tells whether a file still starts with the records that a store has judged."""

import zlib
from typing import Self

import numpy as np
from msgspec import Struct

from streamcov.config.settings import Settings
from streamcov.records.batch import Batch
from streamcov.records.block import Floats


class FileFingerprint(Struct, frozen=True):
    """Checksums of a file's judged records, as they were read and however they were batched."""

    first_row: int  # which in a newest-first file is the last
    values: int = 0
    keys: int = 0
    times: int = 0

    def extended(self, batch: Batch, values: Floats, settings: Settings) -> Self:
        def labels(column: str | None) -> bytes:
            cells = batch.cells(column) if column is not None else ()
            return "".join(f"{cell}\n" for cell in cells).encode()

        if settings.model.separately:  # whether an empty cell is a row depends on the batches
            values = values[~np.isnan(values[:, 0])]
        values = values + 0.0  # one form of zero, and below, one of NaN
        values = np.where(np.isnan(values), np.inf, values).astype("<f8", copy=False)
        return type(self)(
            self.first_row,
            zlib.crc32(values.tobytes(), self.values),
            zlib.crc32(labels(settings.source.key), self.keys),
            zlib.crc32(labels(settings.source.time), self.times),
        )
