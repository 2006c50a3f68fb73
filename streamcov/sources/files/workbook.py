"""A sheet of a workbook as records. The library holds the whole sheet in memory."""

import datetime
import itertools
import logging
from collections.abc import Iterator
from typing import IO, Any

import python_calamine as calamine

from streamcov.config.settings import Settings
from streamcov.errors import UsageError, hint, listed
from streamcov.progress import Progress
from streamcov.records.batch import spelling
from streamcov.records.number_format import NumberFormat
from streamcov.records.objects import Objects
from streamcov.sources.files.header import SAMPLE, column_names, find_header

log = logging.getLogger(__name__)

CELLS = 1 << 17  # in a batch


def read_workbook(file: IO[bytes], settings: Settings, progress: Progress) -> Iterator[Objects]:
    try:
        sheet = _choose(calamine.CalamineWorkbook.from_filelike(file), settings.source.sheet)
    except calamine.CalamineError as error:
        raise UsageError(
            f"{settings.source.source} cannot be read as a workbook ({error})"
        ) from None
    if sheet is None or not sheet.height:
        return
    rows = itertools.dropwhile(_is_empty, ([*map(_plain, row)] for row in sheet.iter_rows()))
    sample = list(itertools.islice(rows, SAMPLE))
    texts = [["" if cell is None else str(cell).strip() for cell in row] for row in sample]
    if not texts:
        return
    wanted, columns = [column for _, column in settings.columns()], settings.source.columns
    header = find_header(texts, wanted, columns)
    header = header if settings.source.reads_exports else header.without_units()
    names = column_names(texts, header, wanted, columns)
    number_format = NumberFormat(settings.source)
    records = (
        {name: cell for name, cell in zip(names, row, strict=True) if name}
        for row in itertools.chain(sample[header.at + header.height :], rows)
        if not _is_empty(row)
    )
    done = 0
    while part := list(itertools.islice(records, 1 + CELLS // len(names))):
        progress("reading", (done := done + len(part)) / sheet.height)
        yield Objects(part, {}, number_format)


def _choose(book: calamine.CalamineWorkbook, name: str | None) -> calamine.CalamineSheet | None:
    if name is not None:
        if (found := spelling(name, book.sheet_names)) is None:
            raise UsageError(f"there is no sheet {name!r}; {hint(name, book.sheet_names)}")
        return book.get_sheet_by_name(found)
    visible = (
        book.get_sheet_by_name(about.name)
        for about in book.sheets_metadata
        if about.visible == calamine.SheetVisibleEnum.Visible
        and about.typ == calamine.SheetTypeEnum.WorkSheet
    )
    sheets = sorted((sheet for sheet in visible if sheet.height), key=lambda sheet: -sheet.height)
    if len(sheets) > 1:
        others = listed(sheet.name for sheet in sheets[1:])
        log.warning("reading the longest sheet, %r; set sheet to read %s", sheets[0].name, others)
    return sheets[0] if sheets else None


def _plain(cell: Any) -> Any:
    """Return a cell as JSON would hold it. A sheet keeps the key 7 as 7.0, so that becomes 7."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 1e15 else cell
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    return None if isinstance(cell, str) and not cell.strip() else cell


def _is_empty(row: list[Any]) -> bool:
    return row.count(None) == len(row)
