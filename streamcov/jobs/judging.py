"""The way from a source to outcomes that a live run and a backtest share."""

import itertools
import logging
import time
from collections.abc import Iterable, Iterator

from streamcov.io.batches import Table
from streamcov.io.sources import Source
from streamcov.pipeline.batch import Batch
from streamcov.pipeline.columns import require_columns
from streamcov.pipeline.design import rows_before_first
from streamcov.pipeline.errors import RunError, UsageError
from streamcov.pipeline.events import Event
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.router import Pipeline
from streamcov.views.terminal import explain_status

log = logging.getLogger(__name__)

LINES_A_MINUTE = 50


def checked_batches(source: Source, pipeline: Pipeline) -> Iterator[Batch]:
    """The source's batches, with the settings checked against its columns as early as can be.

    A file is checked at once, and a piped CSV when its header comes. In live JSON, a record
    without a column is only a bad record.
    """
    if source.live:
        return _checked_at_header(source.batches, pipeline)
    first = next(filter(len, source.batches), None)
    if first is None:
        raise UsageError(f"{source.settings.source.source} has no records")
    if len(first.unreadable) == len(first):
        name = source.settings.source.source
        raise UsageError(
            f"no record at the start of {name} can be read; row 0: {first.unreadable[0]}"
        )
    require_columns(pipeline.settings, first)
    pipeline.require_targets(first)
    return itertools.chain([first], source.batches)


def _checked_at_header(batches: Iterator[Batch], pipeline: Pipeline) -> Iterator[Batch]:
    for batch in batches:
        if isinstance(batch, Table):
            require_columns(pipeline.settings, batch)
        yield batch


def outcomes(batches: Iterable[Batch], pipeline: Pipeline) -> Iterator[Outcome]:
    """An outcome for each batch, with what a user should know of them logged."""
    notices = _Notices()
    for batch in batches:
        for outcome in pipeline.process(batch):
            for event in outcome.events:
                if event.kind == "status":
                    notices.tell(event)
            yield outcome


def explain_if_unjudged(pipeline: Pipeline) -> None:
    """For a source that has ended."""
    summaries, settings = pipeline.summaries().values(), pipeline.settings
    if 0 < pipeline.rows == sum(summary.skipped for summary in summaries):
        raise RunError(f"all {pipeline.rows} records were bad; check the columns and the transform")
    if not any(summary.judged for summary in summaries):
        warm_up = settings.monitor.min_window or settings.monitor.window
        log.warning(
            "nothing was judged: the first verdict needs %d good rows in a stream, and the most "
            "was %d; set a shorter window or min_window",
            rows_before_first(settings.model) + warm_up + 1,
            max((summary.rows - summary.skipped for summary in summaries), default=0),
        )


class _Notices:
    """Logs each skipped record up to a limit, and each stream's blindness once."""

    def __init__(self) -> None:
        self._told_blind: set[str] = set()
        self._minute, self._lines = time.monotonic(), 0

    def tell(self, event: Event) -> None:
        state = event.details["state"]
        if state == "blind" and event.stream not in self._told_blind:
            self._told_blind.add(event.stream)
        elif state == "skipped":
            if time.monotonic() - self._minute > 60:
                self._minute, self._lines = time.monotonic(), 0
            self._lines += 1
            if self._lines == LINES_A_MINUTE + 1:
                log.warning("more records are being skipped; for a minute they are only counted")
            if self._lines > LINES_A_MINUTE:
                return
        else:
            return
        log.warning("row %d (%s) %s", event.row, event.stream, explain_status(event.details))
