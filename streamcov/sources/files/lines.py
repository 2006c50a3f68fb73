"""Text as records: JSON Lines if the name or the first line says so, and otherwise CSV."""

import itertools
import re
from collections.abc import Generator, Iterator

from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.records.messages import Parser
from streamcov.records.number_format import NumberFormat
from streamcov.records.objects import NOTHING
from streamcov.records.raw import RawBatch
from streamcov.sources.files.csv_layout import Layout, find_layout
from streamcov.sources.files.csv_records import CsvReader
from streamcov.sources.files.header import SAMPLE


def read_lines(texts: Iterator[str], settings: Settings, live: bool) -> Iterator[RawBatch]:
    for first in texts:
        if first := re.sub(r"\A\s*\n", "", first):
            break
        yield NOTHING
    else:
        return
    source = settings.source
    if re.match(r"\s*(\[ *\n|\{ *\n|\[\{ *\n)", first):
        raise UsageError("the JSON is spread over several lines; save it with one object a line")
    is_named_json = re.search(r"\.(jsonl|ndjson)(\.gz)?$", source.source or "", re.IGNORECASE)
    if is_named_json or re.match(r"\s*[{[]" if source.fields else r"\s*(\{|\[\s*[{\]])", first):
        parser = Parser(source, NumberFormat(source, usual="."))
        for text in itertools.chain([first], texts):
            yield parser.parse([*filter(str.strip, text.split("\n"))])
        return
    layout, start = yield from _await_layout(first, texts, settings, live)
    if layout:
        number_format = NumberFormat(source, usual="," if layout.separator == ";" else None)
        reader = CsvReader(layout.names(), layout.separator, number_format)
        body = start.split("\n", layout.first_line)[-1]
        yield from reader.tables(itertools.chain([body], texts))


def _await_layout(
    start: str, texts: Iterator[str], settings: Settings, live: bool
) -> Generator[RawBatch, None, tuple[Layout | None, str]]:
    """Read on until the layout is plain. A live source need only show its first record."""
    wanted = [column for _, column in settings.columns()]
    if "\0" in start.partition("\n")[0]:
        raise UsageError(
            "the input is not CSV or JSON Lines; Parquet, xlsx and gzip are read from a file, "
            "and other archives must be unpacked"
        )
    for text in itertools.chain([""], texts):
        start += text
        lines = start.split("\n", SAMPLE)[:-1]
        if len(lines) == SAMPLE:
            break
        if live and (layout := find_layout(lines, wanted)) and layout.header.records:
            return layout, start
        yield NOTHING
    return find_layout(lines, wanted), start
