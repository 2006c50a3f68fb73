"""Numbers as people write them: 1.234,50 €, $(1,234.50), 12%, 1.5M or 180 ms."""

import itertools
import logging
from collections.abc import Callable, Iterable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamcov.config.source import SourceSettings
from streamcov.errors import UsageError, quoted
from streamcov.records.batch import spelling
from streamcov.records.units import UNIT, factor, unit_of_column

log = logging.getLogger(__name__)

NEIGHBOURS = 100  # columns that are asked for their decimal mark
CURRENCY_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|BRL|kr|zł|Kč"
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{CURRENCY_CODES})"
_PLAIN = SourceSettings(decimal=".")
_IP_ADDRESS = r"^(?:(?:1[0-9]{2}|2[0-5][0-9]|[0-9]{1,2})\.){3}(?:1[0-9]{2}|2[0-5][0-9])$"
_WITH_UNIT = rf"^([-+]?[0-9.,' \u00a0\u2009\u202f\u2019]*[0-9](?:[eE][-+]?[0-9]+)?)(\s*)({UNIT})$"
_OTHER = {".": ",", ",": "."}


class NumberFormat:
    """The decimal mark and unit of each of a source's columns, as its first cells show them.

    `usual` is the file format's default mark, for a column whose numbers are ambiguous, as 1,234.
    In a `feed`, one message must not settle the mark for all the others. So the mark is a point
    unless `decimal` is set, and 1,234 is then not read. Without `has_units`, a cell with a unit
    is not a number.
    """

    def __init__(
        self,
        source: SourceSettings = _PLAIN,
        usual: str | None = None,
        feed: bool = False,
        has_units: bool = True,
    ) -> None:
        self._is_wary = feed and source.decimal is None
        self._decimal, self._usual = "." if self._is_wary else source.decimal, usual
        self._labels, self._has_units = source.label_columns, has_units
        self._has_suffixes = source.reads_exports
        self.units: dict[str, str] = {}  # "" for a column of bare numbers
        self._marks: dict[str, str] = {}
        self.exact_names: set[str] = set()  # the column names seen so far, as they were spelled

    def has_point(self, name: str) -> bool:
        """Return whether the column's decimal mark is known to be a point."""
        return (self._decimal or self._marks.get(name)) == "."

    def numbers(self, texts: pl.Series, nearby: Callable[[], str | None]) -> NDArray[np.float64]:
        """Parse a column of text as numbers, with NaN wherever there is none.

        `nearby` gives the mark that the other columns show.
        """
        mark = self._decimal or self._marks.get(texts.name) or self._settle(texts, nearby)
        plain = texts if mark == "." else texts.str.replace_many([",", "."], [".", "?"])
        numbers = plain.cast(pl.Float64, strict=False)
        if numbers.null_count() > texts.null_count():
            numbers = plain.str.strip_chars().cast(pl.Float64, strict=False)
            if len(rest := (numbers.is_null() & texts.is_not_null()).arg_true()):
                others = len(numbers) - numbers.null_count()
                numbers = numbers.scatter(rest, self._dressed(texts.gather(rest), mark, others))
        if numbers.null_count() < len(numbers):
            self.note_bare([texts.name])
        return numbers.to_numpy()

    def plain_numbers(self, texts: dict[str, pl.Series]) -> dict[str, NDArray[np.float64]]:
        """Parse many columns in one pass, and return those that hold only plain numbers."""
        if not texts or "," in (self._decimal, self._usual, *self._marks.values()):
            return {}
        cells = pl.concat(texts.values(), rechunk=True)
        if not self._decimal and cells.str.contains(r"[0-9],[0-9]|\.[0-9]{3}\.").any():
            texts = {name: column for name, column in texts.items() if name in self._marks}
            cells = pl.concat([cells[:0], *texts.values()], rechunk=True)
        numbers = cells.str.strip_chars().cast(pl.Float64, strict=False)
        marks = cells.str.contains(".", literal=True), numbers.is_null() & cells.str.contains(r"\d")
        shape = len(texts), len(cells) // max(len(texts), 1)
        pointed, odd = (
            m.fill_null(False).to_numpy().reshape(shape).max(axis=1, initial=False) for m in marks
        )
        both = zip(texts, numbers.to_numpy().reshape(shape), pointed & ~odd, odd, strict=True)
        plain = {}
        for name, column, has_point, is_odd in both:
            if has_point:
                self._marks[name] = "."
            if not is_odd:
                plain[name] = column
        return plain

    def note_bare(self, names: Iterable[str]) -> None:
        """Note that these columns have had numbers. If unitless, they cannot gain a unit later."""
        for name in names:
            self.units.setdefault(name, "")

    def shown_by(self, columns: Iterable[pl.Series]) -> str | None:
        others = (column for column in columns if not spelling(column.name, self._labels))
        return _shown(map(_marked, itertools.islice(others, NEIGHBOURS)))

    def _dressed(self, texts: pl.Series, mark: str, plain: int) -> pl.Series:
        """Parse numbers with signs, separators or units. `plain` counts the column's bare ones."""
        if not self._has_suffixes:
            return _read(_bare(texts), mark)
        bare, space, suffix = _split(texts)
        if self._is_wary:
            bare = bare.str.replace(r"^[^,.]*,[^,.]*$", "")
        numbers = _read(bare, mark)
        of_numbers = suffix.filter(numbers.is_not_null()).alias("suffix")
        counts = dict(of_numbers.value_counts().sort("suffix").iter_rows())
        if counts.keys() <= {""} and not self.units.get(texts.name):
            return numbers
        if self._has_units and texts.name not in self.units:
            counts[""] = counts.get("", 0) + plain
            present = {name: count for name, count in counts.items() if count}
            self.units[texts.name] = unit_of_column(present, bool((space != "").any()))
        unit = self.units.get(texts.name, "")
        factors = {name: factor(name, unit) for name in counts}
        if unit:  # then a percentage or a price is another kind of thing
            is_price = texts.str.contains(r"\p{Sc}") & (suffix == "")
            numbers = numbers.set(texts.str.contains(r"%\s*$") | is_price, None)
        return numbers * suffix.replace_strict(factors, default=None, return_dtype=pl.Float64)

    def _settle(self, texts: pl.Series, nearby: Callable[[], str | None]) -> str:
        marked = _marked(texts)
        mark = _shown([marked])
        if not mark and len(doubtful := marked.filter(marked.str.contains(_pattern(".")))):
            mark = self._presume(texts.name, doubtful[0], nearby())
        if mark == "," and mark not in self._marks.values():
            log.info("%s is read with a decimal comma", quoted(texts.name))
        if mark:
            self._marks[texts.name] = mark
        return mark or "."

    def _presume(self, name: str, cell: str, nearby: str | None) -> str:
        """Choose the decimal mark for a column whose every number can be read both ways."""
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
    """Return the decimal mark under which more cells are numbers, or None for a tie."""
    lead = sum(
        int(column.str.contains(_pattern(".")).sum())
        - int(column.str.contains(_pattern(",")).sum())
        for column in columns
        if len(column)
    )
    return "." if lead > 0 else "," if lead < 0 else None


