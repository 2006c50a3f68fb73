"""State that belongs to the run and not to a stream: paging's, and what each sink remembers.

Its table is made when it is first needed.
"""

import sqlite3
from collections.abc import Mapping

from streamcov.state.database import checksum, has_table, verified

_TABLE = """CREATE TABLE IF NOT EXISTS parts (
    name TEXT PRIMARY KEY, data BLOB NOT NULL, checksum INTEGER NOT NULL
)"""


def read(connection: sqlite3.Connection) -> dict[str, bytes]:
    if not has_table(connection, "parts"):
        return {}
    rows = connection.execute("SELECT name, data, checksum FROM parts")
    return {name: verified(data, crc, name) for name, data, crc in rows}


def write(connection: sqlite3.Connection, parts: Mapping[str, bytes]) -> None:
    if parts:
        connection.execute(_TABLE)
        rows = [(name, data, checksum(data, name)) for name, data in parts.items()]
        connection.executemany("REPLACE INTO parts VALUES (?, ?, ?)", rows)
