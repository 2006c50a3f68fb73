"""The `source` setting as batches of records."""

import contextlib
import itertools
import logging
import re
from collections.abc import Iterator
from pathlib import Path

import zmq
from msgspec import Struct

from streamcov.io import csv_records, datasets, sockets, text
from streamcov.io.batches import NOTHING, Objects
from streamcov.io.source_names import kind_of
from streamcov.pipeline.batch import Batch
from streamcov.pipeline.errors import UsageError
from streamcov.pipeline.settings import Settings

log = logging.getLogger(__name__)

MAX_MESSAGES = 4096  # in one batch


class Source(Struct, frozen=True):
    """While a live source is idle it yields an empty batch, several times a second."""

    batches: Iterator[Batch]
    settings: Settings  # with any defaults that the source supplies
    live: bool


@contextlib.contextmanager
def open_source(settings: Settings) -> Iterator[Source]:
    name = settings.source.source
    if not name:
        raise UsageError("no source is given; name a file, or try dataset:sp500")
    kind = kind_of(name)
    if kind == "dataset":
        table, settings = datasets.read(name, settings)
        yield Source(iter([table]), settings, live=False)
    elif kind == "socket":
        with sockets.opened(zmq.PULL if name.startswith("pull+") else zmq.SUB) as socket:
            _attach(socket, name.partition("+")[2])
            yield Source(_received(socket), settings, live=True)
    elif kind == "unknown":
        raise UsageError(f"cannot read from {name!r}; a socket is pull+tcp://… or sub+tcp://…")
    else:
        path = None if kind == "stdin" else _readable(Path(name).expanduser())
        live = path is None or not path.is_file()
        blocks = text.pipe_blocks(path) if path is None or live else text.file_blocks(path)
        yield Source(_parsed(text.whole_lines(blocks), name), settings, live)


def _readable(path: Path) -> Path:
    try:
        if not path.is_fifo():  # opening one would wait for its writer
            path.open("rb").close()
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    return path


def _parsed(texts: Iterator[str], name: str) -> Iterator[Batch]:
    """JSON Lines if the name or the first line says so, and otherwise CSV with a header."""
    for first in texts:
        if first := first.lstrip():
            break
        yield NOTHING
    else:
        return
    if name.lower().endswith((".jsonl", ".ndjson")) or re.match(r"\{|\[\s*[{\]]", first):
        for lines in itertools.chain([first], texts):
            yield Objects.parse(line for line in lines.split("\n") if line.strip())
    else:
        header, _, rest = first.partition("\n")
        yield from csv_records.tables(csv_records.header(header), itertools.chain([rest], texts))


def _attach(socket: sockets.Socket, endpoint: str) -> None:
    if socket.type == zmq.PULL:
        log.info("receiving on %s", sockets.bind(socket, endpoint))
    else:
        socket.rcvhwm = 100_000  # a publisher drops what does not fit
        socket.subscribe(b"")
        sockets.connect(socket, endpoint)


def _received(socket: sockets.Socket) -> Iterator[Batch]:
    while True:
        socket.poll(int(text.IDLE * 1000))
        yield Objects.parse(itertools.islice(sockets.waiting(socket), MAX_MESSAGES))
