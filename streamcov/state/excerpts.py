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

from streamcov.state.database import checksum, has_table, reading, verified

SHARE = 0.2  # of `retention_mb`, at most
MOST_POINTS = 1200  # in a chart that is joined from several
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

    def load(self, connection: sqlite3.Connection) -> None:
        if has_table(connection, "excerpts"):
            self.size = connection.execute("SELECT total(length(data)) FROM excerpts").fetchone()[0]

    def write(self, connection: sqlite3.Connection, excerpts: Sequence[Excerpt]) -> None:
        """Store excerpts. Each keeps what an earlier one had from before its own first reading."""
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
    times = [time for chart in main["charts"] for time in chart["time"]]
    if not (other and times and other["zone"] == main["zone"]):
        return main if times or not other else other
    first, last = min(times), max(times)
    ours, theirs = ({chart["target"]: chart for chart in each["charts"]} for each in (main, other))
    charts = theirs | ours
    for target in ours.keys() & theirs.keys():
        own, more = ours[target], theirs[target]
        before = [at for at, time in enumerate(more["time"]) if time < first]
        before = before[:: 1 + len(before) // MOST_POINTS]
        after = [at for at, time in enumerate(more["time"]) if time > last]
        charts[target] = {"target": target} | {
            name: [
                *map(more[name].__getitem__, before),
                *own[name],
                *map(more[name].__getitem__, after),
            ]
            for name in own.keys() - {"target"}
        }
    spans = {
        name: sorted([*main[name], *([a, b] for a, b in other[name] if a < first or b > last)])
        for name in ("incidents", "idle")
    }
    return main | spans | {"charts": [*charts.values()]}


def _latest(connection: sqlite3.Connection, column: str, value: str) -> dict[str, Any] | None:
    query = (
        f"SELECT id, data, checksum FROM excerpts WHERE {column} = ? ORDER BY rowid DESC LIMIT 1"
    )
    if not (row := connection.execute(query, (value,)).fetchone()):
        return None
    return dict(msgspec.msgpack.decode(zlib.decompress(verified(row[1], row[2], row[0]))))
