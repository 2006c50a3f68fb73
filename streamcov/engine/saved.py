"""The bytes of a saved monitor. docs/python.md gives the format.

They hold raw rows and counts only. Replaying the rows rebuilds the rest to the bit, so the format
does not change when the kernels do.
"""

import zlib

import msgspec
import numpy as np
from msgspec import Struct

from streamcov.engine.kernels.tally import Tally
from streamcov.engine.machine import Machine
from streamcov.engine.settings import MonitorSettings
from streamcov.engine.shapes import Shapes

MAGIC = b"streamcov monitor\n"
VERSION = 1


class Saved(Struct, frozen=True):
    settings: MonitorSettings
    shapes: Shapes | None
    rows: bytes  # little-endian float64: each row's features, then its targets
    rebuilt: int  # how many of those observations the last fresh fit saw
    histogram: list[int]
    recent: list[int]
    alpha: float


def capture(settings: MonitorSettings, tally: Tally, machine: Machine | None) -> Saved:
    shapes, rows, rebuilt = None, b"", 0
    if machine is not None:
        window = machine.state.window
        shapes, rebuilt = machine.shapes, int(window.rebuilt[0])
        stored = window.columns[int(window.intercept) :, : window.stored[0] * window.height]
        rows = stored.T.astype("<f8").tobytes()
    counts = tally.histogram.tolist(), tally.recent[: tally.judged[0]].tolist()
    return Saved(settings, shapes, rows, rebuilt, *counts, float(tally.in_force[0]))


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
    tally.histogram[:] = saved.histogram
    tally.recent[: len(saved.recent)] = saved.recent
    tally.judged[0], tally.in_force[0] = sum(saved.histogram), saved.alpha
    return machine


def encode(saved: Saved) -> bytes:
    content = MAGIC + VERSION.to_bytes(2, "little") + msgspec.msgpack.encode(saved)
    return content + _checksum(content)


def decode(data: bytes) -> Saved:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise ValueError(f"a saved monitor is bytes; got {type(data).__name__}")
    data = bytes(data)
    if not data.startswith(MAGIC[: len(data)]):
        raise ValueError("these bytes are not a saved streamcov monitor")
    content, checksum = data[:-4], data[-4:]
    if len(content) < len(MAGIC) + 2 or checksum != _checksum(content):
        raise ValueError("the saved monitor is damaged or cut short: its checksum does not match")
    version = int.from_bytes(content[len(MAGIC) : len(MAGIC) + 2], "little")
    if version > VERSION:
        raise ValueError(
            f"the monitor was saved by a newer streamcov, in format {version}; "
            f"this one reads up to format {VERSION}, so upgrade it"
        )
    try:
        return msgspec.msgpack.decode(content[len(MAGIC) + 2 :], type=Saved)
    except msgspec.DecodeError as error:
        raise ValueError(f"the saved monitor is damaged: {error}") from None


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
