"""A file as batches of records. Its first bytes tell its format, whatever its name."""

import contextlib
import gzip
import io
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from streamcov import text
from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError, listed
from streamcov.progress import Progress
from streamcov.records.raw import RawBatch
from streamcov.sources.files.lines import read_lines
from streamcov.sources.files.tables import read_parquet
from streamcov.sources.files.workbook import read_workbook
from streamcov.sources.files.workbook_size import require_few_cells

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_BINARY: dict[bytes, Callable[[IO[bytes], Settings, Progress], Iterator[RawBatch]]] = {
    b"PAR1\x15": read_parquet,
    _ZIP: read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,  # an older workbook, or one with a password
}
_OF_A_WORKBOOK = {"[Content_Types].xml", "mimetype"}
_DAMAGE = gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error


def read_file(raw: io.BufferedReader, settings: Settings, progress: Progress) -> Iterator[RawBatch]:
    """Yield the batches of `raw`, which is a file, or a pipe that is read to its end."""
    size = os.fstat(raw.fileno()).st_size if raw.seekable() else 0

    def tell() -> None:
        progress("reading", raw.tell() / size if size else None)

    try:
        yield from _read(raw, raw.seekable(), settings, progress, tell, may_unzip=True)
    except _DAMAGE as error:
        raise RunError(f"{settings.source.source} is damaged or cut short: {error}") from None


def _read(
    file: Any,
    is_on_disk: bool,
    settings: Settings,
    progress: Progress,
    tell: Callable[[], None],
    may_unzip: bool,
) -> Iterator[RawBatch]:
    if file.peek(2).startswith(_GZIP):
        file, is_on_disk = gzip.GzipFile(fileobj=file), False
    start = file.peek(8)
    if not (reader := next((_BINARY[mark] for mark in _BINARY if start.startswith(mark)), None)):
        for batch in read_lines(text.decoded(text.file_blocks(file)), settings, live=False):
            tell()
            yield batch
        return
    with _seekable(file, is_on_disk) as whole:
        if start.startswith(_ZIP):
            with zipfile.ZipFile(whole) as archive:
                if may_unzip and not _OF_A_WORKBOOK.intersection(archive.namelist()):
                    with _only_member(archive) as member:
                        yield from _read(member, False, settings, progress, tell, may_unzip=False)
                    return
                require_few_cells(archive)
            whole.seek(0)
        yield from reader(whole, settings, progress)


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    """Open the one file in a zip, ignoring hidden files such as those that macOS adds."""
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.[^/]*)?$", name)]
    if len(names) != 1:
        raise UsageError(f"a zip must hold one file, and this has {listed(names, 5) or 'none'}")
    try:
        return archive.open(names[0])
    except (RuntimeError, NotImplementedError):
        raise UsageError("the zip has a password or a rare compression; unpack it first") from None


@contextlib.contextmanager
def _seekable(file: IO[bytes], already: bool) -> Iterator[IO[bytes]]:
    """Yield the file, or a copy that can seek: Parquet and xlsx keep their index at the end."""
    if already:
        file.seek(0, os.SEEK_END)  # drops what was peeked, so that the descriptor rewinds too
        file.seek(0)
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        yield copy
