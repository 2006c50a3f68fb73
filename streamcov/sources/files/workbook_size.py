"""Refuses a workbook that is too large, before its reader fills the memory and aborts."""

import re
import zipfile
from collections.abc import Iterator

from streamcov.errors import UsageError

MAX_CELLS = 25_000_000  # a sheet's million rows, with 23 columns
MAX_BYTES = 100 * MAX_CELLS  # unpacked
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml", re.IGNORECASE)
_PLACE = re.compile(rb"""r=["']([A-Z]{1,3})(\d{1,10})""")
_CHUNK = 1 << 22


def require_few_cells(book: zipfile.ZipFile) -> None:
    """Raise if a workbook is too large. A sheet is held as a rectangle, so empty cells count."""
    sheets = [name for name in book.namelist() if _SHEET.fullmatch(name)]
    written = spanned = 0
    for chunk in (chunk for sheet in sheets for chunk in _chunks(book, sheet)):
        written += sum(map(chunk.count, (b"<v>", b"<is>", b":v>")))
        _require(written)
    if sum(member.file_size for member in book.infolist()) > MAX_BYTES:
        raise UsageError(f"the workbook unpacks to over the limit of {MAX_BYTES // 10**6:,} MB")
    for sheet in sheets:
        rows = columns = 0
        for chunk in _chunks(book, sheet):
            # A cell with no value ends its own tag, and is only a format.
            places = _PLACE.findall(re.sub(rb"<(?:\w+:)?c [^>]*/>", b"", chunk))
            letters, numbers = map(set, zip(*places, strict=True)) if places else ((), ())
            rows, columns = max([rows, *map(int, numbers)]), max([columns, *map(_column, letters)])
            _require(spanned + rows * columns)
        spanned += rows * columns


def _require(cells: int) -> None:
    if cells > MAX_CELLS:
        raise UsageError(
            f"the workbook spans over the limit of {MAX_CELLS:,} cells; save its sheet as CSV, or "
            "delete any stray cell far from the table"
        )


def _chunks(book: zipfile.ZipFile, sheet: str) -> Iterator[bytes]:
    """Yield a sheet's XML in chunks that are cut between tags."""
    with book.open(sheet) as file:
        rest = b""
        while block := file.read(_CHUNK):
            chunk, mark, rest = (rest[-_CHUNK:] + block).rpartition(b">")
            yield chunk + mark


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
