"""Finds the end of a long preamble, such as an instrument's settings above its readings."""

import logging
from collections import Counter
from collections.abc import Sequence

from streamcov.sources.files.csv_layout import SEPARATORS, Layout, find_layout
from streamcov.sources.files.header import SAMPLE, data_in, has_names

log = logging.getLogger(__name__)

LONGEST = 10_000  # lines of a preamble
RUN, ABOVE = 10, 6  # alike lines that start the records; and lines above those to seek a header in


def without_preamble(text: str, wanted: Sequence[str]) -> str:
    """Return a text from a little above its header, if that is too far down for `find_layout`."""
    lines = text.split("\n", LONGEST + SAMPLE)[:-1]
    if len(lines) < SAMPLE // 2 or max(map(len, lines)) > LONGEST:
        return text
    last = [line for line in lines[-SAMPLE // 2 :] if line.strip()]
    separator = max(SEPARATORS, key="".join(last).count)

    def shape(line: str) -> tuple[int, int, bool]:
        cells = [cell.strip(' "') for cell in line.split(separator)]
        return len(cells), data_in(cells[:1]), data_in(cells) > 0

    usual = Counter(map(shape, last)).most_common(1)[0][0] if last else None
    run = end = 0
    while run < RUN and end < len(lines):
        run = run + 1 if shape(lines[end]) == usual else 0
        end += 1
    if run < RUN or (start := end - RUN - ABOVE) < SAMPLE // 4:
        return text
    above, below = (find_layout(lines[at : at + SAMPLE], wanted, ()) for at in (0, start))
    if not below or not below.header.is_distinct or (above and _is_the_table(above, below, wanted)):
        return text
    log.info("passing over a preamble of %d lines", start + below.starts[below.header.at])
    return text.split("\n", start)[-1]


def _is_the_table(first: Layout, later: Layout, wanted: Sequence[str]) -> bool:
    """Return whether the first lines have the table's own header, so that none is a preamble."""
    names, later_names = first.header_row, later.header_row
    return has_names(names, wanted) if wanted else bool({*names} & {*later_names} - {""})
