"""The `source` setting as batches of records."""

import contextlib
import io
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path

import polars as pl
import zmq
from msgspec import Struct
from msgspec.structs import replace

from streamcov.io import datasets, sockets, text
from streamcov.io.batches import Objects, Records
from streamcov.io.notation import Notation
from streamcov.io.progress import Progress, unseen
from streamcov.io.reading.formats import read_file
from streamcov.io.reading.lines import read_lines
from streamcov.io.reading.order import as_they_come, oldest_first
from streamcov.io.reading.tables import read_frame
from streamcov.io.source_names import kind_of
from streamcov.pipeline.errors import UsageError
from streamcov.pipeline.router import ASCENDING
from streamcov.pipeline.settings import Settings

log = logging.getLogger(__name__)

MAX_MESSAGES = 4096  # in one batch


class Source(Struct, frozen=True):
    """While a live source is idle it yields an empty batch, several times a second."""

    batches: Iterator[Records]
    settings: Settings  # with any defaults that the source supplies
    live: bool
    numbering: range = ASCENDING  # each record's row in the input, in the order of the batches


@contextlib.contextmanager
def open_source(
    settings: Settings, live: bool = True, progress: Progress = unseen
) -> Iterator[Source]:
    """With `live` off, a pipe is read as a file is: in whole blocks, and oldest first."""
    name = settings.source.source
    if not name:
        raise UsageError("no source is given; name a file, or try dataset:sp500")
    kind = kind_of(name)
    path = Path(name).expanduser() if kind == "path" else None
    if kind == "dataset":
        table, settings = datasets.read(name, settings)
        yield Source(iter([table]), settings, live=False)
    elif kind == "socket":
        if not live:
            raise UsageError(
                "a backtest needs a source that ends; give a file, or use streamcov run"
            )
        with sockets.opened(zmq.PULL if name.startswith("pull+") else zmq.SUB) as socket:
            _attach(socket, name.partition("+")[2])
            yield Source(_received(socket, settings), settings, live=True)
    elif kind == "unknown":
        raise UsageError(f"cannot read from {name!r}; a socket is pull+tcp://… or sub+tcp://…")
    elif live and (path is None or path.is_fifo() or path.is_char_device()):
        lines = read_lines(text.whole_lines(text.pipe_blocks(path)), settings, live=True)
        yield Source(as_they_come(lines, settings.source), settings, live=True)
    else:
        with _opened(path) as file:
            batches = read_file(file, settings, progress)
            with oldest_first(batches, settings.source, progress) as (ordered, numbering):
                yield Source(ordered, settings, live=False, numbering=numbering)


@contextlib.contextmanager
def open_frame(frame: pl.DataFrame, settings: Settings) -> Iterator[Source]:
    batches = read_frame(frame.lazy(), settings, unseen)
    with oldest_first(batches, settings.source, unseen) as (ordered, numbering):
        yield Source(ordered, settings, live=False, numbering=numbering)


def _opened(path: Path | None) -> io.BufferedReader:
    try:
        return path.open("rb") if path else open(0, "rb", closefd=False)
    except OSError as error:
        raise UsageError(f"cannot read {path or 'standard input'}: {error.strerror}") from None


def _attach(socket: sockets.Socket, endpoint: str) -> None:
    if socket.type == zmq.PULL:
        log.info("receiving on %s", sockets.bind(socket, endpoint))
    else:
        socket.rcvhwm = 100_000  # a publisher drops what does not fit
        socket.subscribe(b"")
        sockets.connect(socket, endpoint)


def _received(socket: sockets.Socket, settings: Settings) -> Iterator[Objects]:
    # No one message may settle the decimal mark for all the others.
    notation = Notation(replace(settings.source, decimal=settings.source.decimal or "."))
    while True:
        socket.poll(int(text.IDLE * 1000))
        yield Objects.parse(itertools.islice(sockets.waiting(socket), MAX_MESSAGES), notation)
