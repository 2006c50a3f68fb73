"""Columns with spaces between them, which become columns with tabs between them."""

import itertools
import re
from collections.abc import Callable, Sequence
from functools import partial

from streamcov.records.batch import spelling
from streamcov.records.number_format import CURRENCY_CODES
from streamcov.sources.files.csv_layout import Layout, find_layout

_EDGES = re.compile(r"(?m)^[ \t]*(?:#[ \t]*)?|(?<![ \t])[ \t]+$")
_GAPS = re.compile(r"[ \t]+")
_QUOTED_OR_GAP = re.compile(r'("[^"\n]*")|[ \t]+')
_DATE_AND_TIME = re.compile(r"(\d[-/.]\d\d?[-/.]\d{1,4})\t(?=\d\d?:\d\d)")
# One value with a space in it, as 1 234,5, 21.1 °C or a date and its time.
_ONE_VALUE = re.compile(
    r"\W*\d{1,3}( \d{3})+([.,]\d+)?\W*|[-+\d.,]+ +[^\d\s]+|[^\w\s]+ +[-\d.,]+|\S+ \d\d?:[\d:.]+"
    rf"|({CURRENCY_CODES}) +[-\d.,]+"
)


def spaced_layout(
    lines: list[str], plain: Layout, wanted: Sequence[str], columns: Sequence[str]
) -> tuple[Layout, Callable[[str], str]] | None:
    """Return a space-separated layout and its converter, if the `plain` layout is poor."""
    names, body = plain.header_row, [line.strip() for line in lines[plain.first_line :]]
    is_named = bool(wanted) and all(spelling(name, columns or names) for name in wanted)
    is_poor = len(names) == 1 or not (plain.header.is_distinct or columns)
    if not is_poor or len(columns) == 1 or (is_named and not columns):
        return None
    are_values = all(_ONE_VALUE.fullmatch(line) for line in body if " " in line)
    if are_values and not (wanted or columns):
        return None
    for joins_times, indexed in itertools.product((False, True), ("", lines[0])):
        convert = partial(_with_tabs, joins_times, _with_tabs(False, "", indexed))
        layout = find_layout([*map(convert, lines)], wanted, columns, "\t")
        if layout and (layout.header.is_distinct or len(names) == 1):
            width = len(columns or layout.header_row)
            rows = [row for row in layout.records if any(row)]
            if width > 1 and 2 * sum(len(row) == width for row in rows) > len(rows):
                return layout, convert
    return None


def _with_tabs(joins_times: bool, short_header: str, text: str) -> str:
    """Turn spaces into tabs. Drop NumPy's #, and pad an R or pandas header with no index name."""
    text = _EDGES.sub("", text)
    if '"' in text:
        text = _QUOTED_OR_GAP.sub(lambda found: found[1] or "\t", text)
    else:
        text = _GAPS.sub("\t", text)
    if short_header and text.partition("\n")[0] == short_header:
        text = f"\t{text}"
    return _DATE_AND_TIME.sub(r"\1 ", text) if joins_times else text
