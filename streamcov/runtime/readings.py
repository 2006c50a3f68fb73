"""The latest readings of all streams with their bands, for whoever looks at a running monitor."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcov.core.block import Floats, Integers
from streamcov.core.keys import Keys
from streamcov.core.stage import grown
from streamcov.core.statuses import ALERT, IDLE, SKIPPED
from streamcov.core.verdicts import VerdictBlock
from streamcov.records.zones import as_dates, wall_clock

LEAST, A_STREAM, MOST = 8_000_000, 4000, 100_000_000  # bytes
POINTS, CHARTS = 600, 8  # about the most in one answer
WAITING = 64  # blocks, or rows in one block, from which they are written to the ring at once


class Readings:
    """One ring holds the rows of all streams, so a small fleet has a long past.

    Any thread may ask for `of_stream`.
    """

    def __init__(self, zone: str) -> None:
        self._zone, self._lock, self._targets = zone, threading.Lock(), tuple[str, ...]()
        self.keys = Keys()  # the pipeline's, once there is one
        self.transform_of: Callable[[str], str] = lambda stream: "none"
        self._ring: NDArray[Any] = np.zeros(0, _row_type(0))
        self._next, self._last = 0, np.zeros(0, np.int64)  # the next slot, and each key's latest
        self._waiting: list[tuple[VerdictBlock, float]] = []  # with the times of their arrival

    def add(self, block: VerdictBlock) -> None:
        """Small blocks wait until there are many or somebody looks, so that each costs little."""
        if len(block) and block.columns:
            with self._lock:
                self._waiting.append((block, time.time()))
                if max(len(self._waiting), len(block)) >= WAITING:
                    self._write()

    def _write(self) -> None:
        if self._waiting:
            (blocks, arrivals), self._waiting = zip(*self._waiting, strict=True), []
            block, arrival = VerdictBlock.joined(*blocks), np.repeat(arrivals, [*map(len, blocks)])
            self._make_room(block.columns[: block.observed.shape[1]], len(self.keys.names))
            ring, at = self._ring, slice(-len(self._ring), None)
            rows = np.empty(min(len(block), len(ring)), ring.dtype)
            rows["owner"], rows["incident"] = block.key[at] + 1, block.incident[at]
            rows["row"], rows["idle"] = block.row[at], block.status[at] == IDLE
            rows["time"] = np.where(np.isnan(block.time[at]), arrival[at], block.time[at])
            rows["cause"] = np.where(block.status[at] == ALERT, block.cause[at], -1)
            rows["observed"] = block.observed[at]
            rows["observed"][block.status[at] == SKIPPED] = np.nan
            with np.errstate(all="ignore"):
                low, high = (edge[at] for edge in block.drawn_band)
                rows["error"] = block.observed[at] - block.predicted[at]
                rows["offset"] = (low + high) / 2 - block.predicted[at]
                rows["radius"] = (high - low) / 2
            slots = (self._next + np.arange(len(rows))) % len(ring)
            ring[slots], self._last[block.key[at]], self._next = rows, slots, int(slots[-1]) + 1

    def drop(self, keys: Integers) -> None:
        with self._lock:
            self._write()
            self._ring["owner"][np.isin(self._ring["owner"], keys + 1)] = 0

    def of_stream(
        self, name: str, wanted: Sequence[str], row: int | None = None, most: int = CHARTS
    ) -> dict[str, Any]:
        """Return charts of a stream's readings, with the `wanted` targets first.

        Every point near `row`, or else near the end, is kept. The rest are thinned to extremes.
        """
        with self._lock:
            self._write()
            (key,) = self.keys.find([name])
            slots = np.flatnonzero(self._ring["owner"] == (key + 1 or -1))
            rows = self._ring[np.roll(slots, -np.searchsorted(slots, self._next))]
        focus = len(rows) if row is None else int(np.sum(rows["row"] < row)) + POINTS // 3
        return self._described(rows, name, wanted, most, min(focus, len(rows)))

    def latest(self, key: int) -> dict[str, Any]:
        rows = self._last_row(key)
        return self._described(rows, self.keys.names[key], (), CHARTS, len(rows))

    def value(self, key: int, target: str | None) -> float | None:
        """Return a target's latest reading. A lone target may be called by any name."""
        rows, names = self._last_row(key), self._targets
        if not (len(rows) and (target in names or len(names) == 1)):
            return None
        return float(rows["observed"][0, names.index(target) if target in names else 0])

    def _last_row(self, key: int) -> NDArray[Any]:
        with self._lock:
            self._write()
            rows = self._ring[self._last[key : key + 1]]
        return np.extract(rows["owner"] == key + 1, rows)  # another stream may have overwritten it

    def _make_room(self, targets: tuple[str, ...], streams: int) -> None:
        kind = self._ring.dtype if self._targets else _row_type(len(targets))
        size = min(LEAST + A_STREAM * streams, MOST) // kind.itemsize + 1
        self._targets, self._last = targets, grown(self._last, streams)
        if size > 1.25 * len(self._ring):
            old, self._ring = self._ring, np.zeros(size, kind)
            if len(old):  # the new room goes between the newest row and the oldest
                rest = np.flatnonzero(old["owner"][self._next :]) + self._next
                self._ring[: self._next] = old[: self._next]
                self._ring[rest + size - len(old)] = old[rest]
                self._last[self._last >= self._next] += size - len(old)

    def _described(
        self, rows: NDArray[Any], stream: str, wanted: Sequence[str], most: int, stop: int
    ) -> dict[str, Any]:
        """Return rows as the replay socket gives them. The last 300 before `stop` are all kept."""
        names = dict.fromkeys(name for name in (*wanted, *self._targets) if name in self._targets)
        times, whole = rows["time"], np.arange(max(stop - POINTS // 2, 0), stop)
        is_date = bool(len(rows)) and not np.isnan(as_dates(times)).any()
        times = wall_clock(as_dates(times), self._zone) if is_date else times
        charts = []
        for name in [*names][:most]:
            j = self._targets.index(name)
            observed = rows["observed"][:, j]
            at = whole if len(whole) == len(rows) else np.union1d(whole, _extremes(observed))
            with np.errstate(invalid="ignore"):
                expected, radius = observed[at] - rows["error"][at, j], rows["radius"][at, j]
                middle = expected + rows["offset"][at, j]
                columns = {"time": times[at], "observed": observed[at]}
                columns |= {"alert": rows["cause"][at] == j, "expected": expected}
                columns |= {"low": middle - radius, "high": middle + radius}
            columns["steps"] = np.diff(at, prepend=-1)
            charts.append({"target": name} | {n: column.tolist() for n, column in columns.items()})
        spans = {}
        for name, flags in (("incidents", rows["incident"]), ("idle", rows["idle"])):
            edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))[-POINTS:]
            spans[name] = times[np.minimum(edges, len(rows) - 1)].reshape(-1, 2).tolist()
        about = {"targets": self._targets, "zone": self._zone if is_date else None}
        return about | {"charts": charts, **spans, "transform": self.transform_of(stream)}


def _row_type(targets: int) -> np.dtype[Any]:
    """`owner` is 1 + the key, or zero. `cause` is the place of an alert's target, or −1."""
    head = [("owner", "i4"), ("row", "i8"), ("time", "f8"), ("cause", "i2")]
    head += [("incident", "?"), ("idle", "?")]
    # The band's middle is `offset` from the prediction, which is `error` below the value.
    numbers = ("observed", "f8"), ("error", "f4"), ("offset", "f4"), ("radius", "f4")
    return np.dtype([*head, *((name, kind, (targets,)) for name, kind in numbers)])


def _extremes(values: Floats) -> Integers:
    """Return the places of the last value, and of each span's lowest and highest."""
    width = -(-len(values) // (POINTS // 4))
    spans = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    lows = np.where(np.isnan(spans), np.inf, spans).argmin(axis=1)
    highs = np.where(np.isnan(spans), -np.inf, spans).argmax(axis=1)
    places = width * np.arange(len(spans)) + [lows, highs]
    return np.minimum(np.r_[places.ravel(), len(values)], len(values) - 1)  # type: ignore[no-any-return]
