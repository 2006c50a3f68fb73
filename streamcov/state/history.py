"""What happened and when: the wall clock beside the events, and the events that a person reads.

Messages carry only their records' times, so that a replay gives the same ones. The table `times`
is made when it is first needed.
"""

import sqlite3
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from streamcov.core.events import EncodedEvent, topic_of
from streamcov.state.database import has_table, reading

KINDS = ("incident", "page", "status")
ALIVE_EVERY = 30.0  # seconds
_TABLE = """CREATE TABLE IF NOT EXISTS times (
    event INTEGER PRIMARY KEY, stored REAL NOT NULL, alive REAL NOT NULL
)"""  # a commit's first event and its time, and the last time that the run is known to have lived
_STATE = "json_extract(body, '$.state')"
_IS_OURS = f"({_STATE} IN ('ready', 'stopped') OR json_extract(body, '$.action') NOT NULL)"
_RECALLED = {  # how many of the latest, so that a flood of one sort does not hide another
    "kind = 'incident'": 1000,
    "kind = 'page'": 500,
    f"kind = 'status' AND {_IS_OURS}": 500,
    f"kind = 'status' AND NOT {_IS_OURS} AND {_STATE} != 'skipped'": 300,
}


class WallClock:
    def __init__(self) -> None:
        self._alive, self._has_table = time.time(), False

    @property
    def is_due(self) -> bool:
        return self._has_table and time.time() > self._alive + ALIVE_EVERY

    def note(
        self, connection: sqlite3.Connection, first: int, events: Sequence[EncodedEvent]
    ) -> None:
        """Note the time of a commit, whose events have ids from `first` on."""
        now, is_due = time.time(), self.is_due
        if any(event.kind in KINDS for event in events):
            if not self._has_table:
                connection.execute(_TABLE)
            connection.execute("REPLACE INTO times VALUES (?, ?, ?)", (first, now, now))
            self._has_table = True
        if is_due:
            last = "event = (SELECT max(event) FROM times)"
            connection.execute(f"UPDATE times SET alive = ? WHERE {last}", (now,))
            self._alive = now
            self._trim(connection)

    def _trim(self, connection: sqlite3.Connection) -> None:
        """Drop the times of the events that retention has dropped."""
        firsts = (f"SELECT min(id) AS id FROM events WHERE kind = '{kind}'" for kind in KINDS)
        oldest = f"SELECT min(id) FROM ({' UNION '.join(firsts)})"
        needed = f"SELECT max(event) FROM times WHERE event <= ({oldest})"
        connection.execute(f"DELETE FROM times WHERE event < ({needed})")


def recent_history(path: Path) -> list[dict[str, Any]]:
    """Return the latest incidents, pages and statuses, oldest first."""
    parts = (
        f"SELECT * FROM (SELECT id, body FROM events WHERE {where} ORDER BY id DESC LIMIT {most})"
        for where, most in _RECALLED.items()
    )
    return _timed(path, " UNION ALL ".join(parts), ())


def history_of(path: Path, name: str, stream: str | None) -> list[dict[str, Any]]:
    """Return the events that mention an id. Giving its stream makes the search much faster."""
    column, values = "kind", KINDS
    if stream is not None:
        column, values = "topic", tuple(topic_of(kind, stream) for kind in KINDS)  # type: ignore[assignment]
    where = f"{column} IN (?, ?, ?) AND instr(body, ?)"
    query = f"SELECT id, body FROM events WHERE {where} LIMIT 100"
    return _timed(path, query, (*values, f'"{name}"'))


def _timed(path: Path, query: str, values: Sequence[str]) -> list[dict[str, Any]]:
    """Add when each event was `stored`, and to a start when the run was last `alive` before it."""
    with reading(path) as connection:
        times = "NULL, NULL"
        if has_table(connection, "times"):
            last = "(SELECT {} FROM times WHERE event {} e.id ORDER BY event DESC LIMIT 1)"
            times = f"{last.format('stored', '<=')}, {last.format('alive', '<')}"
        rows = connection.execute(f"SELECT body, {times} FROM ({query}) AS e ORDER BY id", values)
        events = [(msgspec.json.decode(body), stored, alive) for body, stored, alive in rows]
    return [
        event | {"stored": stored} | ({"alive": alive} if event["state"] == "ready" else {})
        for event, stored, alive in events
    ]
