"""How a CSV text is laid out: its separator, its names, and where its records begin."""

import csv
import re
from collections.abc import Iterator, Sequence

from msgspec import Struct

from streamcov.records.batch import MAX_COLUMNS
from streamcov.sources.files.header import Header, column_names, data_in, find_header

SEPARATORS = ",;\t|"
MAX_CELL = csv.field_size_limit()  # characters
MAX_HEADER_LINES = 5  # a spreadsheet's wrapped names hold line breaks


class Layout(Struct, frozen=True):
    separator: str
    rows: list[list[str]]
    starts: list[int]  # the number of lines before each row, and then up to the last one's end
    header: Header

    @property
    def header_row(self) -> list[str]:
        return self.rows[self.header.at]

    @property
    def records(self) -> list[list[str]]:
        return self.rows[self.header.at + self.header.height :]

    @property
    def first_line(self) -> int:
        return self.starts[self.header.at + self.header.height]

    def names(self, wanted: Sequence[str], columns: Sequence[str]) -> list[str]:
        return column_names(self.rows, self.header, wanted, columns)

    def merit(self) -> tuple[bool, bool, float, int]:
        """Score the layout: the best leaves no other separator, and most numbers in full rows."""
        names = self.header_row
        body = [row for row in self.rows[self.header.at + 1 :] if any(row)]
        fitting = (row for row in body if len(row) >= len(names) and not any(row[len(names) :]))
        data = sum(map(data_in, fitting)) / max(len(body), 1)
        # A comma may be part of a name, but the other separators seldom are.
        others = SEPARATORS if len(names) == 1 else SEPARATORS.replace(",", "")
        is_split = not any(all(mark in "".join(r) for r in (names, *body[-1:])) for mark in others)
        # One column with decimal commas looks like two, which have no header of their own.
        is_halved = (self.separator, len(names)) == (",", 2) and (
            not self.header.is_distinct or any(len(row) == 1 for row in body[:1])
        )
        return is_split, data > 0 and not is_halved, data, len(names)


def find_layout(
    lines: list[str], wanted: Sequence[str], columns: Sequence[str], separators: str = SEPARATORS
) -> Layout | None:
    """Return the best layout of the lines, or None while none has a cell that can be read."""
    declared = re.fullmatch(r'"?sep=([^"\w])"?\1* *', lines[0], re.IGNORECASE)
    layouts = []
    for separator in declared[1] if declared else separators:
        found = list(_rows(lines, separator, start=bool(declared)))
        rows, starts = [row for row, _ in found], [int(bool(declared)), *(end for _, end in found)]
        if any(map(any, rows)):
            layouts.append(Layout(separator, rows, starts, find_header(rows, wanted, columns)))
    fitting = [layout for layout in layouts if len(layout.header_row) == len(columns) > 0]
    return max(fitting or layouts, key=Layout.merit, default=None)


def fields(record: str, separator: str) -> list[str] | None:
    """Split a record into its fields, or return None if its quotes are not valid."""
    if '" ' in record:  # padding after a closing quote
        record = re.sub(rf'(?<=[^"]") +(?={re.escape(separator)}|$)', "", record)
    try:
        return next(csv.reader([record], delimiter=separator, strict=True, skipinitialspace=True))
    except csv.Error:
        return None


def _rows(lines: list[str], separator: str, start: int) -> Iterator[tuple[list[str], int]]:
    while start < len(lines):
        ends = range(start + 1, min(start + MAX_HEADER_LINES, len(lines)) + 1)
        tries = ((fields("\n".join(lines[start:end]), separator), end) for end in ends)
        row, start = next((one for one in tries if one[0] is not None), (None, start + 1))
        yield [" ".join(cell.strip().split("\n")) for cell in (row or [])[: MAX_COLUMNS + 1]], start
