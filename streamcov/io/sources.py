"""The `source` setting as batches of records."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

import polars as pl
from msgspec import Struct

from streamcov.extras import needing
from streamcov.io import datasets, text
from streamcov.io.batches import Objects, Records
from streamcov.io.feeds import zeromq
from streamcov.io.feeds.receipts import Receipts
from streamcov.io.progress import Progress, unseen
from streamcov.io.reading.formats import read_file
from streamcov.io.reading.lines import read_lines
from streamcov.io.reading.order import as_they_come, oldest_first
from streamcov.io.reading.tables import read_frame
from streamcov.io.source_names import FEEDS, ONLY_RUN, kind_of
from streamcov.pipeline.errors import UsageError
from streamcov.pipeline.router import ASCENDING
from streamcov.pipeline.settings import Settings


class Source(Struct, frozen=True):
    """While a live source is idle it yields an empty batch, several times a second."""

    batches: Iterator[Records]
    settings: Settings  # with any defaults that the source supplies
    live: bool
    numbering: range = ASCENDING  # each record's row in the input, in the order of the batches


@contextlib.contextmanager
def open_source(
    settings: Settings,
    live: bool = True,
    progress: Progress = unseen,
    receipts: Receipts | None = None,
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
    elif kind in FEEDS:
        if not live:
            raise UsageError(ONLY_RUN)
        with _open_feed(name, settings, receipts) as received:
            yield Source(received, settings, live=True)
    elif kind == "unknown":
        raise UsageError(  # the rest of it may hold a password
            f"cannot read from {name.partition('://')[0]}://…; a socket is pull+tcp://…, "
            "sub+tcp://…, mqtt://…, mqtts://…, ws://… or wss://…"
        )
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


def _open_feed(
    name: str, settings: Settings, receipts: Receipts | None
) -> contextlib.AbstractContextManager[Iterator[Objects]]:
    match kind_of(name):
        case "mqtt":
            with needing("mqtt"):
                from streamcov.io.feeds import mqtt
            return mqtt.receiving(name, settings, receipts)
        case "websocket":
            with needing("websocket"):
                from streamcov.io.feeds import websocket
            return websocket.receiving(name, settings)
    return zeromq.receiving(name, settings)
