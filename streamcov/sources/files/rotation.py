"""The bytes of a file that grows, through renames and truncations, as logrotate makes them."""

import contextlib
import gzip
import logging
import math
import os
import re
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple, cast

from streamcov.errors import RunError
from streamcov.text import BLOCK
from streamcov.transport.inbox import IDLE

log = logging.getLogger(__name__)

EDGE = 4096  # bytes at each end of what has been read, by which a file is known
_NUMBER = r"[-.]([0-9][-_.0-9]*?)(?:\.gz)?"  # after a rotated file's name: .1, .2.gz or -20250131
_DATES = 10_000  # numbers from here on rise with time, and smaller ones fall


class Bookmark(NamedTuple):
    """How far a file has been read. It finds that file again under any name."""

    size: int
    checksum: int


class Tail:
    """Reads the files that a path has named, one after another."""

    def __init__(self, path: Path) -> None:
        self._path, self.is_idle = path, False
        self._file: IO[bytes] | None = None
        self._size, self._head, self._end = 0, b"", b""

    @property
    def bookmark(self) -> Bookmark:
        return Bookmark(self._size, zlib.crc32(self._head + self._end))

    def open_at(self, bookmark: Bookmark) -> bool:
        """Go to the start of the file that has this bookmark, and return whether there is one."""
        self._file = self._find(bookmark)
        return self._file is not None

    def blocks(self) -> Iterator[bytes]:
        """Yield one file's bytes until it has been rotated, and b"" whenever it is idle."""
        try:
            yield from self._awaited()
            yield from self._to_its_end()
            following = self._following()
            self.close()
            self._file, self._size, self._head, self._end = following, 0, b"", b""
        except (OSError, EOFError, zlib.error) as error:
            raise RunError(f"cannot read {self._path}: {error}") from None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _awaited(self) -> Iterator[bytes]:
        if not (self._file or self._path.exists()):
            log.warning("there is no %s yet; waiting for it", self._path)
        while not self._file:
            try:
                self._file = _opened(self._path)
            except FileNotFoundError:
                yield self._wait()

    def _to_its_end(self) -> Iterator[bytes]:
        while file := self._file:
            is_rotated = self._is_rotated(file)  # first, so that one more read follows it
            file.seek(self._size - len(self._end))
            block = file.read(len(self._end) + BLOCK)
            if not block.startswith(self._end):  # it was truncated, perhaps after a copy was made
                file.close()
                if not self.open_at(self.bookmark):
                    log.warning("%s was truncated; reading it from its start", self._path)
            elif new := block[len(self._end) :]:
                self._head += new[: EDGE - len(self._head)]
                self._size, self._end, self.is_idle = self._size + len(new), block[-EDGE:], False
                yield new
            elif is_rotated:
                return
            else:
                yield self._wait()

    def _wait(self) -> bytes:
        self.is_idle = True
        time.sleep(IDLE)
        return b""

    def _is_rotated(self, file: IO[bytes]) -> bool:
        """Return whether the path names another file, and its writer has moved on to that."""
        with contextlib.suppress(FileNotFoundError):
            now = self._path.stat()
            is_same = os.path.samestat(now, os.fstat(file.fileno()))
            return not is_same and bool(now.st_size or self._later(file))
        return False

    def _following(self) -> IO[bytes] | None:
        later = self._later(self._file) if self._file else []
        return _opened(later[0]) if later else None

    def _later(self, file: IO[bytes]) -> list[Path]:
        """Return the files that were rotated after this one, oldest first."""
        ages, own = {}, (os.fstat(file.fileno()).st_mtime_ns, math.inf)
        for path in self._path.parent.iterdir():
            if match := re.fullmatch(re.escape(self._path.name) + _NUMBER, path.name):
                with contextlib.suppress(FileNotFoundError):
                    number = int(re.sub(r"\D", "", match[1]))
                    ages[path] = path.stat().st_mtime_ns, number if number >= _DATES else -number
        newer = sorted((path for path in ages if ages[path][0] >= own[0]), key=ages.__getitem__)
        copies = [ages[path] for path in newer if self._is_copy(path, file)]
        return [path for path in newer if ages[path] > max(copies, default=own)]

    def _is_copy(self, path: Path, file: IO[bytes]) -> bool:
        if self._size:
            return _has(path, self.bookmark)
        return os.path.samestat(path.stat(), os.fstat(file.fileno()))

    def _find(self, bookmark: Bookmark) -> IO[bytes] | None:
        others = (p for p in self._path.parent.iterdir() if p.name.startswith(self._path.stem))
        found = (path for path in (self._path, *sorted(others)) if _has(path, bookmark))
        return next(map(_opened, found), None)


def _has(path: Path, bookmark: Bookmark) -> bool:
    edge = min(bookmark.size, EDGE)
    with contextlib.suppress(OSError, EOFError, zlib.error):
        if path.is_file():
            with _opened(path) as file:
                head = file.read(edge)
                file.seek(bookmark.size - edge)
                return zlib.crc32(head + file.read(edge)) == bookmark.checksum
    return False


def _opened(path: Path) -> IO[bytes]:
    """Open a file with no buffer, which would hide a truncation."""
    return cast(IO[bytes], gzip.open(path)) if path.suffix == ".gz" else path.open("rb", 0)
