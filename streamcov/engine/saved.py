"""The bytes of a saved monitor or committee. docs/python.md gives the format.

They hold raw rows and counts only. Replaying the rows rebuilds the rest to the bit, so the format
does not change when the kernels do.
"""

import zlib
from typing import Generic, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from streamcov.engine.kernels.tally import Tally
from streamcov.engine.machine import Machine
from streamcov.engine.settings import CommitteeSettings, MonitorSettings
from streamcov.engine.shapes import Shapes

State = TypeVar("State")


class Saved(Struct, frozen=True):
    settings: MonitorSettings
    shapes: Shapes | None
    rows: bytes  # little-endian float64: each row's features, then its targets
    rebuilt: int  # how many of those observations the last fresh fit saw
    histogram: list[int]
    recent: list[int]
    alpha: float


class SavedCommittee(Struct, frozen=True):
    settings: CommitteeSettings
    members: list[Saved]
    turn: int  # the member that learns the next arrival
    histogram: list[int]
    recent: list[int]


def capture(settings: MonitorSettings, tally: Tally, machine: Machine | None) -> Saved:
    shapes, rows, rebuilt = None, b"", 0
    if machine is not None:
        shapes, rebuilt = machine.shapes, int(machine.state.window.rebuilt[0])
        rows = machine.stored().astype("<f8").tobytes()
    return Saved(settings, shapes, rows, rebuilt, *counts(tally), float(tally.in_force[0]))


def restore(saved: Saved, tally: Tally) -> Machine | None:
    """Refill a new tally, and return the machine that works on it."""
    if saved.shapes is None:
        return None
    shapes = Shapes.of(saved.shapes.x, saved.shapes.y, saved.settings.intercept)
    machine = Machine(saved.settings, shapes, tally)
    (height, features), (_, targets) = shapes.matrices
    rows = np.frombuffer(saved.rows, "<f8").reshape(-1, height, features + targets)
    if saved.rebuilt:
        machine.state.window.needed[0] = min(saved.rebuilt, saved.settings.window)
    machine.many(rows[..., :features], rows[..., features:])
    recount(tally, saved.histogram, saved.recent)
    tally.in_force[0] = saved.alpha
    return machine


def counts(tally: Tally) -> tuple[list[int], list[int]]:
    return tally.histogram.tolist(), tally.recent[: tally.judged[0]].tolist()


def recount(tally: Tally, histogram: list[int], recent: list[int]) -> None:
    tally.histogram[:], tally.recent[: len(recent)] = histogram, recent
    tally.judged[0] = sum(histogram)


class Format(Struct, Generic[State], frozen=True):
    name: str
    version: int
    kind: type[State]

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
            return msgspec.msgpack.decode(content[start + 2 :], type=self.kind)
        except msgspec.DecodeError as error:
            raise ValueError(f"the saved {name} is damaged: {error}") from None


MONITOR = Format("monitor", 1, Saved)
COMMITTEE = Format("committee", 1, SavedCommittee)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
