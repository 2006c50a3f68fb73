"""Lines of CSV as tables of text. A malformed line spoils only itself."""

import logging
from collections.abc import Generator, Iterable, Iterator

import numpy as np
import polars as pl

from streamcov.errors import listed
from streamcov.records.number_format import NumberFormat
from streamcov.records.table import Table
from streamcov.sources.files.csv_layout import MAX_CELL, fields
from streamcov.sources.files.header import data_in
from streamcov.text import BLOCK

log = logging.getLogger(__name__)

MAX_LINES = 100  # in a record with a quoted line break; after these, the quote was a stray one
A_COLUMN = 2000  # characters; a table has a cost for each column, so a wide one needs many rows


class CsvReader:
    """A parser of the lines below a header. A record may end after the last `used` column.

    With `follows_headers`, a later header may reorder the columns, which are then found by name.
    """

    def __init__(
        self,
        names: list[str],
        used: list[str],
        separator: str,
        number_format: NumberFormat,
        follows_headers: bool,
    ) -> None:
        # A column with no name is the index that pandas writes, or follows a trailing separator.
        self._columns, self._used = [*filter(None, names)], {*used} - {""}
        self._separator, self._number_format = separator, number_format
        self._known = {name.casefold(): name for name in self._columns if follows_headers}
        self._lay_out(names)

    def tables(self, texts: Iterable[str]) -> Iterator[Table]:
        """Yield the texts as tables. An open quote waits for more, and an empty text ends it."""
        held = ""
        for text in _joined(texts, A_COLUMN * len(self._names)):
            held = yield from self._tables_of(held + text, more=bool(text))
        if held:
            yield from self._tables_of(held, more=False)

    def _lay_out(self, names: list[str]) -> None:
        self._names, self._schema = names, {str(i): pl.String for i in range(len(names))}
        self._needed = max((i + 1 for i, name in enumerate(names) if name in self._used), default=1)

    def _tables_of(self, text: str, more: bool) -> Generator[Table, None, str]:
        """Yield the text's records as one table, and return what must wait for more."""
        frames, unreadable, count = [], dict[int, str](), 0
        while True:
            faults, header = dict[int, str](), None
            if (frame := self._parse_tidy(text)) is None or self._may_hold_a_header(frame):
                rows, faults, text, header = self._parse_by_line(text, more)
                frame = pl.DataFrame(rows, self._schema, orient="row")
            else:
                text = ""
            found = dict(zip(self._names, frame, strict=True))
            nulls = pl.repeat(None, len(frame), dtype=pl.String, eager=True)
            frames.append(pl.DataFrame({name: found.get(name, nulls) for name in self._columns}))
            unreadable |= {count + at: why for at, why in faults.items()}
            count += len(frame)
            if header is None:
                yield Table(pl.concat(frames), unreadable, self._number_format)
                return text
            self._follow(header)

    def _may_hold_a_header(self, frame: pl.DataFrame) -> bool:
        known = [*self._known.values()][:100]
        names = [form(name) for name in known for form in (str, str.lower, str.upper, str.title)]
        return bool(names) and any(c.str.strip_chars().is_in(names).any() for c in frame[:, :2])

    def _is_a_header(self, cells: list[str]) -> bool:
        if not any(cell.strip().casefold() in self._known for cell in cells[:2]):
            return False
        known = {cell.strip().casefold() for cell in cells} & self._known.keys()
        return 2 * len(known) >= min(len(self._known), len(cells)) and not data_in(cells)

    def _follow(self, header: list[str]) -> None:
        names = [self._known.get(cell.strip().casefold(), cell.strip()) for cell in header]
        if [*filter(None, names)] != [*filter(None, self._names)]:
            new, gone = {*names} - {*self._columns, ""}, {*self._columns} - {*names}
            log.warning(
                "a later header differs from the first, so its columns are found by name%s%s",
                f"; it lacks {listed(sorted(gone))}" if gone else "",
                f"; its new {listed(sorted(new))} is not read" if new else "",
            )
        self._lay_out(names)

    def _parse_tidy(self, text: str) -> pl.DataFrame | None:
        """Parse with polars, or return None unless every line is one record with every field."""
        data = text.encode()
        lines, separators = (_count(data, mark) for mark in ("\n", self._separator))
        surplus, has_quotes = separators - lines * (len(self._names) - 1), '"' in text
        if not lines or surplus < 0 or (' "' in text or '" ' in text if has_quotes else surplus):
            return None
        try:
            frame = pl.read_csv(
                data, has_header=False, separator=self._separator, schema=self._schema
            )
        except pl.exceptions.PolarsError:
            return None
        # Quoted separators spoil the count, but a short record still lacks its last field.
        if frame.height != lines or (has_quotes and frame.to_series(-1).has_nulls()):
            return None
        if frame.to_series().str.strip_chars().str.len_bytes().fill_null(0).min() == 0:
            frame = frame.filter(pl.any_horizontal(pl.all().str.strip_chars() != ""))
        return frame

    def _parse_by_line(
        self, text: str, more: bool
    ) -> tuple[list[list[str | None]], dict[int, str], str, list[str] | None]:
        """Return the rows up to any header, their faults, the rest of the text, and that header."""
        rows: list[list[str | None]] = []
        unreadable: dict[int, str] = {}
        lines, at, width = text.split("\n")[:-1], 0, len(self._names)
        while at < len(lines):
            start, at = at, at + 1
            if len(lines[start]) > MAX_CELL * width:  # splitting it would take too much memory
                unreadable[len(rows)] = f"it has over {MAX_CELL:,} characters for each column"
                rows.append([None] * width)
                continue
            cells = fields(lines[start], self._separator)
            if cells is None:
                last = min(start + MAX_LINES, len(lines))
                if joined := self._join(lines[start:last]):
                    cells, at = joined[0], start + joined[1]
                if cells is None and more and last < start + MAX_LINES:
                    return rows, unreadable, "\n".join(lines[start:]) + "\n", None
            if cells is None:
                unreadable[len(rows)] = "its quotes are not valid CSV"
                if '"' not in lines[start] and len(lines[start]) > MAX_CELL:
                    unreadable[len(rows)] = f"it has a cell of over {MAX_CELL:,} characters"
            elif not "".join(cells).strip():
                continue
            elif self._is_a_header(cells):
                unreadable[len(rows)] = "it is a header"
                if [cell.strip() for cell in cells] != self._names:
                    rest = "".join(line + "\n" for line in lines[at:])
                    return [*rows, [None] * width], unreadable, rest, cells
            elif len(cells) < self._needed or "".join(cells[width:]).strip():
                unreadable[len(rows)] = f"it has {len(cells)} fields and the header has {width}"
            else:
                padding = [None] * (width - len(cells))
                rows.append([cell or None for cell in cells[:width]] + padding)
                continue
            rows.append([None] * width)
        return rows, unreadable, "", None

    def _join(self, lines: list[str]) -> tuple[list[str], int] | None:
        """Return the record that a quoted line break spreads over the first lines, and how many.

        Two stray quotes would pass for one, so a run of whole records is never taken as a field.
        """
        width = len(self._names)
        for count in (i + 1 for i in range(1, len(lines)) if '"' in lines[i]):
            inner = [line.count(self._separator) + 1 == width for line in lines[1 : count - 1]]
            cells = fields("\n".join(lines[:count]), self._separator)
            if cells and len(cells) == width and not (inner and all(inner)):
                return cells, count
        return None


def _joined(texts: Iterable[str], size: int) -> Iterator[str]:
    """Join texts until they reach `size`, if that is over a block, or the source is idle."""
    held = ""
    for text in texts:
        held += text
        if size <= BLOCK or len(held) >= size or not text:
            yield held
            held = ""
    if held:
        yield held


def _count(data: bytes, mark: str) -> int:
    """Count a character in the bytes, several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(mark)))
