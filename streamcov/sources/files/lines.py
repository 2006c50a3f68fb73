"""Text as records: JSON if the name or the first line says so, and otherwise CSV."""

import itertools
import re
from collections.abc import Generator, Iterator
from typing import Any

from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.records.batch import spelling
from streamcov.records.fields import reads_arrays
from streamcov.records.messages import Parser
from streamcov.records.number_format import NumberFormat
from streamcov.records.objects import NOTHING, Objects, UniformObjects
from streamcov.records.raw import RawBatch
from streamcov.sources.files.csv_layout import MAX_CELL, Layout, find_layout
from streamcov.sources.files.csv_records import CsvReader
from streamcov.sources.files.header import SAMPLE, data_in
from streamcov.sources.files.json_values import json_values
from streamcov.sources.files.preamble import without_preamble
from streamcov.sources.files.spaced import spaced_layout
from streamcov.text import BLOCK, in_lines

FEWEST = 8  # lines in the sample of a wide file, which otherwise stops at a block
_JSON = re.compile(r"\s*(\{|\[\s*[{\]\[]|\[ *\n)")
_IS_SPREAD = re.compile(r"\s*(\{ *\n|\[(?![^\n]*\][ \t]*\n))")


def read_lines(texts: Iterator[str], settings: Settings, live: bool) -> Iterator[RawBatch]:
    """Yield batches of JSON or CSV records, from texts that may be cut anywhere."""
    first = ""
    for text in texts:
        first = re.sub(r"\A\s*\n", "", first + text)
        if "\n" in first or len(first) >= BLOCK // 2:
            break
        yield NOTHING
    texts = itertools.chain([first], texts)
    source = settings.source
    is_named_json = re.search(r"\.(jsonl|ndjson)(\.gz)?$", source.source or "", re.IGNORECASE)
    takes_arrays = source.fields or source.columns
    if is_named_json or _JSON.match(first) or (takes_arrays and first.lstrip()[:1] == "["):
        parser = Parser(source, NumberFormat(source, usual="."))
        messages = ([*filter(str.strip, text.split("\n"))] for text in in_lines(texts))
        if _IS_SPREAD.match(first):
            messages = json_values(texts, unwraps=not reads_arrays(source))  # type: ignore[assignment]
        batches = map(parser.parse, messages)
        yield from batches if live or takes_arrays else _unwrapped(batches)
    elif first.strip():
        yield from _read_csv(in_lines(texts), settings, live)


def _unwrapped(batches: Iterator[Objects | UniformObjects]) -> Iterator[RawBatch]:
    """If a file is one object around one array of objects, yield those as its records."""
    batches = filter(len, batches)
    start = [*itertools.islice(batches, 2)]
    if sum(map(len, start)) == 1 and len(arrays := [*_arrays_in(start[0].records[0])]) == 1:
        start = [Objects(arrays[0], {}, start[0].number_format)]
    yield from start
    yield from batches


def _arrays_in(value: Any) -> Iterator[list[dict[str, Any]]]:
    if type(value) is dict:
        yield from itertools.chain.from_iterable(map(_arrays_in, value.values()))
    elif type(value) is list and {*map(type, value)} == {dict}:
        yield value


def _read_csv(texts: Iterator[str], settings: Settings, live: bool) -> Iterator[RawBatch]:
    wanted, columns = [column for _, column in settings.columns()], settings.source.columns
    if not (live or columns) and settings.source.reads_exports:
        texts = itertools.chain([without_preamble(next(filter(None, texts), ""), wanted)], texts)
    layout, start = yield from _await_layout(texts, wanted, columns, live)
    if not layout:
        if len(start) > MAX_CELL:
            raise UsageError(f"no header was found: a name may have up to {MAX_CELL:,} characters")
        return
    if not settings.source.reads_exports:
        layout = replace(layout, header=layout.header.without_units())
    elif spaced := spaced_layout(_sample(start), layout, wanted, columns):
        layout, convert = spaced
        start, texts = convert(start), map(convert, texts)
    number_format = NumberFormat(settings.source, usual="," if layout.separator == ";" else None)
    names, is_export = layout.names(wanted, columns), settings.source.reads_exports
    used = _used(layout, names, settings) if is_export else names
    reader = CsvReader(names, used, layout.separator, number_format, is_export and not columns)
    body = start.split("\n", layout.first_line)[-1]
    yield from reader.tables(itertools.chain([body], texts))


def _used(layout: Layout, names: list[str], settings: Settings) -> list[str]:
    """Return the columns that settings name, and with no named targets those that have numbers."""
    roles = settings.columns_among(names) + settings.tested_columns()
    used = [spelling(column, names) or "" for _, column in roles]
    if settings.model.targets or settings.source.pivot:
        return used
    body = layout.records
    cells = ([row[j] for row in body if j < len(row)] for j in range(len(names)))
    numeric = (
        name for name, some in zip(names, cells, strict=True) if 2 * data_in(some) > len(some)
    )
    return [*used, *(name for name in numeric if not spelling(name, settings.source.exclude))]


def _await_layout(
    texts: Iterator[str], wanted: list[str], columns: tuple[str, ...], live: bool
) -> Generator[RawBatch, None, tuple[Layout | None, str]]:
    """Read on until the layout is plain. A live source need only show its first record."""
    start = ""
    for text in texts:
        if not start and "\0" in text[:BLOCK].partition("\n")[0]:
            raise UsageError(
                "the input is not CSV or JSON; Parquet, xlsx, gzip and zip are read from a file, "
                "and other archives must be unpacked"
            )
        start += text
        lines = _sample(start) if text else []
        if len(lines) == SAMPLE or (len(lines) >= FEWEST and len(start) > BLOCK):
            break
        layout = find_layout(lines, wanted, columns) if live and lines else None
        if layout and (layout.header.records or spaced_layout(lines, layout, wanted, columns)):
            return layout, start
        yield NOTHING
    lines = _sample(start)
    # R writes quoted cells with spaces between them, which is not valid CSV.
    unquoted = [line.replace('"', "") for line in lines]
    return find_layout(lines, wanted, columns) or find_layout(unquoted, wanted, columns), start


def _sample(start: str) -> list[str]:
    """Return the first lines, of bounded size whatever the file."""
    lines = [line[:BLOCK] for line in start.split("\n", SAMPLE)[:-1]]
    sizes = itertools.accumulate(map(len, lines))
    return lines[: max(sum(size <= BLOCK // 4 for size in sizes), FEWEST)]
