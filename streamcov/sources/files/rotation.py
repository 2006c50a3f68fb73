"""The bytes of a file that grows, through renames and truncations, as logrotate makes them."""

import contextlib
import gzip
import logging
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
STRAGGLERS = 2.0  # seconds after its renaming or its last write, in which a file is still read
_NUMBER = r"[-.]([0-9][-_.0-9]*?)(?:\.gz)?"  # after a rotated file's name: .1, .2.gz or -20250131
_DATES = 10_000  # a number from here on is a date, so higher is newer; a smaller one is a count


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
            later = self._later(self._file) if self._file else []
            following = _opened(later[0]) if later else None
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
            seen = self._end if isinstance(file, gzip.GzipFile) else b""  # it seeks back slowly
            file.seek(self._size - len(self._end) + len(seen))
            block = seen + file.read(len(self._end) + BLOCK)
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
            is_quiet = not 0 <= time.time() - os.fstat(file.fileno()).st_ctime < STRAGGLERS
            return not is_same and is_quiet and bool(now.st_size or self._later(file))
        return False

    def _later(self, file: IO[bytes]) -> list[Path]:
        """Return the files that were rotated after this one, oldest first.

        They follow it by their numbers, or if it is not among them, by when they were written.
        """
        by_age = dict[int, Path]()
        # In reverse, so that x.1 replaces x.1.gz, which may be only half written.
        for path in sorted(self._path.parent.iterdir(), reverse=True):
            if match := re.fullmatch(re.escape(self._path.name) + _NUMBER, path.name):
                number = int(re.sub(r"\D", "", match[1]))
                by_age[number if number >= _DATES else -number] = path
        written = os.fstat(file.fileno()).st_mtime_ns
        paths = [path for _, path in sorted(by_age.items()) if path.exists()]
        try:
            if own := [at for at, path in enumerate(paths) if self._is_copy(path, file)]:
                return paths[own[-1] + 1 :]
            return [path for path in paths if path.stat().st_mtime_ns > written]
        except FileNotFoundError:  # they are being rotated again
            return self._later(file)

    def _is_copy(self, path: Path, file: IO[bytes]) -> bool:
        if self._size:
            return _has(path, self.bookmark)
        return os.path.samestat(path.stat(), os.fstat(file.fileno()))

    def _find(self, bookmark: Bookmark) -> IO[bytes] | None:
        name, stem, suffix = map(re.escape, (self._path.name, self._path.stem, self._path.suffix))
        rotated = re.compile(rf"{name}[-._].*|{stem}[-._][0-9][-_.0-9T]*{suffix}(\.gz)?")
        others = (path for path in self._path.parent.iterdir() if rotated.fullmatch(path.name))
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
    """Open a file unbuffered, because a buffer would hide a truncation."""
    return cast(IO[bytes], gzip.open(path)) if path.suffix == ".gz" else path.open("rb", 0)
