"""Files of results. One appears whole or not at all, and never in the place of an input."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import polars as pl
from polars.io.plugins import register_io_source

from streamcov.errors import UsageError
from streamcov.progress import Progress
from streamcov.records.spool import Spool, spooling
from streamcov.records.table import as_text
from streamcov.text import CONTROL, without_controls


@contextlib.contextmanager
def replacing(path: Path, suffixes: Sequence[str], source: str | None) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path` if the block ends without an error."""
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"the name of {path} must end in {' or '.join(suffixes)}")
    if path.exists() and (not path.is_file() or _is_source(path, source)):
        raise UsageError(f"will not overwrite {path}: it is the source, or not a plain file")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        file = partial.open("wb")
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def writing_table(
    path: Path, source: str | None, backwards: bool, progress: Progress
) -> Iterator[Spool]:
    """Yield a spool, and on exit write its rows to `path`, reversed if `backwards`."""
    with replacing(path, list(_WRITERS), source) as file, spooling(path.parent) as spool:
        yield spool

        def frames() -> Iterator[pl.DataFrame]:
            for done, frame in enumerate(spool.frames(backwards)):
                progress("writing", done / len(spool))
                yield _without_controls(frame)

        _WRITERS[path.suffix.lower()](frames(), file)


def _write_csv(frames: Iterator[pl.DataFrame], file: BinaryIO) -> None:
    for part, frame in enumerate(map(_with_time_as_text, frames)):
        frame.with_columns(map(_inert, _texts_of(frame))).write_csv(file, include_header=not part)


def _write_json_lines(frames: Iterator[pl.DataFrame], file: BinaryIO) -> None:
    for frame in map(_with_time_as_text, frames):
        frame.write_ndjson(file)


def _write_parquet(frames: Iterator[pl.DataFrame], file: BinaryIO) -> None:
    first = next(frames)
    rest = register_io_source(lambda *_: frames, schema=first.schema)
    pl.concat([first.lazy(), rest]).sink_parquet(file)


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet, ".jsonl": _write_json_lines}


def _without_controls(frame: pl.DataFrame) -> pl.DataFrame:
    """Escape the control characters in labels and column names, which a terminal would obey."""
    for column in frame.select(_texts_of(frame)).select(pl.col(pl.String)):
        if len(odd := column.filter(column.str.contains(CONTROL)).unique()):
            frame = frame.with_columns(column.replace(odd, [*map(without_controls, odd)]))
    return frame.rename(without_controls)


def _texts_of(frame: pl.DataFrame) -> list[str]:
    """Return the columns that may hold a user's text."""
    return [name for name in ("time", "end_time", "stream", "cause", "text") if name in frame]


def _with_time_as_text(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(as_text(frame["time"]))


def _inert(name: str) -> pl.Expr:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = pl.col(name)
    is_formula = text.str.contains(r"^[=+\-@]") & ~text.str.contains(r"^[+\-][0-9.]+$")
    return pl.when(is_formula).then("'" + text).otherwise(text).alias(name)


def _is_source(path: Path, source: str | None) -> bool:
    try:
        read = os.fstat(0) if source == "-" else Path(source or "").expanduser().stat()
    except OSError:
        return False
    return os.path.samestat(path.stat(), read)
