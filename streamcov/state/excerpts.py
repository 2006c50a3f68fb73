"""The readings around each incident, kept so that its chart outlives the run's memory.

An excerpt has the form in which the replay socket gives readings. The table is made when it is
first needed.
"""

import sqlite3
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamcov.state.database import checksum, has_table, reading, verified

SHARE = 0.2  # of `retention_mb`, at most
MOST_POINTS = 1200  # in a chart that is joined from several
_TABLES_BYTES = 8 * 4096
_TABLE = """CREATE TABLE IF NOT EXISTS excerpts (
    id TEXT PRIMARY KEY, stream TEXT NOT NULL, data BLOB NOT NULL, checksum INTEGER NOT NULL
)"""
_INDEX = "CREATE INDEX IF NOT EXISTS excerpts_by_stream ON excerpts (stream)"


class Excerpt(NamedTuple):
    id: str  # its incident's
    stream: str
    readings: dict[str, Any]


class ExcerptLog:
    """The stored excerpts. Past their share of `room` bytes, the least recently written go."""

    def __init__(self, room: float) -> None:
        self.size, self._most = 0, SHARE * room

    @property
    def footprint(self) -> float:
        """About the bytes that they take in the file, with their indexes and part-filled pages."""
        return self.size and 1.5 * self.size + _TABLES_BYTES

    def load(self, connection: sqlite3.Connection) -> None:
        if has_table(connection, "excerpts"):
            self.size = connection.execute("SELECT total(length(data)) FROM excerpts").fetchone()[0]

    def write(self, connection: sqlite3.Connection, excerpts: Sequence[Excerpt]) -> None:
        """Store excerpts, each with the older points of its incident's last, or its stream's."""
        for statement in (_TABLE, _INDEX) if excerpts else ():
            connection.execute(statement)
        for name, stream, readings in excerpts:
            earlier = _latest(connection, "id", name) or _latest(connection, "stream", stream)
            data = zlib.compress(msgspec.msgpack.encode(joined(readings, earlier)), 1)
            self._delete(connection, "id = ?", name)
            row = name, stream, data, checksum(data, name)
            connection.execute("INSERT INTO excerpts VALUES (?, ?, ?, ?)", row)
            self.size += len(data)
        while excerpts and self.size > self._most:
            if not self._delete(connection, "rowid = (SELECT min(rowid) FROM excerpts)"):
                self.size = 0

    def _delete(self, connection: sqlite3.Connection, where: str, *values: str) -> bool:
        sizes = connection.execute(f"SELECT length(data) FROM excerpts WHERE {where}", values)
        if found := sizes.fetchone():
            connection.execute(f"DELETE FROM excerpts WHERE {where}", values)
            self.size -= found[0]
        return bool(found)


def stored_excerpt(path: Path, stream: str, name: str | None) -> dict[str, Any] | None:
    """Return the excerpt of the incident with this id, or else the stream's latest."""
    with reading(path) as connection:
        if not has_table(connection, "excerpts"):
            return None
        return _latest(connection, "id", name or "") or _latest(connection, "stream", stream)


def joined(main: dict[str, Any], other: dict[str, Any] | None) -> dict[str, Any]:
    """Return readings that have `main`'s points, and `other`'s from before and after those."""
    if not (times := [time for chart in main["charts"] for time in chart["time"]]):
        return other or main
    if not other or other["zone"] != main["zone"]:
        return main
    first, last = min(times), max(times)
    ours, theirs = ({chart["target"]: chart for chart in each["charts"]} for each in (main, other))
    charts = theirs | ours
    for target in ours.keys() & theirs.keys():
        own, more = ours[target], _columns(theirs[target])
        before = _thinned({name: column[more["time"] < first] for name, column in more.items()})
        charts[target] = {"target": target} | {
            name: [*before[name].tolist(), *own[name], *column[more["time"] > last].tolist()]
            for name, column in more.items()
        }
    spans = {}
    for name in ("incidents", "idle"):
        outside = ([start, end] for start, end in other[name] if start < first or end > last)
        spans[name] = sorted([*main[name], *outside])[-MOST_POINTS:]
    return main | spans | {"charts": [*charts.values()]}


def _columns(chart: dict[str, Any]) -> dict[str, NDArray[Any]]:
    return {name: np.array(values) for name, values in chart.items() if name != "target"}


def _thinned(columns: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """If there are too many points, keep the lowest and the highest of every four."""
    if (count := len(columns["time"])) <= MOST_POINTS:
        return columns
    fours = np.nan_to_num(columns["observed"][: count - count % 4]).reshape(-1, 4)
    extremes = 4 * np.arange(len(fours)) + [fours.argmin(axis=1), fours.argmax(axis=1)]
    kept = np.union1d(extremes, [count - 1])
    steps = np.diff(columns["steps"].cumsum()[kept], prepend=0)
    return {name: column[kept] for name, column in columns.items()} | {"steps": steps}


def _latest(connection: sqlite3.Connection, column: str, value: str) -> dict[str, Any] | None:
    query = f"SELECT data, checksum, id FROM excerpts WHERE {column} = ? ORDER BY rowid DESC"
    row = connection.execute(f"{query} LIMIT 1", (value,)).fetchone()
    return msgspec.msgpack.decode(zlib.decompress(verified(*row))) if row else None
