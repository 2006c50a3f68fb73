"""Parts that wait on disk, so that a whole file can be reordered in constant memory."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import polars as pl


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._ends = [0]

    def __len__(self) -> int:
        return len(self._ends) - 1

    def add(self, frame: pl.DataFrame) -> None:
        self._file.write(frame.write_ipc(None, compression="lz4").getbuffer())
        self._ends.append(self._file.tell())

    def frames(self, backwards: bool) -> Iterator[pl.DataFrame]:
        """Yield every frame that was added, in order or with the last row first."""
        for part in reversed(range(len(self))) if backwards else range(len(self)):
            self._file.seek(self._ends[part])
            frame = pl.read_ipc(self._file.read(self._ends[part + 1] - self._ends[part]))
            yield frame.reverse() if backwards else frame


@contextlib.contextmanager
def spooling(folder: Path | None = None) -> Iterator[Spool]:
    """Open a spool on a file that has no name, so that not even a kill leaves it behind."""
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Spool(file)
