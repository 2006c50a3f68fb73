"""A file as batches of records. Its first bytes tell its format, whatever its name."""

import contextlib
import gzip
import io
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, cast

from streamcov import text
from streamcov.config.settings import Settings
from streamcov.errors import RunError
from streamcov.progress import Progress
from streamcov.records.raw import RawBatch
from streamcov.sources.files.lines import read_lines
from streamcov.sources.files.tables import read_parquet
from streamcov.sources.files.workbook import read_workbook

_GZIP = b"\x1f\x8b"
_BINARY: dict[bytes, Callable[[IO[bytes], Settings, Progress], Iterator[RawBatch]]] = {
    b"PAR1\x15": read_parquet,
    b"PK\x03\x04": read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,  # an older workbook, or one with a password
}


def read_file(raw: io.BufferedReader, settings: Settings, progress: Progress) -> Iterator[RawBatch]:
    """`raw` is a file, or a pipe that is read to its end."""
    file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw
    try:
        start = file.peek(8)
        if reader := next((_BINARY[mark] for mark in _BINARY if start.startswith(mark)), None):
            with _seekable(cast(IO[bytes], file), file is raw and raw.seekable()) as whole:
                yield from reader(whole, settings, progress)
            return
        size = os.fstat(raw.fileno()).st_size if raw.seekable() else 0
        texts = text.whole_lines(text.file_blocks(cast(IO[bytes], file)))
        for batch in read_lines(texts, settings, live=False):
            progress("reading", raw.tell() / size if size else None)
            yield batch
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise RunError(f"{settings.source.source} is damaged or cut short: {error}") from None


@contextlib.contextmanager
def _seekable(file: IO[bytes], already: bool) -> Iterator[IO[bytes]]:
    """Parquet and xlsx keep their contents page at the end."""
    if already:
        file.seek(0, os.SEEK_END)  # drops what was peeked, so that the descriptor rewinds too
        file.seek(0)
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        yield copy
