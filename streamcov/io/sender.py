"""Sends records to a running monitor's pull+ source, one JSON object a message."""

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any

import msgspec
import zmq

from streamcov.io import sockets
from streamcov.io.batches import Objects
from streamcov.pipeline.batch import Batch
from streamcov.pipeline.errors import RunError

log = logging.getLogger(__name__)

PATIENCE = 30  # seconds without progress


@contextlib.contextmanager
def sending(endpoint: str) -> Iterator[sockets.Socket]:
    """A socket with a monitor at its other end. Leaving waits until all has been handed over."""
    stalled = RunError(f"no monitor took rows at {endpoint} for {PATIENCE} s; is one running?")
    with sockets.opened(zmq.PUSH) as socket:
        socket.immediate, socket.sndtimeo = True, PATIENCE * 1000
        sockets.connect(socket, endpoint)
        if not socket.poll(1000, zmq.POLLOUT):
            log.info("waiting for a monitor at %s", endpoint)
        try:
            yield socket
        except zmq.Again:
            raise stalled from None
        socket.linger, closing = PATIENCE * 1000, time.monotonic()
    if time.monotonic() - closing >= PATIENCE:
        raise stalled


def messages(batch: Batch) -> Iterator[bytes]:
    """An unreadable record goes as null, so the monitor counts it and the rows stay aligned."""
    records = batch.records if isinstance(batch, Objects) else _as_objects(batch)
    for position, record in enumerate(records):
        yield msgspec.json.encode(None if position in batch.unreadable else record)


def _as_objects(batch: Batch) -> list[dict[str, Any]]:
    columns = [map(_typed, batch.cells(name)) for name in batch.names]
    return [dict(zip(batch.names, row, strict=True)) for row in zip(*columns, strict=True)]


def _typed(cell: str | None) -> str | float | None:
    """A number only if it would be written back the same, since 007 or 1.10 may be a key."""
    try:
        number: float = msgspec.json.decode(cell or "", type=int | float)
    except msgspec.DecodeError:
        return cell
    return number if str(number) == cell else cell
