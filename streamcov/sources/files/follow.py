"""`follow`: the whole lines of a file that grows and is rotated, with the place in them."""

import itertools
import logging
import re
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from streamcov import text
from streamcov.config.settings import Settings
from streamcov.errors import UsageError, quoted
from streamcov.records.parsed import ParsedBatch
from streamcov.records.raw import RawBatch
from streamcov.records.reader import Reader
from streamcov.sources.files.header import data_in
from streamcov.sources.files.lines import read_lines
from streamcov.sources.files.position import START, FilePosition
from streamcov.sources.files.rotation import Bookmark, Tail
from streamcov.state.change import Receipt
from streamcov.state.store import Store

log = logging.getLogger(__name__)

_PACKED = (".gz", ".zip", ".parquet", ".xlsx")


class FollowedFile(FilePosition):
    """A file's position, plus a bookmark to find the file after rotation, and its CSV header."""

    def __init__(self, path: Path, settings: Settings, was: Any) -> None:
        if path.suffix.lower() in _PACKED or path.is_dir() or not path.parent.is_dir():
            raise UsageError(f"cannot follow {path}; name a text file in a folder that exists")
        super().__init__(0, settings.source)
        was = was if isinstance(was, dict) else {}
        self._tail, self._settings, self._header = Tail(path), settings, was.get("header", "")
        # For each batch that is read but not yet judged: its size, and what it adds to `place`.
        self._ahead = deque[tuple[int, dict[str, Any]]]()
        self._is_gone = "bookmark" in was and not self._tail.open_at(Bookmark(*was["bookmark"]))
        if self._is_gone:
            why = f"the file that was {path.name} is gone, with any lines added since the last run"
            self.lost = deque([(why, "keep rotated files in its folder until they have been read")])

    def batches(self) -> Iterator[RawBatch]:
        while True:
            lines = text.in_lines(text.decoded(self._tail.blocks()), _unfinished)
            start: dict[str, Any] = START
            for batch in read_lines(self._with_header(lines), self._settings, live=True):
                if len(batch):
                    news = {"bookmark": self._tail.bookmark, "header": self._header}
                    self._ahead.append((len(batch), start | news))
                    start = {}
                yield batch

    def advance(self, parsed: ParsedBatch) -> Sequence[Receipt]:
        if count := len(parsed.batch):
            left, news = self._ahead.popleft()
            self.place = self.place | news
            if left > count:
                self._ahead.appendleft((left - count, {}))
        return super().advance(parsed)

    def unjudged(
        self, batches: Iterator[RawBatch], reader: Reader, store: Store, is_read_alike: bool
    ) -> Iterator[RawBatch]:
        if self._is_gone or not (store.position.source or {}).get("records", True):
            return batches
        return super().unjudged(batches, reader, store, is_read_alike)

    def close(self) -> None:
        self._tail.close()

    def _may_go_on(self, batch: RawBatch) -> bool:
        return bool(len(batch)) or not self._tail.is_idle

    def _with_header(self, texts: Iterator[str]) -> Iterator[str]:
        """Give a CSV file the header of the one before, if its writer has not written one again."""
        for lines in texts:
            if lines.strip():
                first = lines.lstrip("\n").partition("\n")[0]
                is_json = first.lstrip()[:1] in "{["
                if not (is_json or data_in(re.split(r"[,;\t| ]", first.replace('"', "")))):
                    self._header = first + "\n"
                elif not is_json:
                    lines = self._header + lines
                yield from itertools.chain([lines], texts)
            else:
                yield ""


def _unfinished(line: str) -> str:
    log.warning("the file was rotated in the middle of a line, which is left out: %s", quoted(line))
    return ""
