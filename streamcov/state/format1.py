"""Reads format 1 of the store and of Spark's shards, in which a snapshot was one struct.

It makes version 1 of each stage's part, from which the stage's own `upgrade` goes on. So it spells
out their bytes, and takes no layout from the stages.
"""

import itertools
import json
import sqlite3
import struct
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from streamcov.config.model import ModelSettings
from streamcov.config.settings import Settings
from streamcov.core.block import Block
from streamcov.core.events import topic_of
from streamcov.core.snapshots import Part, Snapshot
from streamcov.core.stage import ignoring_overflow
from streamcov.engine import saved
from streamcov.engine.monitors import SavedWindow
from streamcov.prepare.transform import transformed
from streamcov.records.labels import ListedCells
from streamcov.state.database import verified

_RECOVERY = 10
_Fields = dict[str, bytes]


class OldIncidents(Struct, frozen=True):
    is_open: bool
    count: int
    recent: list[tuple[int, int, float]]  # the last alerts: verdict number, row and cost
    closed_at: int
    first_row: int
    alerts: int
    worst: float


class OldSnapshot(Struct, frozen=True):
    latest: tuple[int | None, Any]  # row and time
    verdict: tuple[float, float]  # the last cost and threshold
    counts: dict[str, int]
    past: list[list[float]] | None  # the raw rows that the next transform and lags need
    monitor: bytes
    scale: list[float] | None
    unscaled: bytes
    since_blind: int
    incidents: OldIncidents
    flat: tuple[int, ...] = ()


class Arrivals(Struct, frozen=True, array_like=True):
    """One batch's records of a stream. Bad ones are only counted, unless they keep a place."""

    rows: bytes  # little-endian int64
    values: bytes
    bad: int
    latest: tuple[int | None, Any]


def run_of(old: dict[str, Any]) -> dict[str, Any]:
    position = {"targets": old["targets"], "records": old["rows"], "fingerprint": old["trail"]}
    return {"series": old["series"], "settings": old["settings"], "position": position, "sinks": {}}


def stored_streams(
    connection: sqlite3.Connection,
) -> Iterator[tuple[str, OldSnapshot, list[Arrivals], bool]]:
    """Yield each stream's name, its snapshot, its own journal, and whether it was silent."""
    for number, name, data, crc in connection.execute("SELECT * FROM streams ORDER BY id"):
        old, journal = _decoded(data, crc, str(name), OldSnapshot), [*_journal(connection, number)]
        yield str(name), old, journal, _was_silent(connection, str(name))


def _decoded(data: object, expected: object, label: str, kind: type) -> Any:
    return msgspec.msgpack.decode(verified(data, expected, label), type=kind)


def _journal(connection: sqlite3.Connection, stream: int) -> Iterator[Arrivals]:
    query = "SELECT place, data, checksum FROM arrivals WHERE stream = ? ORDER BY place"
    for place, data, expected in connection.execute(query, (stream,)):
        yield _decoded(data, expected, f"{stream}/{place}", Arrivals)


def records_of(
    journal: list[Arrivals], key: int, targets: int, model: ModelSettings
) -> tuple[Block, ListedCells]:
    """Return a journal's records and times. Those that were only counted go last."""
    (last_row, label), bad = journal[-1].latest, sum(entry.bad for entry in journal)
    rows = np.frombuffer(b"".join(entry.rows for entry in journal), "<i8")
    values = np.frombuffer(b"".join(entry.values for entry in journal), "<f8")
    width = targets and targets + len(model.features)
    values = np.vstack([values.reshape(len(rows), width), np.full((bad, width), np.nan)])
    row = np.concatenate([rows, np.full(bad, last_row, np.int64)])
    block = Block.of(values, targets, np.full(len(row), key), row)
    return block.replace(ready=block.position < len(rows)), ListedCells([label] * len(block))


def _was_silent(connection: sqlite3.Connection, stream: str) -> bool:
    """Return whether a stream was silent, which format 1 kept only in its status messages."""
    query = "SELECT body FROM events WHERE topic = ? ORDER BY seq DESC"
    bodies = connection.execute(query, (topic_of("status", stream),))
    states = (json.loads(body)["state"] for (body,) in bodies)
    return next((state for state in states if state not in ("ready", "stopped")), "") == "silent"


