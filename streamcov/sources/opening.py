"""Opens the source that the `source` setting names."""

import contextlib
import io
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from importlib import import_module
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from streamcov import text
from streamcov.config.presets import without_a_clock
from streamcov.config.settings import Settings
from streamcov.config.source import SourceSettings
from streamcov.config.source_names import FEEDS, ONLY_RUN, kind_of
from streamcov.errors import UsageError
from streamcov.extras import needing
from streamcov.progress import Progress, unseen
from streamcov.records.composite import with_labels
from streamcov.records.raw import RawBatch, dense_parts
from streamcov.records.reader import ASCENDING, Numbering
from streamcov.sources import datasets
from streamcov.sources.files.follow import FollowedFile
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
    name, history = settings.source.source, settings.source.history
    if not name:
        raise UsageError("no source is given; name a file, or try dataset:sp500")
    _refuse_misplaced(settings.source, kind := kind_of(name), live)
    with _open(name, kind, settings, live, progress, stored) as source:
        if live and history and not settings.source.history_seconds:
            _opened(Path(history).expanduser()).close()  # so that a wrong path is refused at once
            source = replace(source, history=partial(_open_history, source.settings))
        yield source


@contextlib.contextmanager
def _open(
    name: str, kind: str, settings: Settings, live: bool, progress: Progress, stored: Stored
) -> Iterator[Source]:
    path = Path(name).expanduser() if kind == "path" else None
    if kind == "dataset":
        table, settings = datasets.read(name, settings)
        yield _ending(_labelled([table], settings), without_a_clock(settings), ASCENDING, stored)
    elif kind in FEEDS:
        with needing(kind):
            feed = import_module(f"streamcov.sources.feeds.{kind}")
        if live:
            refuse_sorting(settings)
            opened = feed.receiving(name, settings, stored)
        else:
            opened = feed.past(name, settings, progress)
        with opened as source:
            yield replace(source, batches=_labelled(source.batches, source.settings))
    elif live and (path is None or path.is_fifo() or path.is_char_device()):
        lines = read_lines(text.decoded(pipe_blocks(path)), settings, live=True)
        yield _endless(lines, settings, Position())
    elif live and path and settings.source.follow:
        with contextlib.closing(FollowedFile(path, settings, stored.place)) as followed:
            yield _endless(followed.batches(), settings, followed)
    else:
        with _opened(path) as file:
            settings = without_a_clock(settings)
            batches = _labelled(read_file(file, settings, progress), settings)
            with oldest_first(batches, settings, progress) as (ordered, numbering):
                yield _ending(ordered, settings, numbering, stored)


def _open_history(settings: Settings, progress: Progress) -> AbstractContextManager[Source]:
    needs = [name for route in settings.routes for name in route.clock_settings]
    if needs and settings.source.time is None:
        raise UsageError(f"history: {needs[0]} needs each row's time; set time to its column")
    path = settings.source.history or ""
    settings = replace(settings, source=replace(settings.source, source=path))
    return _open(path, "path", settings, False, progress, Stored())


def _refuse_misplaced(source: SourceSettings, kind: str, live: bool) -> None:
    """Raise for a source of no known kind, or for a setting that is for another kind."""
    if kind == "unknown":
        known = ", ".join(f"{start}…" for starts in FEEDS.values() for start in starts)
        scheme = str(source.source).partition("://")[0]  # the rest of it may hold a password
        raise UsageError(f"cannot read from {scheme}://…; a feed starts with {known}")
    if kind in FEEDS and kind != "prometheus" and not live:
        raise UsageError(ONLY_RUN)
    if (source.query is None) == (kind == "prometheus"):
        raise UsageError("query and a source prometheus://HOST:PORT go together; give both")
    if live and source.history_seconds and kind != "prometheus":
        raise UsageError("history is a duration only for Prometheus; name a file")
    if live and source.follow and kind not in ("path", "stdin"):
        raise UsageError("follow is for a file that grows; leave it out")


@contextlib.contextmanager
def open_frame(frame: pl.DataFrame, settings: Settings, is_whole: bool = True) -> Iterator[Source]:
    settings = without_a_clock(settings)
    batches = _labelled(read_frame(frame.lazy(), settings, unseen), settings)
    with oldest_first(batches, settings, unseen, is_whole) as (ordered, numbering):
        yield Source(ordered, settings, live=False, numbering=numbering)


def refuse_sorting(settings: Settings) -> None:
    if settings.source.late == "sort":
        raise UsageError("late sort needs a whole file, and these records come in turn; use skip")


def _endless(batches: Iterator[RawBatch], settings: Settings, position: Position) -> Source:
    refuse_sorting(settings)
    batches = as_they_come(_labelled(batches, settings), settings)
    return Source(batches, settings, live=True, position=position)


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
