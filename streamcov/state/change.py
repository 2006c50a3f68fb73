"""What one commit adds to a store, beside its events."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct, field

from streamcov.core.snapshots import Snapshot
from streamcov.errors import RunError
from streamcov.records.parsed import KnownColumns
from streamcov.state.journal import Entry

IN_MEMORY = 16_000_000  # bytes of snapshots; more, as when every stream is saved, wait in a file

Receipt = tuple[int, int]  # what a feed knows a message by, such as its packet id and checksum
REMEMBERED = 16_384  # receipts: more than a broker leaves unacknowledged, and fewer than its ids


class RunPosition(Struct, frozen=True):
    """How far a run has come."""

    targets: tuple[str, ...] = ()
    records: int = 0  # judged so far; if the source's were split, each part is one
    source: Any = field(default=None, name="fingerprint")  # which only the source understands
    journal_start: int = 0  # every record before this one is in a snapshot
    streams: int = 0
    surplus: int = 0  # by how many `records` exceeds the source's count, because of that splitting
    known: KnownColumns = field(default=KnownColumns(), name="learnt")
    history: int = 0  # records learnt from `history`, which are numbered before the source's next

    @property
    def read(self) -> int:
        """The number of the source's records so far, which is the position in a file."""
        return self.records - self.surplus


class SavedStreams:
    """Encoded snapshots, so that none has to be made while a transaction is open."""

    def __init__(self, folder: Path, snapshots: Iterable[tuple[int, str, Snapshot]]) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY, dir=str(folder))  # noqa: SIM115
        try:
            self._sizes = [
                (key, name, self._file.write(msgspec.msgpack.encode(snapshot)))
                for key, name, snapshot in snapshots
            ]
            self._file.seek(0)
        except OSError as error:
            raise RunError(f"cannot write in {folder}: {error.strerror}; free some space") from None

    def __iter__(self) -> Iterator[tuple[int, str, bytes]]:
        with self._file:
            yield from ((key, name, self._file.read(size)) for key, name, size in self._sizes)


class StateChange(NamedTuple):
    position: RunPosition
    entry: Entry | None
    snapshots: Iterable[tuple[int, str, bytes]]  # key, name and state, as of `position`
    dropped: list[int]
