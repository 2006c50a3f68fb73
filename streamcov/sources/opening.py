"""Opens the source that the `source` setting names."""

import contextlib
import io
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from streamcov import text
from streamcov.config.presets import without_a_clock
from streamcov.config.settings import Settings
from streamcov.config.source_names import FEEDS, ONLY_RUN, kind_of
from streamcov.errors import UsageError
from streamcov.extras import needing
from streamcov.progress import Progress, unseen
from streamcov.records.composite import with_labels
from streamcov.records.raw import RawBatch, dense_parts
from streamcov.records.reader import ASCENDING, Numbering
from streamcov.sources import datasets
from streamcov.sources.files.formats import read_file
from streamcov.sources.files.lines import read_lines
from streamcov.sources.files.order import as_they_come, oldest_first
from streamcov.sources.files.position import FilePosition
from streamcov.sources.files.tables import read_frame
from streamcov.sources.pipes import pipe_blocks
from streamcov.sources.source import Position, Source, Stored


@contextlib.contextmanager
def open_source(
    settings: Settings,
    live: bool = True,
    progress: Progress = unseen,
    stored: Stored = Stored(),  # noqa: B008
) -> Iterator[Source]:
    """Open the source. With `live` off, a pipe is read as a file is: in blocks, oldest first."""
    name = settings.source.source
    if not name:
        raise UsageError("no source is given; name a file, or try dataset:sp500")
    kind = kind_of(name)
    path = Path(name).expanduser() if kind == "path" else None
    if kind == "dataset":
        table, settings = datasets.read(name, settings)
        yield _ending(_labelled([table], settings), without_a_clock(settings), ASCENDING, stored)
    elif kind in FEEDS:
        if not live:
            raise UsageError(ONLY_RUN)
        refuse_sorting(settings)
        with needing(kind):
            feed = import_module(f"streamcov.sources.feeds.{kind}")
        with feed.receiving(name, settings, stored) as source:
            yield replace(source, batches=_labelled(source.batches, settings))
    elif kind == "unknown":
        known = ", ".join(f"{start}…" for starts in FEEDS.values() for start in starts)
        raise UsageError(  # the rest of it may hold a password
            f"cannot read from {name.partition('://')[0]}://…; a feed starts with {known}"
        )
    elif live and (path is None or path.is_fifo() or path.is_char_device()):
        refuse_sorting(settings)
        lines = read_lines(text.decoded(pipe_blocks(path)), settings, live=True)
        yield Source(as_they_come(_labelled(lines, settings), settings), settings, live=True)
    else:
        with _opened(path) as file:
            settings = without_a_clock(settings)
            batches = _labelled(read_file(file, settings, progress), settings)
            with oldest_first(batches, settings, progress) as (ordered, numbering):
                yield _ending(ordered, settings, numbering, stored)


@contextlib.contextmanager
def open_frame(frame: pl.DataFrame, settings: Settings, is_whole: bool = True) -> Iterator[Source]:
    settings = without_a_clock(settings)
    batches = _labelled(read_frame(frame.lazy(), settings, unseen), settings)
    with oldest_first(batches, settings, unseen, is_whole) as (ordered, numbering):
        yield Source(ordered, settings, live=False, numbering=numbering)


def refuse_sorting(settings: Settings) -> None:
    if settings.source.late == "sort":
        raise UsageError("late sort needs a whole file, and these records come in turn; use skip")


def _ending(
    batches: Iterator[RawBatch], settings: Settings, numbering: Numbering, stored: Stored
) -> Source:
    """Return a source that ends. It keeps checksums only if there is a store to need them."""
    position = FilePosition(int(numbering[0]), settings.source) if stored.session else Position()
    return Source(batches, settings, False, numbering, position)


def _labelled(batches: Iterable[RawBatch], settings: Settings) -> Iterator[RawBatch]:
    return (with_labels(part, settings.source) for batch in batches for part in dense_parts(batch))


def _opened(path: Path | None) -> io.BufferedReader:
    try:
        return path.open("rb") if path else open(0, "rb", closefd=False)
    except OSError as error:
        raise UsageError(f"cannot read {path or 'standard input'}: {error.strerror}") from None
