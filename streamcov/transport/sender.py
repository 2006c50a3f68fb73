"""Sends records to a running monitor's pull+ source, one JSON object a message."""

import contextlib
import logging
import math
import time
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import zmq

from streamcov.config.run import SecuritySettings
from streamcov.errors import RunError
from streamcov.records.batch import spelling
from streamcov.records.raw import RawBatch
from streamcov.transport import sockets

log = logging.getLogger(__name__)

PATIENCE = 30  # seconds without progress


@contextlib.contextmanager
def sending(endpoint: str, security: SecuritySettings) -> Iterator[sockets.Socket]:
    """Yield a socket connected to a monitor. On exit, wait until all has been handed over."""
    stalled = RunError(f"no monitor took rows at {endpoint} for {PATIENCE} s; is one running?")
    with sockets.client(zmq.PUSH, security) as socket:
        socket.immediate, socket.sndtimeo = True, PATIENCE * 1000
        with sockets.connected(socket, endpoint) as check_refusals:
            for second in range(PATIENCE):
                if socket.poll(1000, zmq.POLLOUT):
                    break
                check_refusals()
                if not second:
                    log.info("waiting for a monitor at %s", endpoint)
            else:
                raise stalled
        try:
            yield socket
        except zmq.Again:
            raise stalled from None
        socket.linger, closing = PATIENCE * 1000, time.monotonic()
    if time.monotonic() - closing >= PATIENCE:
        raise stalled


def messages(batch: RawBatch, labels: Iterable[str]) -> Iterator[bytes]:
    """Yield each record as JSON, with the columns named in `labels` just as they are written.

    An unreadable record goes as null, so the monitor counts it and the rows stay aligned.
    """
    names = batch.names
    as_written = {spelling(label, names) for label in labels}
    columns = [batch.cells(name) if name in as_written else _values(batch, name) for name in names]
    for position in range(len(batch)):
        record = {name: column[position] for name, column in zip(names, columns, strict=True)}
        yield msgspec.json.encode(None if position in batch.unreadable else record)


def _values(batch: RawBatch, name: str) -> list[Any]:
    return [
        _as_number(cell, number) if isinstance(cell, str) and math.isfinite(number) else cell
        for cell, number in zip(batch.cells(name), batch.numbers(name).tolist(), strict=True)
    ]


def _as_number(cell: str, number: float) -> str | float:
    """Return a cell's number, or its digits if they would change: 007 or 1.10 may be a key."""
    try:
        if float(cell) != number:
            return number
    except ValueError:
        return number
    return next((plain for plain in (number, int(number)) if str(plain) == cell), cell)
