"""The file itself: its tables, opening it without harm, and its failures in plain words."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from streamcov.errors import RunError, UsageError

APPLICATION_ID = int.from_bytes(b"scov")
VERSION = 2
_STATE_TABLES = (
    """CREATE TABLE streams (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, records INTEGER NOT NULL, data BLOB NOT NULL,
    checksum INTEGER NOT NULL
)""",
    """CREATE TABLE journal (
    stop INTEGER PRIMARY KEY, data BLOB NOT NULL, checksum INTEGER NOT NULL
)""",
)
_SCHEMA = f"""
PRAGMA page_size = 8192;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE run (id INTEGER PRIMARY KEY, data BLOB NOT NULL, checksum INTEGER NOT NULL);
{";".join(_STATE_TABLES)};
CREATE TABLE receipts (
    id INTEGER PRIMARY KEY, packet INTEGER NOT NULL, payload INTEGER NOT NULL,
    checksum INTEGER NOT NULL
);
CREATE TABLE topics (
    topic TEXT PRIMARY KEY, seq INTEGER NOT NULL, checksum INTEGER NOT NULL
) WITHOUT ROWID;
CREATE TABLE events (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, topic TEXT NOT NULL, seq INTEGER NOT NULL,
    body TEXT NOT NULL, checksum INTEGER NOT NULL, UNIQUE (topic, seq)
);
CREATE INDEX events_by_kind ON events (kind, id);
PRAGMA journal_mode = WAL;
"""
_MAX_LOG = 16_000_000  # bytes that the write-ahead log shrinks back to


class DamageError(Exception):
    """Something in the file is not as it was written."""


@contextlib.contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Open a connection that cannot change the file, and that a writer does not hold up."""
    if not path.is_file() or is_new(path):
        raise UsageError(f"there is no store at {path}")
    with explained(path, "read"), _read_only(path) as connection:
        if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise UsageError(f"{path} is not a streamcov store; name another file")
        if (version := version_of(connection)) > VERSION:
            raise UsageError(
                f"{path} was made by a newer streamcov, in format {version}; "
                f"this one reads up to format {VERSION}, so upgrade it"
            )
        yield connection


@contextlib.contextmanager
def _read_only(path: Path) -> Iterator[sqlite3.Connection]:
    """Connect read-only. SQLite needs a log index, so an unwritable folder may need a copy."""
    log, mode = _beside(path, "wal"), "ro"
    with contextlib.ExitStack() as stack:
        if not (_beside(path, "shm").exists() and log.exists()) and not _is_writable(log.parent):
            if log.exists() and log.stat().st_size:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                path = Path(shutil.copyfile(path, folder / "copy"))
                shutil.copyfile(log, _beside(path, "wal"))
            else:
                mode = "ro&immutable=1"
        yield stack.enter_context(contextlib.closing(_connect(path, mode)))


def _is_writable(folder: Path) -> bool:
    return os.access(folder, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


@contextlib.contextmanager
def checking_integrity(path: Path) -> Iterator[None]:
    """Run SQLite's integrity check on another core during the block. Its error comes first."""

    def check() -> None:
        with reading(path) as connection:
            if (finding := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise DamageError(finding.splitlines()[-1])

    with ThreadPoolExecutor(1) as pool:
        checked = pool.submit(check)
        try:
            yield
        finally:
            checked.result()


def writing(path: Path) -> sqlite3.Connection:
    """Open the store to write, creating it if new. Each commit is on disk before it returns."""
    if is_new(path):
        _create(path)
    connection = _connect(path, "rw")
    connection.execute("PRAGMA journal_mode = WAL")  # a backup does not keep this
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA fullfsync = ON")  # on macOS, fsync stops at the drive's cache
    connection.execute("PRAGMA wal_autocheckpoint = 1500")  # pages; they fit in _MAX_LOG
    connection.execute(f"PRAGMA journal_size_limit = {_MAX_LOG}")
    return connection


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def has_table(connection: sqlite3.Connection, name: str) -> bool:
    query = "SELECT 1 FROM sqlite_master WHERE name = ?"
    return bool(connection.execute(query, (name,)).fetchone())


def migrate(connection: sqlite3.Connection) -> None:
    """Replace format 1's state tables by empty ones, which the same transaction must fill."""
    dropping = "DROP TABLE streams", "DROP TABLE arrivals"
    for statement in (*dropping, *_STATE_TABLES, f"PRAGMA user_version = {VERSION}"):
        connection.execute(statement)


def is_new(path: Path) -> bool:
    if path.is_file():
        if not path.stat().st_size:  # SQLite would take it for a new database
            raise _damaged(path, "it is empty")
        return False
    if path.exists() or not path.parent.is_dir():
        why = "it is not a file" if path.exists() else f"there is no folder {path.parent}"
        raise UsageError(f"cannot keep a store at {path}: {why}")
    return True


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold SQLite's lock on a second, empty file. The system frees it if the process dies."""
    with explained(path, "lock"):
        lock = _connect(_beside(path, "lock"), "rwc")
    with contextlib.closing(lock):
        with explained(path, "lock"):
            lock.executescript("PRAGMA busy_timeout = 1000; PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        yield


def checksum(data: bytes, label: str = "") -> int:
    return zlib.crc32(data, zlib.crc32(label.encode()))


def verified(data: object, expected: object, label: str = "") -> bytes:
    if not isinstance(data, bytes) or checksum(data, label) != expected:
        raise DamageError("a checksum does not match")
    return data


@contextlib.contextmanager
def explained(path: Path, action: str) -> Iterator[None]:
    try:
        yield
    except DamageError as error:
        raise _damaged(path, error) from None
    except (sqlite3.Error, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise RunError(
                f"{path} is in use by another process; stop that, or name another store"
            ) from None
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise RunError(
                f"cannot {action} {path}: {error}; free some space on its disk. "
                "The store has all that was published, and the same command resumes from it"
            ) from None
        if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
            raise RunError(
                f"cannot {action} {path}: {error}; check the permissions of it and its folder"
            ) from None
        raise _damaged(path, error) from None


def _damaged(path: Path, why: object) -> RunError:
    return RunError(
        f"{path} is damaged, or is not a store ({why}); it is left as it is. "
        "Restore a backup, or name another store"
    )


def _create(path: Path) -> None:
    """Create a store under another name and rename it, so a kill leaves a whole one or none."""
    draft = _beside(path, "creating")
    # A deleted store's log must not be applied to this one.
    for name in ("wal", "shm", "creating", "creating-wal", "creating-shm"):
        _beside(path, name).unlink(missing_ok=True)
    with contextlib.closing(_connect(draft, "rwc")) as connection:
        connection.executescript(f"PRAGMA journal_mode = MEMORY; {_SCHEMA}")
    draft.replace(path.resolve())


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def _beside(path: Path, suffix: str) -> Path:
    return Path(f"{path.resolve()}-{suffix}")
