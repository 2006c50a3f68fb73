"""Times in their usual spellings, as seconds since 1970. One with no offset is in `zone`."""

import contextlib
import functools
import itertools
import operator
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from typing import Any

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamcov.records.objects import Objects, UniformObjects
from streamcov.records.raw import RawBatch
from streamcov.records.table import Table, as_labels
from streamcov.records.zones import from_wall_clock

MAX_FORMATS = 4  # tried on one batch

_EPOCHS: list[tuple[Any, date]] = [
    (list[datetime], datetime(1970, 1, 1, tzinfo=UTC)),
    (list[datetime], datetime(1970, 1, 1)),
    (list[date], date(1970, 1, 1)),
]
_has_no_letter = re.compile(r"[^a-df-zA-DF-Z]*").fullmatch  # and so may be a number
_TICKS = {"ms": 1e3, "us": 1e6, "ns": 1e9}  # in a second
_ZEROS = str.maketrans("123456789", "0" * 9)
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_EITHER_WAY = r"(?<![-_/.:\d])\d\d?([-/]|\. ?)\d\d?\1(?=(\d{4}|\d\d)\b)"
_LARGEST_FIRST = r"^\d{4}[-_ ]?[-_QMW][-_\d]{1,16}$"  # such as 2024-Q4, whose digits are in order
# The start of a span, as 2025-04-12T00:00/2025-04-12T01:00 or 1.1.2025 00:00 - 1.1.2025 01:00.
_SPAN = (
    r"^\s*(?:(\d{4}-\d\d-\d\d[^/]*)/[\dP]|(\S.{6,}?\d(?: ?[AaPp][Mm])?) +(?:-|–|to) +\d.*[-:./]).*$"
)
_END = r"(?: |T)\d\d:\d\d(-\d\d:\d\d)\s*$"  # a span's end, as in 08:00-08:10, or else an offset
_PARTS = [  # each becomes its strftime code, in this order
    (r"^(?i:mon|tue|wed|thu|fri|sat|sun)[a-zA-Z]*", "%A"),
    (r"^\d{4}([-/.])\d\d?\1\d\d?", r"%Y\1%m\1%d"),
    (r"^\d{4}([-/])\d\d?$", r"%Y\1%m"),
    (r"^\d\d?([-/])(?=\d{4}$)", r"%m\1"),
    (rf"^\d{{4}}(\W){_MONTH}\1\d\d?", r"%Y\1%B\1%d"),
    (rf"^\d\d?{_MONTH}(?=\d)", "%d%B"),
    (r"^\d{8}(?=[ T])", "%Y%m%d"),
    (r"\d\d?(?=:\d\d.*(?i:[ap]m))", "%I"),
    (r"(?<![-+:\d])\d\d?(?=:\d\d)", "%H"),
    (r"(%[HI]):\d\d", r"\1:%M"),
    (r"%M:\d\d", "%M:%S"),
    (r"(?<=%d[ T])\d{6}", "%H%M%S"),
    (r"%S\.\d+", "%S%.f"),
    (r"%S,\d{3}", "%S,%3f"),
    (r"(?i:[ap]m)\b", "%p"),
    (r"(%[MSp]|%\.f)( ?)(Z|[-+]\d\d(:?\d\d)?)$", r"\1\2%#z"),
    (rf"\d\d?(\W+){_MONTH}(?=\W+\d)", r"%d\1%B"),
    (rf"{_MONTH}(\W+)\d\d?(?=\W+[\d%])", r"%B\1%d"),
    (_MONTH, "%B"),
    (r"(?<!\d)\d{4}\b", "%Y"),
    (r"(?<!\d)\d\d\b", "%y"),
]


def instants(batch: RawBatch, name: str, day_first: bool, zone: str = "UTC") -> NDArray[np.float64]:
    """Return a column as seconds. A number stays as it is, and an unreadable label is NaN."""
    if not isinstance(batch, Table) and (usual := _usual(batch, name, day_first, zone)) is not None:
        return usual
    found = dates(batch.column(name), day_first, zone)
    return batch.numbers(name) if np.isnan(found).all() else found


