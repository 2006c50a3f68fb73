"""Times in their usual spellings, as seconds since 1970. One with no offset is in UTC."""

import contextlib
import functools
import re

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamcov.records.raw import RawBatch, Table, as_labels

MAX_FORMATS = 4  # tried on one batch

_TICKS = {"ms": 1e3, "us": 1e6, "ns": 1e9}  # in a second
_ZEROS = str.maketrans("123456789", "0" * 9)
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_EITHER_WAY = r"(?<![-_/.:\d])\d\d?([-/]|\. ?)\d\d?\1(?=(\d{4}|\d\d)\b)"
_LARGEST_FIRST = r"^\d{4}[-_ ]?[-_QMW][-_\d]{1,16}$"  # such as 2024-Q4, whose digits are in order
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


def instants(batch: RawBatch, name: str, day_first: bool) -> NDArray[np.float64]:
    """A number stays as it is. NaN for a label that is neither that, a date nor a time of day."""
    if not isinstance(batch, Table):
        with contextlib.suppress(msgspec.ValidationError):  # plain numbers need no parsing
            return np.fromiter(msgspec.convert(batch.cells(name), list[float]), float, len(batch))
    found = dates(batch.column(name), day_first)
    return batch.numbers(name) if np.isnan(found).all() else found


def dates(column: pl.Series, day_first: bool) -> NDArray[np.float64]:
    if column.dtype.is_temporal():
        return _seconds(column)
    if column.dtype != pl.String:
        return np.full(len(column), np.nan)
    found, texts = np.full(len(column), np.nan), column
    rest, texts = texts.is_not_null().arg_true().to_numpy(), texts.drop_nulls()
    for _ in range(MAX_FORMATS):
        spread = texts.gather_every(1 + len(texts) // 4)  # so that one stray label hides no format
        shapes = (label.strip()[:100].translate(_ZEROS) for label in spread)
        form = next(filter(None, (_format(shape, day_first) for shape in shapes)), None)
        if form is None:
            break
        found[rest] = parsed = _parse(texts, form)
        rest, texts = rest[np.isnan(parsed)], texts.filter(np.isnan(parsed))
    return found


def reads_both_ways(batch: RawBatch, name: str) -> bool:
    """Whether the dates are like 01/02/2024, in which either number may be the day."""
    return any(re.search(_EITHER_WAY, t) for t in as_labels(batch.column(name)).drop_nulls()[:10])


@functools.lru_cache
def _format(label: str, day_first: bool) -> str | None:
    form = re.sub(_EITHER_WAY, r"%d\1%m\1" if day_first else r"%m\1%d\1", label[:64])
    for part, code in _PARTS:
        form = re.sub(part, code, form, count=1)
    is_whole = "%" not in label and not re.search(r"\d", form.replace("%3f", ""))
    if is_whole and re.search("%[mBM]", form):
        return form
    return _LARGEST_FIRST if re.match(_LARGEST_FIRST, label) else None


def _parse(texts: pl.Series, form: str) -> NDArray[np.float64]:
    if form == _LARGEST_FIRST:
        digits = texts.str.extract(form, 0).str.replace_all(r"\D", "")
        return digits.cast(pl.Float64, strict=False).to_numpy()
    try:
        parsed = texts.str.strip_chars().str.to_datetime(
            form, strict=False, time_unit="us", cache=False
        )
    except pl.exceptions.PolarsError:
        return np.full(len(texts), np.nan)
    return _seconds(parsed)


def _seconds(column: pl.Series) -> NDArray[np.float64]:
    ticks: NDArray[np.float64] = column.to_physical().cast(pl.Float64).to_numpy()
    if column.dtype == pl.Date:
        return ticks * 86_400
    return ticks / _TICKS[getattr(column.dtype, "time_unit", "ns")]
