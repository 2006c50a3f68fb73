"""The file of `--out`: a row for each input row. It appears whole, or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import polars as pl

from streamcov.pipeline.columns import label
from streamcov.pipeline.errors import UsageError
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.settings import Settings

SUFFIXES = (".csv", ".jsonl")


class Output:
    def __init__(self, file: BinaryIO, as_csv: bool, time: str | None) -> None:
        self._file, self._as_csv, self._time = file, as_csv, time
        self._waiting = [pl.DataFrame(schema=_SCHEMA)]

    def write(self, outcome: Outcome) -> None:
        self._waiting.append(self._frame(outcome))
        if outcome.targets:  # the header needs their names
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            frame, self._waiting = pl.concat(self._waiting, how="diagonal"), []
            if self._as_csv:
                frame = frame.with_columns(_inert("time"), _inert("stream"))
                frame.write_csv(self._file, include_header=not self._file.tell())
            else:
                frame.write_ndjson(self._file)

    def _frame(self, outcome: Outcome) -> pl.DataFrame:
        count = len(outcome.batch)
        times = (
            [None] * count if self._time is None else map(label, outcome.batch.cells(self._time))
        )
        columns = [
            pl.int_range(outcome.first_row, outcome.first_row + count, eager=True),
            [None if time is None else str(time) for time in times],
            outcome.streams,
            outcome.status.tolist(),
            *(outcome.cost, outcome.threshold, outcome.p_value, *outcome.predicted.T),
        ]
        schema = _SCHEMA | {f"predicted_{target}": pl.Float64 for target in outcome.targets}
        return pl.DataFrame(dict(zip(schema, columns, strict=True)), schema).fill_nan(None)


_SCHEMA: dict[str, type[pl.DataType]] = {
    "row": pl.Int64,
    **dict.fromkeys(("time", "stream", "status"), pl.String),
    **dict.fromkeys(("cost", "threshold", "p_value"), pl.Float64),
}


def _inert(name: str) -> pl.Expr:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    text = pl.col(name)
    is_formula = text.str.contains(r"^[=+\-@]") & ~text.str.contains(r"^[+\-][0-9.]+$")
    return pl.when(is_formula).then("'" + text).otherwise(text).alias(name)


@contextlib.contextmanager
def writing(path: Path, settings: Settings) -> Iterator[Output]:
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(f"the name of the output must end in {' or '.join(SUFFIXES)}; got {path}")
    if path.exists() and (not path.is_file() or _is_source(path, settings.source.source)):
        raise UsageError(f"will not overwrite {path}: it is the source, or not a plain file")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        file = partial.open("wb")
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            output = Output(file, path.suffix.lower() == ".csv", settings.source.time)
            yield output
            output.flush()
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _is_source(path: Path, source: str | None) -> bool:
    try:
        read = os.fstat(0) if source == "-" else Path(source or "").expanduser().stat()
    except OSError:
        return False
    return os.path.samestat(path.stat(), read)
