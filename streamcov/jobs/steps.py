"""A source's batches, parsed in the steps that a live run and a backtest judge them in."""

from collections.abc import Iterable, Iterator

from streamcov.records.parsed import ParsedBatch
from streamcov.records.raw import RawBatch
from streamcov.records.reader import Reader

MAX_WORK = 50_000_000  # rows × window × fits in one step, so that a signal never waits long


def parsed_steps(batches: Iterable[RawBatch], reader: Reader) -> Iterator[ParsedBatch]:
    settings = reader.settings
    for batch in batches:
        reader.choose_columns([batch])
        targets = max(len(reader.watched), 1)
        fits = targets if settings.is_separate or settings.model.separately else 1 + targets // 50
        step = max(MAX_WORK // (settings.monitor.rows * fits), min(targets // 20, 64), 1)
        if len(batch) <= step:
            yield reader.read(batch)
        else:
            yield from (reader.read(batch.part(at, at + step)) for at in range(0, len(batch), step))
