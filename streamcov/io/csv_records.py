"""Lines of CSV as tables of text. A malformed line spoils only itself."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import polars as pl

from streamcov.io.batches import Table
from streamcov.pipeline.errors import UsageError

log = logging.getLogger(__name__)

MAX_LINES = 100  # in a record with a quoted line break; after these, the quote was a stray one


def header(line: str) -> list[str]:
    fields = _fields(line)
    if fields is None or "\0" in line:
        raise UsageError("the input is not CSV or JSON Lines: its first line cannot be read")
    names = [name.strip() for name in fields]
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise UsageError(f"the header has {count} columns called {name!r}; rename them")
    if all(re.fullmatch(r"[-+]?[0-9.]+([eE][-+]?[0-9]+)?", name) for name in names):
        log.warning(
            "the first line is all numbers, and is taken as the header; add one if it is data"
        )
    return names


def tables(names: list[str], texts: Iterable[str]) -> Iterator[Table]:
    """A table for each text. An open quote waits for the next text, unless that is empty."""
    held = ""
    for text in texts:
        table, held = _parse(names, held + text, more=bool(text))
        yield table
    if held:
        yield _parse(names, held, more=False)[0]


def _parse(names: list[str], text: str, more: bool) -> tuple[Table, str]:
    schema = {name or f"\0{i}": pl.String for i, name in enumerate(names)}
    unreadable: dict[int, str] = {}
    held = ""
    if (frame := _parse_tidy(schema, text)) is None:
        rows, unreadable, held = _parse_by_line(len(names), text, more)
        frame = pl.DataFrame(rows, schema, orient="row")
    # A column with no name is the index that pandas writes, or follows a trailing comma.
    return Table(frame[[name for name in names if name]], unreadable), held


def _parse_tidy(schema: dict[str, type[pl.String]], text: str) -> pl.DataFrame | None:
    """The fast way, which holds only if every line is one record with every field."""
    lines = text.count("\n")
    if not lines or text.count(",") != lines * (len(schema) - 1) or ' "' in text:
        return None
    try:
        frame = pl.read_csv(text.encode(), has_header=False, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    has_blank_lines = len(schema) == 1 and frame.null_count().item()
    return frame if frame.height == lines and not has_blank_lines else None


def _parse_by_line(
    width: int, text: str, more: bool
) -> tuple[list[list[str | None]], dict[int, str], str]:
    rows: list[list[str | None]] = []
    unreadable: dict[int, str] = {}
    lines, at = text.split("\n")[:-1], 0
    while at < len(lines):
        start, at = at, at + 1
        if not lines[start].strip():
            continue
        fields = _fields(lines[start])
        if fields is None:
            last = min(start + MAX_LINES, len(lines))
            if joined := _join(lines[start:last], width):
                fields, at = joined[0], start + joined[1]
            if fields is None and more and last < start + MAX_LINES:
                return rows, unreadable, "\n".join(lines[start:]) + "\n"
        if fields is None:
            unreadable[len(rows)] = "its quotes are not valid CSV"
        elif len(fields) < width or any(fields[width:]):
            unreadable[len(rows)] = f"it has {len(fields)} fields and the header has {width}"
        else:
            rows.append([field or None for field in fields[:width]])
            continue
        rows.append([None] * width)
    return rows, unreadable, ""


def _join(lines: list[str], width: int) -> tuple[list[str], int] | None:
    """The record that a quoted line break spreads over the first few lines, and how many.

    Two stray quotes would pass for one, so a run of whole records is never taken as a field.
    """
    for count in (i + 1 for i in range(1, len(lines)) if '"' in lines[i]):
        inner = [line.count(",") + 1 == width for line in lines[1 : count - 1]]
        fields = _fields("\n".join(lines[:count]))
        if fields and len(fields) == width and not (inner and all(inner)):
            return fields, count
    return None


def _fields(record: str) -> list[str] | None:
    try:
        return next(csv.reader([record], strict=True, skipinitialspace=True))
    except csv.Error:
        return None