def _usual(
    batch: Objects | UniformObjects, name: str, day_first: bool, zone: str
) -> NDArray[np.float64] | None:
    """Parse times of one form, or return None. The general way costs milliseconds a batch."""
    cells, is_strict = batch.cells(name), not batch.number_format.has_point(name)
    with contextlib.suppress(msgspec.ValidationError):
        return np.array(msgspec.convert(cells, list[float | None], strict=is_strict), float)
    for kind, epoch in _EPOCHS:
        with contextlib.suppress(msgspec.ValidationError, TypeError):  # as with and without a zone
            spans = map(operator.sub, msgspec.convert(cells, kind), itertools.repeat(epoch))
            found = np.fromiter(map(timedelta.total_seconds, spans), float, len(cells))
            return found if getattr(epoch, "tzinfo", None) else from_wall_clock(found, zone)
    if is_strict or set(map(type, cells)) != {str}:
        return None
    texts = [*map(str.strip, cells)]
    if re.match(_SPAN, texts[0][:200]) or _are_ends(texts[:200]):
        return None
    if (form := _format_of(texts[:: 1 + len(texts) // 4], day_first)) is None:
        return None if any(map(_has_no_letter, texts)) else np.full(len(texts), np.nan)
    found = _parse(pl.Series(texts), form, zone)
    return None if np.isnan(found).any() else found


def _are_ends(texts: list[str]) -> bool:
    """Return whether what looks like an offset from UTC varies too much to be one."""
    if not (texts and re.search(_END, texts[0])):
        return False
    return len({found[1] for text in texts if (found := re.search(_END, text))}) > 5


def dates(column: pl.Series, day_first: bool, zone: str = "UTC") -> NDArray[np.float64]:
    if column.dtype.is_temporal():
        return _seconds(column, zone)
    found = np.full(len(column), np.nan)
    if column.dtype != pl.String:
        return found
    rest, texts = column.is_not_null().arg_true().to_numpy(), column.drop_nulls()
    if texts.gather_every(1 + len(texts) // 4).str.contains(_SPAN).any():
        texts = texts.str.replace(_SPAN, "${1}${2}")
    elif _are_ends(texts.head(200).to_list()):
        texts = texts.str.replace(r"-\d\d:\d\d\s*$", "")
    for _ in range(MAX_FORMATS):
        spread = texts.gather_every(1 + len(texts) // 4)  # so that one stray label hides no format
        form = _format_of(map(str.strip, spread), day_first)
        if form is None:
            break
        found[rest] = parsed = _parse(texts.str.strip_chars(), form, zone)
        rest, texts = rest[np.isnan(parsed)], texts.filter(np.isnan(parsed))
    return found


def reads_both_ways(batch: RawBatch, name: str) -> bool:
    """Return whether the dates are like 01/02/2024, in which either number may be the day."""
    return any(re.search(_EITHER_WAY, t) for t in as_labels(batch.column(name)).drop_nulls()[:10])


def _format_of(labels: Iterable[str], day_first: bool) -> str | None:
    """Return the first format found. Labels that differ only in their digits share one."""
    shapes = (label[:100].translate(_ZEROS) for label in labels)
    return next(filter(None, (_format(shape, day_first) for shape in shapes)), None)


@functools.lru_cache
def _format(label: str, day_first: bool) -> str | None:
    form = re.sub(_EITHER_WAY, r"%d\1%m\1" if day_first else r"%m\1%d\1", label[:64])
    for part, code in _PARTS:
        form = re.sub(part, code, form, count=1)
    is_whole = "%" not in label and not re.search(r"\d", form.replace("%3f", ""))
    if is_whole and re.search("%[mBM]", form):
        return form
    return _LARGEST_FIRST if re.match(_LARGEST_FIRST, label) else None


def _parse(texts: pl.Series, form: str, zone: str) -> NDArray[np.float64]:
    if form == _LARGEST_FIRST:
        digits = texts.str.extract(form, 0).str.replace_all(r"\D", "")
        return digits.cast(pl.Float64, strict=False).to_numpy()
    try:
        parsed = texts.str.to_datetime(form, strict=False, time_unit="us", cache=False)
    except pl.exceptions.PolarsError:
        return np.full(len(texts), np.nan)
    return _seconds(parsed, zone)


def _seconds(column: pl.Series, zone: str) -> NDArray[np.float64]:
    ticks: NDArray[np.float64] = column.to_physical().to_numpy().astype(float)
    if column.dtype == pl.Date:
        return from_wall_clock(ticks * 86_400, zone)
    seconds = ticks / _TICKS[getattr(column.dtype, "time_unit", "ns")]
    return seconds if getattr(column.dtype, "time_zone", None) else from_wall_clock(seconds, zone)
