"""The pipeline as an executor runs it, on records that are sorted by key and then by time."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.core.block import Integers
from streamcov.core.events import KINDS
from streamcov.errors import RunError, quoted
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.pipeline.reports import SkipLimit
from streamcov.pipeline.results import BatchResult
from streamcov.records.batch import spelling
from streamcov.records.number_format import NumberFormat
from streamcov.records.reader import Reader
from streamcov.records.separately import already_split
from streamcov.records.table import Table
from streamcov.records.zones import from_wall_clock

KEYS_AT_ONCE = 100  # enough to share the cost of a call, and few enough for memory
MAX_SKIPPED = 10  # messages about bad records, for a key in one micro-batch
NO_PLACE = "its time is missing, or is neither a number nor ISO 8601"


def executor_pipeline(settings: Settings, publishing: bool) -> BatchPipeline:
    """Build a pipeline whose results depend on neither the clock nor which keys come together.

    The limits on streams are for one process, and a cluster has room for all.
    """
    limits = replace(settings.limits, threads=settings.limits.threads or 1)  # a task has one core
    settings = replace(settings, limits=limits)
    remedy = "mend the feed; in this batch, more are only counted"
    limit = SkipLimit(lambda keys: _places_in_runs(keys) + 1, MAX_SKIPPED, remedy)
    reader = Reader(settings)
    pipeline = BatchPipeline(reader, KINDS if publishing else (), limited=False, skip_limit=limit)
    pipeline.watch(reader.targets)
    return pipeline


def judge(pipeline: BatchPipeline, records: pl.DataFrame) -> BatchResult:
    settings = already_split(pipeline.settings)
    source, model = settings.source, settings.model
    names = {"key": source.key, "time": source.time}
    names |= {str(at): name for at, name in enumerate(model.targets + model.features)}
    for _, name in settings.tested_columns():
        if not spelling(name, [*filter(None, names.values())]):
            names[str(len(model.targets + model.features))] = name
    frame = pl.DataFrame(records[column].alias(name) for column, name in names.items() if name)
    unplaced = dict.fromkeys(records["place"].is_null().arg_true(), NO_PLACE)
    times = records["place"].cast(pl.Float64).to_numpy()
    times = np.where(records["is_local"], from_wall_clock(times, source.timezone), times)
    # As for a feed, the decimal mark is not inferred from the data. Nor is a unit.
    table = Table(frame, unplaced, NumberFormat(source, feed=True, has_units=False), times)
    parsed = Reader(settings).read(table)

    # Rows count within each key.
    latest = pipeline.activity.latest(pipeline.keys.add(parsed.streams))
    starts = np.array([0 if row is None else row + 1 for row, _ in latest])
    rows = starts[parsed.stream] + _places_in_runs(parsed.stream)
    result = pipeline.process(replace(parsed, row=rows))
    if result.failure:
        stream = records["stream"][len(result.parsed)]
        raise RunError(f"stream {quoted(stream)}, {result.failure}")
    return result


def _places_in_runs(keys: Integers) -> Integers:
    """Return each key's place among the equal keys around it, from 0."""
    places = np.arange(len(keys))
    return places - np.maximum.accumulate(np.where(np.diff(keys, prepend=-1), places, 0))


def pieces(records: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Split the records into pieces that each have all the records of their keys."""
    starts = records["stream"].is_first_distinct().arg_true()[::KEYS_AT_ONCE].to_list()
    for start, stop in zip(starts, [*starts[1:], len(records)], strict=True):
        yield records[start:stop]
