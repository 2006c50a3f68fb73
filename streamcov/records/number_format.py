"""Numbers as people write them: 1.234,50 €, $(1,234.50) or 12%. A percentage keeps its digits."""

import logging
from collections.abc import Callable, Iterable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamcov.config.settings import SourceSettings
from streamcov.errors import UsageError, quoted
from streamcov.records.batch import spelling

log = logging.getLogger(__name__)

CURRENCY_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|BRL|kr|zł|Kč"
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{CURRENCY_CODES})"
_PLAIN = SourceSettings(decimal=".")
_IP_ADDRESS = r"^(?:(?:1[0-9]{2}|2[0-5][0-9]|[0-9]{1,2})\.){3}(?:1[0-9]{2}|2[0-5][0-9])$"
_OTHER = {".": ",", ",": "."}


class NumberFormat:
    """The decimal mark of each of a source's columns. The first cells that show it settle it.

    `usual` is the format's own mark, if it has one, for when only the likes of 1,234 are seen.
    In a `feed`, no one message may settle the mark for all the others. There it is a point unless
    it is set, and the likes of 1,234 are then not read.
    """

    def __init__(
        self, source: SourceSettings = _PLAIN, usual: str | None = None, feed: bool = False
    ) -> None:
        self._is_wary = feed and source.decimal is None
        self._decimal, self._usual = "." if self._is_wary else source.decimal, usual
        self._labels = [name for name in (source.time, source.key) if name is not None]
        self._marks: dict[str, str] = {}
        self.exact_names: set[str] = set()  # seen as the settings spell them

    def has_point(self, name: str) -> bool:
        """Whether the column's mark is known to be a point."""
        return (self._decimal or self._marks.get(name)) == "."

    def numbers(
        self, texts: pl.Series, neighbours: Callable[[], Iterable[pl.Series]]
    ) -> NDArray[np.float64]:
        """A column of text as numbers, with NaN wherever there is none."""
        mark = self._decimal or self._marks.get(texts.name) or self._settle(texts, neighbours)
        plain = texts if mark == "." else texts.str.replace_many([",", "."], [".", "?"])
        numbers = plain.cast(pl.Float64, strict=False)
        if numbers.null_count() > texts.null_count():
            numbers = plain.str.strip_chars().cast(pl.Float64, strict=False)
            if len(rest := (numbers.is_null() & texts.is_not_null()).arg_true()):
                bare = _bare(texts.gather(rest))
                if self._is_wary:
                    bare = bare.str.replace(r"^[^,.]*,[^,.]*$", "")
                numbers = numbers.scatter(rest, _read(bare, mark))
        return numbers.to_numpy()

    def _settle(self, texts: pl.Series, neighbours: Callable[[], Iterable[pl.Series]]) -> str:
        marked = _marked(texts)
        mark = _shown([marked])
        if not mark and len(doubtful := marked.filter(marked.str.contains(_pattern(".")))):
            others = (_marked(c) for c in neighbours() if not spelling(c.name, self._labels))
            mark = self._presume(texts.name, doubtful[0], _shown(others))
        if mark == "," and mark not in self._marks.values():
            log.info("%s is read with a decimal comma", quoted(texts.name))
        if mark:
            self._marks[texts.name] = mark
        return mark or "."

    def _presume(self, name: str, cell: str, nearby: str | None) -> str:
        """The mark for a column whose every number can be read both ways."""
        written = "." if "." in cell else ","
        readings = {written: cell.replace(",", "."), _OTHER[written]: cell.replace(written, "")}
        mark = nearby or ("." if written == "." else self._usual)
        if mark is None:
            raise UsageError(
                f"{quoted(name)} has {quoted(cell)}, which could be {readings['.']} or "
                f"{readings[',']}; set decimal to '.' for the first, or ',' for the second"
            )
        if mark != written or not (nearby or (mark == "." and self._usual != ",")):
            log.warning(
                "%s has %s, which is read as %s; if it means %s, set decimal to %r",
                *(quoted(name), quoted(cell), readings[mark], readings[_OTHER[mark]], _OTHER[mark]),
            )
        return mark


def _shown(columns: Iterable[pl.Series]) -> str | None:
    """The mark under which more of the cells are numbers."""
    lead = sum(
        int(column.str.contains(_pattern(".")).sum())
        - int(column.str.contains(_pattern(",")).sum())
        for column in columns
        if len(column)
    )
    return "." if lead > 0 else "," if lead < 0 else None


def _marked(texts: pl.Series) -> pl.Series:
    marked = texts.filter(texts.str.contains_any([".", ","]) & ~texts.str.contains(_IP_ADDRESS))
    return _bare(marked) if marked.str.contains("[^-0-9.,]|-$").any() else marked


def _bare(texts: pl.Series) -> pl.Series:
    """Without padding, currency or percent signs, and with any minus as a leading hyphen."""
    bare = (
        pl.first()
        .str.strip_chars()
        .str.replace_all("[−–]", "-")
        .str.replace(rf"^([-+(]?)\s*{_CURRENCY}\s*", "${1}")
        .str.replace(rf"\s*(?:{_CURRENCY}|%)(\)?)$", "${1}")
        .str.replace(r"^\((.*)\)$|^(.*[0-9])-$", "-${1}${2}")
    )
    return texts.to_frame().select(bare).to_series()


def _read(bare: pl.Series, mark: str) -> pl.Series:
    digits = pl.first().str.replace_all(_separator(mark), "").str.replace(",", ".", literal=True)
    number = pl.when(pl.first().str.contains(_pattern(mark))).then(digits)
    return bare.to_frame().select(number.cast(pl.Float64, strict=False)).to_series()


def _pattern(mark: str) -> str:
    """Digits are grouped in threes, or as in India, so 1,5 is never taken for fifteen."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:{_separator(mark)}[0-9]{{3}})+"
    if mark == ".":
        grouped += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
    fraction = f"(?:[{mark}][0-9]*)?"
    ungrouped = f"(?:[0-9]+{fraction}|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    return f"^[-+]?(?:(?:{grouped}){fraction}|{ungrouped})$"


def _separator(mark: str) -> str:
    return f"[{_OTHER[mark]}' \u00a0\u2009\u202f\u2019]"
