"""What a store's state came from, and the refusal to go on with anything else."""

import itertools
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct

from streamcov.config.compatibility import changed_settings, fixed_settings
from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.pipeline.design import Rows
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.saved import packed
from streamcov.records.batch import Batch

_ADVICE = "or name another store to start afresh"


class FileFingerprint(Struct, frozen=True):
    """Checksums of a file's judged records, as they were read and however they were batched."""

    first_row: int  # which in a newest-first file is the last
    values: int = 0
    keys: int = 0
    times: int = 0

    def extended(self, batch: Batch, values: Rows, settings: Settings) -> "FileFingerprint":
        def labels(column: str | None) -> bytes:
            cells = batch.cells(column) if column is not None else ()
            return "".join(f"{cell}\n" for cell in cells).encode()

        values = values[: len(batch)] + 0.0  # one form of zero, and below, one of NaN
        return FileFingerprint(
            self.first_row,
            zlib.crc32(packed(np.where(np.isnan(values), np.inf, values)), self.values),
            zlib.crc32(labels(settings.source.key), self.keys),
            zlib.crc32(labels(settings.source.time), self.times),
        )


def unjudged(
    store: Path,
    stored: FileFingerprint | None,
    trail: FileFingerprint,
    batches: Iterator[Batch],
    pipeline: Pipeline,
) -> Iterator[Batch]:
    """Reads past the records that were judged, which must be as they were. Returns the rest."""
    name, left = pipeline.settings.source.source, pipeline.rows
    if stored is None:
        raise UsageError(
            f"{store} has followed a live source, so it has no place in {name}; "
            f"go on with a live source, {_ADVICE}"
        )
    for batch in batches:
        judged = batch.part(0, left)
        trail = trail.extended(judged, pipeline.read(batch).values, pipeline.settings)
        if not (left := left - len(judged)):
            if trail == stored:
                return itertools.chain([batch.part(len(judged), len(batch))], batches)
            break
    raise UsageError(
        f"{name} is not the file that {store} was reading: it was replaced, or its first "
        f"{pipeline.rows} records have changed or are read another way; put that back, {_ADVICE}"
    )


def require_settings(store: Path, stored: dict[str, Any], settings: Settings) -> None:
    if changes := changed_settings(stored, fixed_settings(settings)):
        raise UsageError(f"{store} was made with other settings: {changes}; change back, {_ADVICE}")
