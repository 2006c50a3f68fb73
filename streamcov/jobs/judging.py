"""The way from a source to results that a live run and a backtest share."""

from collections.abc import Iterable, Iterator

from streamcov.overlap import overlapped
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.results import BatchResult
from streamcov.records.raw import RawBatch
from streamcov.records.reader import Reader

MAX_WORK = 50_000_000  # rows × window × fits in one step, so that a signal never waits long


def results(
    batches: Iterable[RawBatch], reader: Reader, pipeline: Pipeline, live: bool
) -> Iterator[BatchResult]:
    """A result's failure is raised once the caller has dealt with that result."""
    parsed = (reader.read(part) for batch in batches for part in _parts(batch, reader))
    for result in (map if live else overlapped)(pipeline.process, parsed):
        yield result
        if result.failure:
            raise result.failure


def _parts(batch: RawBatch, reader: Reader) -> Iterator[RawBatch]:
    settings = reader.settings
    fits = max(len(reader.targets), 1) if settings.model.is_separate else 1
    step = 1 + MAX_WORK // (settings.monitor.rows * fits)
    if len(batch) <= step:
        yield batch
    else:
        yield from (batch.part(start, start + step) for start in range(0, len(batch), step))
