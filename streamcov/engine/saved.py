"""The bytes of a saved monitor or committee. docs/reference/formats.md gives the format.

They hold raw rows and counts only. Replaying the rows rebuilds the rest to the bit, so the format
does not change when the kernels do.
"""

import zlib
from typing import Generic, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamcov.engine.machine import Machine
from streamcov.engine.monitors import SavedBacklog, SavedStream, SavedWindow
from streamcov.engine.settings import CommitteeSettings, Direction, MonitorSettings
from streamcov.engine.shapes import Shapes

State = TypeVar("State")


class SavedMonitor(Struct, frozen=True):
    settings: MonitorSettings
    shapes: Shapes | None
    rows: bytes  # little-endian float64: each row's features, then its targets
    rebuilt: int  # how many of those observations the last fresh fit saw
    histogram: list[int]
    recent: list[int]
    alpha: float
    backlog: SavedBacklog | None = None  # from format 2; a committee's is with its first member
    direction: Direction = "both"


class SavedCommittee(Struct, frozen=True):
    settings: CommitteeSettings
    members: list[SavedMonitor]
    turn: int  # the member that learns the next arrival
    histogram: list[int]
    recent: list[int]


def members_of(
    machine: Machine | None, settings: MonitorSettings, size: int
) -> tuple[list[SavedMonitor], int]:
    """Return each member's saved state, with no verdict counted, and whose turn it is."""
    shapes, stream = None, SavedStream([[SavedWindow(b"", 0)]] * size, settings.alpha)
    if machine is not None:
        shapes, stream = machine.shapes, machine.save(0)
    histogram = [0] * (len(settings.counted_levels) + 1)
    first, *others = (
        SavedMonitor(settings, shapes, window.rows, window.rebuilt, histogram, [], stream.alpha)
        for (window,) in stream.windows
    )
    return [replace(first, backlog=stream.backlog), *others], stream.turn


def stream_of(members: list[SavedMonitor], turn: int) -> SavedStream:
    windows = [[SavedWindow(member.rows, member.rebuilt)] for member in members]
    return SavedStream(windows, members[0].alpha, turn, members[0].backlog)


class Format(Struct, Generic[State], frozen=True):
    name: str
    kinds: tuple[type[State], ...]  # of each version, from 1

    @property
    def version(self) -> int:
        return len(self.kinds)

    @property
    def magic(self) -> bytes:
        return f"streamcov {self.name}\n".encode()

    def encode(self, state: State) -> bytes:
        content = self.magic + self.version.to_bytes(2, "little") + msgspec.msgpack.encode(state)
        return content + _checksum(content)

    def decode(self, data: bytes) -> State:
        name, start = self.name, len(self.magic)
        if not isinstance(data, bytes | bytearray | memoryview):
            raise ValueError(f"a saved {name} is bytes; got {type(data).__name__}")
        data = bytes(data)
        if not data.startswith(self.magic[: len(data)]):
            raise ValueError(f"these bytes are not a saved streamcov {name}")
        content, checksum = data[:-4], data[-4:]
        if len(content) < start + 2 or checksum != _checksum(content):
            raise ValueError(
                f"the saved {name} is damaged or cut short: its checksum does not match"
            )
        version = int.from_bytes(content[start : start + 2], "little")
        if version > self.version:
            raise ValueError(
                f"the {name} was saved by a newer streamcov, in format {version}; "
                f"this one reads up to format {self.version}, so upgrade it"
            )
        try:
            return msgspec.msgpack.decode(content[start + 2 :], type=self.kinds[version - 1])
        except msgspec.DecodeError as error:
            raise ValueError(f"the saved {name} is damaged: {error}") from None


MONITOR = Format("monitor", (SavedMonitor, SavedMonitor))
COMMITTEE = Format("committee", (SavedCommittee, SavedCommittee))


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
