"""The `source` setting as batches of records."""

import contextlib
import io
from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl
from msgspec import Struct

from streamcov import text
from streamcov.config.presets import without_a_clock
from streamcov.config.settings import Settings
from streamcov.config.source_names import FEEDS, ONLY_RUN, kind_of
from streamcov.errors import UsageError
from streamcov.extras import needing
from streamcov.progress import Progress, unseen
from streamcov.records.composite import with_labels
from streamcov.records.raw import RawBatch, dense_parts
from streamcov.records.reader import ASCENDING
from streamcov.sources import datasets
from streamcov.sources.feeds import zeromq
from streamcov.sources.files.formats import read_file
from streamcov.sources.files.lines import read_lines
from streamcov.sources.files.order import as_they_come, oldest_first
from streamcov.sources.files.tables import read_frame
from streamcov.sources.pipes import pipe_blocks
from streamcov.state.receipts import Receipts


class Source(Struct, frozen=True):
    """While a live source is idle it yields an empty batch, several times a second."""

    batches: Iterator[RawBatch]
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
        yield Source(_labelled([table], settings), without_a_clock(settings), live=False)
    elif kind in FEEDS:
        if not live:
            raise UsageError(ONLY_RUN)
        with _open_feed(name, settings, receipts or Receipts()) as received:
            yield Source(_labelled(received, settings), settings, live=True)
    elif kind == "unknown":
        raise UsageError(  # the rest of it may hold a password
            f"cannot read from {name.partition('://')[0]}://…; a socket is pull+tcp://…, "
            "sub+tcp://…, mqtt://…, mqtts://…, ws://… or wss://…"
        )
    elif live and (path is None or path.is_fifo() or path.is_char_device()):
        lines = read_lines(text.decoded(pipe_blocks(path)), settings, live=True)
        yield Source(as_they_come(_labelled(lines, settings), settings), settings, live=True)
    else:
        with _opened(path) as file:
            settings = without_a_clock(settings)
            batches = _labelled(read_file(file, settings, progress), settings)
            with oldest_first(batches, settings, progress) as (ordered, numbering):
                yield Source(ordered, settings, live=False, numbering=numbering)


@contextlib.contextmanager
def open_frame(frame: pl.DataFrame, settings: Settings) -> Iterator[Source]:
    settings = without_a_clock(settings)
    batches = _labelled(read_frame(frame.lazy(), settings, unseen), settings)
    with oldest_first(batches, settings, unseen) as (ordered, numbering):
        yield Source(ordered, settings, live=False, numbering=numbering)


def _labelled(batches: Iterable[RawBatch], settings: Settings) -> Iterator[RawBatch]:
    return (with_labels(part, settings.source) for batch in batches for part in dense_parts(batch))


def _opened(path: Path | None) -> io.BufferedReader:
    try:
        return path.open("rb") if path else open(0, "rb", closefd=False)
    except OSError as error:
        raise UsageError(f"cannot read {path or 'standard input'}: {error.strerror}") from None


def _open_feed(
    name: str, settings: Settings, receipts: Receipts
) -> contextlib.AbstractContextManager[Iterator[RawBatch]]:
    match kind_of(name):
        case "mqtt":
            with needing("mqtt"):
                from streamcov.sources.feeds import mqtt
            return mqtt.receiving(name, settings, receipts)
        case "websocket":
            with needing("websocket"):
                from streamcov.sources.feeds import websocket
            return websocket.receiving(name, settings, receipts)
    return zeromq.receiving(name, settings)
