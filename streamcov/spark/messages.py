"""Records to messages, on the executors.

Their numbers come from the checkpoint and nothing depends on the clock, so a micro-batch that is
run again makes the same messages under the same numbers.
"""

from collections.abc import Iterator
from functools import partial

import polars as pl
from pyspark import TaskContext
from pyspark.sql import DataFrame, types

from streamcov.config.settings import Settings
from streamcov.core.events import EncodedEvent, Event, Origin, Sequencer
from streamcov.errors import RunError
from streamcov.spark.shard import Shard
from streamcov.spark.state import with_state


def messages_of(records: DataFrame, settings: Settings) -> DataFrame:
    """Return the records' messages as a frame with the fields of `EncodedEvent`."""
    step = partial(_messages, _time_in_json(records.schema["time"].dataType))
    return with_state(records, settings, step, "kind string, topic string, seq long, body binary")


def origin_of(query_id: str) -> Origin:
    """Return an origin whose series is the query's id, which lasts as long as its checkpoint."""
    return Origin(series=query_id, repeats=True)


def _time_in_json(kind: types.DataType) -> type[pl.DataType]:
    if isinstance(kind, types.NumericType):
        return pl.Int64 if isinstance(kind, types.IntegralType) else pl.Float64
    return pl.String


def _messages(time: type[pl.DataType], shard: Shard, records: pl.DataFrame) -> pl.DataFrame:
    context = TaskContext.get()
    if not (query_id := context and context.getLocalProperty("sql.streaming.queryId")):
        raise RunError("this Spark does not tell a task its query's id, which names the series")
    sequencer = Sequencer(origin_of(query_id), shard.seqs)
    encoded = [*map(sequencer.encode, _events(shard, records.cast({"time": time})))]
    return pl.DataFrame(
        {name: [getattr(s, name) for s in encoded] for name in EncodedEvent.__struct_fields__}
    )


def _events(shard: Shard, records: pl.DataFrame) -> Iterator[Event]:
    """Yield the records' events. Each key ends with a frequency, which serves as its heartbeat."""
    for result, pipeline in shard.process(records, publishing=True):
        yield from result.events
        told = {(event.stream, event.row) for event in result.events if event.kind == "frequency"}
        lasts = pipeline.frequencies(pipeline.keys.all())
        yield from (event for event in lasts if (event.stream, event.row) not in told)
