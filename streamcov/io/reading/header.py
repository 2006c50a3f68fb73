"""Finds the header among a table's first rows, below any title or notes."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

from msgspec import Struct

from streamcov.io.notation import CURRENCY_CODES
from streamcov.pipeline.batch import is_missing, spelling
from streamcov.pipeline.errors import UsageError, listed

log = logging.getLogger(__name__)

SAMPLE = 100  # rows that are searched
_SIGNS = rf"(?:\W|[A-Z]{{1,2}}\$|{CURRENCY_CODES})*"
_DATUM = re.compile(rf"{_SIGNS}\d[-+\d.,:/'eETZ \u00a0\u202f\u2019]*{_SIGNS}")

Row = Sequence[str]


class Header(Struct, frozen=True):
    at: int
    in_words: bool  # and not just the first row that is full
    records: int  # how many rows below it look like data


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> Header:
    """The fullest row of words above the data, or the one with the `wanted` names.

    The cells are stripped, and some row has one that is not empty.
    """
    used = _used_columns(rows)
    records = [i for i, row in enumerate(rows) if _filled(row, used) == len(used) and data_in(row)]
    # The first column needs no name, since pandas gives its index none.
    needed, merits = used[1:] or used, {}
    for i, row in enumerate(rows):
        filled = _filled(["" if is_missing(cell) else cell for cell in row], needed)
        if 2 * filled < len(needed):
            continue
        named = bool(wanted) and all(spelling(name, row) for name in wanted)
        if named or (i < min(records, default=len(rows)) and not data_in(row)):
            adjoins = i + 1 == len(rows) or any(rows[i + 1])
            merits[i] = named, not data_in(row), filled, row[0][:1] != "#", named or adjoins
    if merits:
        at = max(merits, key=merits.__getitem__)
    else:
        at = next(i for i, row in enumerate(rows) if 2 * _filled(row, used) > len(used))
    return Header(at, bool(merits), sum(i > at and bool(data_in(r)) for i, r in enumerate(rows)))


def column_names(rows: Sequence[Row], header: Header) -> list[str]:
    """The header's names, with "" for a column that has none."""
    first, *others = rows[header.at]
    names = [first.removeprefix("# ").strip(), *others]  # as NumPy writes a header
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise UsageError(f"the header has {count} columns called {name!r}; rename them")
    if above := sum(map(any, rows[: header.at])):
        log.info("the header is %s; lines passed over above it: %d", listed(names, 3), above)
    if data_in(names) == sum(map(bool, names)):
        log.warning(
            "the first line is all numbers, and is taken as the header; add one if it is data"
        )
    return names


def data_in(row: Row) -> int:
    """How many of the cells look like numbers or dates."""
    return sum(len(cell) < 64 and _DATUM.fullmatch(cell) is not None for cell in row)


def _used_columns(rows: Sequence[Row]) -> list[int]:
    """Those that most of the later rows fill."""
    rows = [row for row in rows if any(row)]
    body = rows[len(rows) // 2 :]
    counts = Counter(column for row in body for column, cell in enumerate(row) if cell)
    usual = [column for column, count in counts.items() if 2 * count > len(body)]
    return sorted(usual or [counts.most_common(1)[0][0]])


def _filled(row: Row, columns: list[int]) -> int:
    return sum(column < len(row) and bool(row[column]) for column in columns)
