"""Warnings, each logged once, about new fields, unreadable values and keys that look alike."""

import logging
import re
import unicodedata

import numpy as np

from streamcov.errors import quoted
from streamcov.records.batch import Batch
from streamcov.records.parsed import ParsedBatch

log = logging.getLogger(__name__)

MAX_LINES, MAX_NAMES = 20, 200_000  # of each kind
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_BETWEEN_LETTERS = re.compile(r"(?<!\d) | (?!\d)")


class NewFields:
    """Numeric fields that came after the targets were chosen, and so are not watched."""

    def __init__(self, known: set[str]) -> None:
        self._known, self._lines = known, 0

    def follow(self, batch: Batch) -> None:
        is_full = self._lines >= MAX_LINES or len(self._known) > MAX_NAMES
        if is_full or self._known.issuperset(batch.names):
            return
        for name in [name for name in batch.names if name not in self._known][:MAX_LINES]:
            if any(cell is not None for cell in batch.cells(name)):
                self._known.add(name)
                if np.isfinite(batch.numbers(name)).any():
                    self._lines += 1
                    log.warning(
                        "%s is a new numeric field, and is not watched; set separately, or name "
                        "it in targets or exclude",
                        quoted(name),
                    )


class UnreadableValues:
    """Values that are there but are no numbers. A record is still judged, with a gap for them."""

    def __init__(self) -> None:
        self._told: set[str | None] = set()

    def follow(self, parsed: ParsedBatch) -> None:
        for at in parsed.bad.nonzero()[0][:1].tolist() if len(self._told) < MAX_LINES else ():
            cause, text, column = parsed.fault(at)
            if cause.startswith("not a number") and column not in self._told:
                self._told.add(column)
                log.warning("row %d: %s; such values count as missing", parsed.row[at], text)


class LookalikeKeys:
    """Keys such as Pump-1 and pump_1, which may be one device."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._first: dict[str, str] = {}
        self._lines = 0

    def follow(self, keys: list[str]) -> None:
        if self._lines >= MAX_LINES or len(self._seen) > MAX_NAMES or self._seen.issuperset(keys):
            return
        for key in [key for key in keys if key not in self._seen]:
            self._seen.add(key)
            first = self._first.setdefault(folded := _folded(key), key)
            if folded and first != key and self._lines < MAX_LINES:
                self._lines += 1
                is_form = unicodedata.normalize("NFKC", first) == unicodedata.normalize("NFKC", key)
                log.warning(
                    "the keys %s and %s differ only in %s, and are separate streams",
                    *((ascii(k)[:60] if is_form else quoted(k)) for k in (first, key)),
                    "Unicode form" if is_form else "case or punctuation",
                )


def _folded(key: str) -> str:
    """Strip a key of case and punctuation. Numbers stay apart, since 1.10 is not 11.0."""
    words = _TOKEN.findall(unicodedata.normalize("NFKC", key).casefold())
    return _BETWEEN_LETTERS.sub("", " ".join(words))
