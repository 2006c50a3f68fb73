"""Reads a store's events, and the notifications that its receivers refused."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from streamcov.state import database, run_parts
from streamcov.state.events import stored_events


def events(
    store: Path, topics: Sequence[str], since: str | None, until: str | None
) -> Iterator[dict[str, Any]]:
    messages = map(json.loads, stored_events(store, tuple(topics)))
    if since is None and until is None:
        return messages
    from streamcov.views.event_times import between, instant

    with database.reading(store) as connection:
        row = connection.execute("SELECT data, checksum FROM run").fetchone()
        settings = json.loads(database.verified(*row))["settings"] if row else {}
    zone = settings.get("timezone", "UTC")
    first = -math.inf if since is None else instant("--since", since, zone)
    last = math.inf if until is None else instant("--until", until, zone)
    return between(messages, first, last, zone)


def refused(store: Path) -> Iterator[dict[str, Any]]:
    """Yield each notification that was set aside, with the receiver's words."""
    from streamcov.sinks.notify.notifier import NAME, Memory

    with database.reading(store) as connection:
        parts = run_parts.read(connection)
    for name in filter(lambda name: name.startswith(NAME), parts):
        memory = msgspec.msgpack.decode(parts[name], type=Memory)
        yield from msgspec.to_builtins([*memory.refusals.values()])
