"""A stream's state as a store keeps it: a snapshot, and the arrivals since.

These structs are part of the store's format. Change one only with a migration.
"""

from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray


class SavedIncidents(Struct, frozen=True):
    is_open: bool
    count: int
    recent: list[tuple[int, int, float]]  # the last alerts: verdict number, row and cost
    closed_at: int
    first_row: int
    alerts: int
    worst: float


class Snapshot(Struct, frozen=True):
    latest: tuple[int | None, Any]  # row and time
    verdict: tuple[float, float]  # the last cost and threshold
    counts: dict[str, int]
    past: list[list[float]] | None
    monitor: bytes
    scale: list[float] | None
    unscaled: bytes
    since_blind: int
    incidents: SavedIncidents
    flat: tuple[int, ...] = ()


class Arrivals(Struct, frozen=True, array_like=True):
    """One batch's records of a stream. Bad ones are only counted, unless they keep a place."""

    rows: bytes  # little-endian int64
    values: bytes
    bad: int
    latest: tuple[int | None, Any]


def packed(rows: NDArray[np.float64]) -> bytes:
    return rows.astype("<f8", copy=False).tobytes()


def unpacked(data: bytes | bytearray, width: int) -> NDArray[np.float64]:
    return np.frombuffer(data, "<f8").astype(np.float64).reshape(-1, width)
