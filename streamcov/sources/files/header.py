"""Finds the header among a table's first rows, below any title or notes."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from streamcov.config.source import parts_of
from streamcov.errors import UsageError, listed
from streamcov.records.batch import is_missing, require_few_columns, spelling
from streamcov.records.number_format import CURRENCY_CODES

log = logging.getLogger(__name__)

SAMPLE = 100  # rows that are searched
MAX_UNIT_LINES = 4
TABLE = 20  # records, under which a header is no part of a preamble
INDEX = "index"  # the name of a first column of dates that has none
_SIGNS = rf"(?:\W|[A-Z]{{1,2}}\$|{CURRENCY_CODES})*"
_DATUM = re.compile(rf"{_SIGNS}\d[-+\d.,:/'eETZ \u00a0\u202f\u2019]*{_SIGNS}")
_FAILURE = re.compile(r"(?i)\b(err|fail|invalid|unavail|unknown|time.?out|offline|(n/?an?|null)$)")
_NUMBER_FIRST = re.compile(r"\W{0,3}\d")

Row = Sequence[str]


class Header(Struct, frozen=True):
    at: int
    height: int  # in rows, with any lines of units; zero if `columns` gives the names
    is_distinct: bool  # from the data, and not just the first row that is full
    records: int  # how many rows below it hold data
    levels: int = 1  # its rows of names

    def without_units(self) -> Self:
        return replace(self, height=min(self.height, self.levels))


def find_header(rows: Sequence[Row], wanted: Sequence[str], columns: Sequence[str]) -> Header:
    """Find the row with the `wanted` names, or else the likeliest above the first record.

    The cells are stripped, and some row has one that is not empty.
    """
    if columns:  # they replace any header that there is
        starts = (i for i, row in enumerate(rows) if any(map(_NUMBER_FIRST.match, row)))
        at = next(starts, next(i for i, row in enumerate(rows) if any(row)))
        return Header(at, 0, False, sum(bool(data_in(row)) for row in rows[at:]))
    body = [row for row in rows if any(row)]
    body = body[len(body) // 2 :]
    used = _usually(bool, body) or [next(i for i, cell in enumerate(body[0]) if cell)]
    numeric, width = _usually(_is_datum, body), max(map(len, body))
    records = (
        i for i, row in enumerate(rows) if _count(_is_datum, row, numeric) == len(numeric) > 0
    )
    first_record = next(records, len(rows))
    needed = used[1:] or used  # pandas gives its index no name
    merits = {}
    for i, row in enumerate(rows):
        named = bool(wanted) and has_names(row, wanted)
        if (named or i < first_record) and 2 * _count(bool, row, needed) >= len(needed):
            words = _count(lambda cell: not is_missing(cell), row, needed)
            adjoins = i + 1 == len(rows) or any(rows[i + 1])
            is_phrase = len(used) <= 2 and " " in row[0]  # a title is as wide as a narrow table
            is_like_a_note = row[0].startswith("#"), not adjoins, is_phrase
            merits[i] = (
                named,
                words > 0 and not data_in(row),
                not any(row[width:]),
                words,
                *(named or not sign for sign in is_like_a_note),
            )
            if named and _heads_a_table(row, rows[i + 1 : i + 1 + TABLE]):
                break  # a later header is followed when it is reached
    fullish = (i for i, row in enumerate(rows) if 2 * _count(bool, row, used) > len(used))
    at = max(merits, key=merits.__getitem__) if merits else next(fullish)
    below = sum(bool(data_in(row)) for row in rows[at + 1 :])
    height = levels = _levels(rows[at:first_record])
    while merits and height < levels + MAX_UNIT_LINES and at + height < first_record < len(rows):
        if not _are_units(rows[at + height], numeric):
            break
        height += 1
    return Header(at, height, bool(merits), below, levels)


def column_names(
    rows: Sequence[Row], header: Header, wanted: Sequence[str], columns: Sequence[str]
) -> list[str]:
    """Return `columns` if given, or else the header's names, with "" for an unnamed column."""
    names = list(rows[header.at])
    require_few_columns(len(names))
    if columns:
        names = _given(columns, len(names))
    elif header.levels > 1:
        *levels, (index, *_) = rows[header.at : header.at + header.levels]
        names = [index, *map(" ".join, zip(*(level[1:] for level in levels), strict=True))]
    if not (header.is_distinct or columns):
        advice = "its first line is data, and is taken as the header. Set columns, as time,value"
        if (wanted and not has_names(names, wanted)) or len({*names}) < len(names):
            raise UsageError(f"the input has no header: {advice}")
        log.warning("the input seems to have no header: %s", advice)
    if not names[0] and INDEX not in names and re.match(r"\d+[-/:]\d", "".join(rows[-1][:1])):
        names[0] = INDEX
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise UsageError(f"the header has {count} columns called {name!r}; rename them")
    if any(map(any, rows[: header.at])):
        log.info("passing over the lines above the header, %s", listed(names, 3))
    if units := rows[header.at + header.levels : header.at + header.height]:
        log.info("passing over the units under the header, %s", listed(filter(None, units[0]), 3))
    # polars would take these for patterns. A space hides them, and a setting still matches.
    return [re.sub(r"^(\*|\^.*\$)$", r"\1 ", name) for name in names]


def data_in(row: Row) -> int:
    """Count the cells that look like numbers or dates."""
    return sum(map(_is_datum, row))


def has_names(row: Row, wanted: Sequence[str]) -> bool:
    return all(
        spelling(name, row) or all(spelling(part, row) for part in parts_of(name))
        for name in wanted
    )


def _heads_a_table(row: Row, below: Sequence[Row]) -> bool:
    records = sum(len(other) == len(row) and data_in(other) > 0 for other in below)
    return records == TABLE and not data_in(row)


def _given(columns: Sequence[str], width: int) -> list[str]:
    if len(columns) > width:
        raise UsageError(f"columns has {len(columns)} names, and the records only {width} fields")
    if len(columns) < width:
        log.info(
            "columns names the first %d of %d fields; the rest are left out", len(columns), width
        )
    return [*columns, *[""] * (width - len(columns))]


def _are_units(row: Row, numeric: list[int]) -> bool:
    """Return whether a row is units: words in numeric columns, no failure, no number but 1."""
    if any((_is_datum(cell) and cell != "1") or _FAILURE.search(cell) for cell in row):
        return False
    return _count(lambda cell: not (is_missing(cell) or cell == "1"), row, numeric) > 0


def _levels(top: Sequence[Row]) -> int:
    """Count the header's rows. pandas writes one for each level, then one for the index name."""
    for height, row in enumerate(top[1:], 2):
        if len(row) != len(top[0]) or len(row) < 2 or not row[0] or data_in(row):
            break
        if not any(row[1:]):
            return height if height > 2 else 1
    return 1


def _is_datum(cell: str) -> bool:
    return len(cell) < 64 and _DATUM.fullmatch(cell) is not None


def _usually(test: Callable[[str], bool], rows: Sequence[Row]) -> list[int]:
    """Return the columns in which most of the rows pass the test."""
    counts = Counter(column for row in rows for column, cell in enumerate(row) if test(cell))
    return sorted(column for column, count in counts.items() if 2 * count > len(rows))


def _count(test: Callable[[str], bool], row: Row, columns: list[int]) -> int:
    return sum(column < len(row) and test(row[column]) for column in columns)