def _marked(texts: pl.Series) -> pl.Series:
    marked = texts.filter(texts.str.contains_any([".", ","]) & ~texts.str.contains(_IP_ADDRESS))
    return _split(marked)[0] if marked.str.contains("[^-0-9.,]|-$").any() else marked


def _split(texts: pl.Series) -> tuple[pl.Series, pl.Series, pl.Series]:
    """Split each cell into its bare number, any space after that, and its unit or ""."""
    bare = _bare(texts)
    number, space, unit = bare.str.extract_groups(_WITH_UNIT).struct.unnest()
    return number.fill_null(bare), space.fill_null(""), unit.fill_null("")


def _bare(texts: pl.Series) -> pl.Series:
    """Strip padding, currency and percent signs, and write any minus as a leading hyphen."""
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
    """Return a regex for numbers. Digits group in threes or as in India, so 1,5 is never 15."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:{_separator(mark)}[0-9]{{3}})+"
    if mark == ".":
        grouped += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
    fraction = f"(?:[{mark}][0-9]*)?"
    ungrouped = f"(?:[0-9]+{fraction}|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    return f"^[-+]?(?:(?:{grouped}){fraction}|{ungrouped})$"


def _separator(mark: str) -> str:
    return f"[{_OTHER[mark]}' \u00a0\u2009\u202f\u2019]"