def upgraded(old: OldSnapshot, settings: Settings, targets: int) -> Snapshot:
    """Convert a format 1 snapshot. `targets` is 0 if all records were bad and none was chosen."""
    kind = saved.COMMITTEE if settings.monitor.is_committee else saved.MONITOR
    monitor: Any = kind.decode(old.monitor)
    parts: dict[str, Any] = {
        "activity": _activity(old),
        "incidents": _incidents(old),
        "blindness": {
            "recovering": _integers(max(_RECOVERY - old.since_blind, 0)),
            "verdicts": _integers(old.counts["judged"]),
        },
        "counts": _counts(old, monitor.histogram, monitor.recent),
        **_pasts(old, settings, targets),
    }
    is_measuring = settings.model.scale == "auto" and old.scale is None
    if targets and settings.model.scale == "auto":
        parts["scale"] = _scale(old, settings, targets)
    members = getattr(monitor, "members", [monitor])
    if members[0].shapes and not is_measuring:  # until then its rows were not scaled
        windows = [_windows(member, settings, targets) for member in members]
        turn = getattr(monitor, "turn", 0)
        parts["detector"] = {"windows": windows, "alpha": members[0].alpha, "turn": turn}
    return {name: Part(1, msgspec.msgpack.encode(fields)) for name, fields in parts.items()}


def _activity(old: OldSnapshot) -> _Fields:
    row, label = old.latest
    seen, label = bytes([row is not None]), msgspec.msgpack.encode(label)
    return {"seen": seen, "row": _integers(row or 0), "label": label}


def _incidents(old: OldSnapshot) -> _Fields:
    was = old.incidents
    last_alert = was.recent[-1][0] if was.recent else 0
    progress = old.counts["judged"], len(was.recent), last_alert, was.closed_at + 1, was.is_open
    return {
        "progress": _integers(progress),
        "latest": struct.pack("<qqd", was.first_row, was.alerts, was.worst),
        "recent": b"".join(itertools.starmap(struct.Struct("<qqd").pack, was.recent)),
    }


def _counts(old: OldSnapshot, histogram: list[int], recent: list[int]) -> _Fields:
    counts = [old.counts[name] for name in ("rows", "alerts", "blind", "skipped")]
    states = old.incidents.is_open, old.since_blind < _RECOVERY
    return {
        "totals": struct.pack("<5q2d2?", *counts, old.incidents.count, *old.verdict, *states),
        "histogram": _integers(histogram),
        "lately": _integers(np.bincount(np.array(recent, int))),
        "recent": np.array(recent, "<u2").tobytes(),
        "judged": _integers(sum(histogram)),
    }


@ignoring_overflow
def _pasts(old: OldSnapshot, settings: Settings, targets: int) -> dict[str, _Fields]:
    parts, model, rows = {}, settings.model, np.array(old.past or [], "<f8")
    if len(rows) and model.transform != "none":
        parts["transform"] = {"rows": rows[-1].tobytes(), "seen": _integers(1)}
        rows = transformed(rows[:-1], rows[1:], model.transform)
    if len(rows) and model.reach:
        parts["lags"] = {"rows": rows[:, :targets].tobytes(), "seen": _integers(len(rows))}
    return parts


def _scale(old: OldSnapshot, settings: Settings, targets: int) -> _Fields:
    features = settings.model.shared + len(settings.model.offsets) * targets
    if old.scale is None:
        seen = len(old.unscaled) // (8 * (features + targets))
        return {"held": old.unscaled, "seen": _integers(seen)}
    return {
        "scale": np.array(old.scale, "<f8").tobytes(),
        "flat": bytes(column in old.flat for column in range(features)),
        "seen": _integers(settings.monitor.warm_up),
    }


def _windows(member: saved.SavedMonitor, settings: Settings, targets: int) -> list[SavedWindow]:
    """Return each fit's window. Separate fits were one matrix, with a block for each target."""
    if not settings.model.is_separate:
        return [SavedWindow(member.rows, member.rebuilt)]
    ones = int(settings.monitor.intercept)
    width = ones + settings.model.width(targets)
    rows = np.frombuffer(member.rows, "<f8").reshape(-1, targets, targets * width + 1)
    own = (rows[:, j, [*range(j * width + ones, (j + 1) * width), -1]] for j in range(targets))
    return [SavedWindow(fit.tobytes(), member.rebuilt) for fit in own]


def _integers(values: ArrayLike) -> bytes:
    return np.array(values, "<i8").tobytes()
