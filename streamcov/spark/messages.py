"""Records to messages, on the executors.

Their numbers come from the checkpoint and nothing depends on the clock, so a micro-batch that is
run again makes the same messages under the same numbers.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import polars as pl
from pyspark import TaskContext
from pyspark.sql import DataFrame, types

from streamcov.config.settings import Settings
from streamcov.errors import RunError
from streamcov.pipeline.events import EncodedEvent, Event, Origin, Sequencer
from streamcov.spark.shard import Shard
from streamcov.spark.state import with_state

MAX_SKIPPED = 10  # messages about bad records, for a key in one micro-batch


def messages_of(records: DataFrame, settings: Settings) -> DataFrame:
    """With the fields of `EncodedEvent`."""
    step = partial(_messages, _time_in_json(records.schema["time"].dataType))
    return with_state(records, settings, step, "kind string, topic string, seq long, body binary")


def origin_of(query_id: str) -> Origin:
    """A query keeps its id for as long as it keeps its checkpoint."""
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
    sealed = [*map(sequencer.seal, _events(shard, records.cast({"time": time})))]
    return pl.DataFrame(
        {name: [getattr(s, name) for s in sealed] for name in EncodedEvent.__struct_fields__}
    )


def _events(shard: Shard, records: pl.DataFrame) -> Iterator[Event]:
    """A key's last is a frequency, which serves as its heartbeat until its next records."""
    skipped = Counter[str]()
    for outcome, streams in shard.take(records, publishing=True):
        for event in outcome.events:
            if event.details.get("state") == "skipped":
                skipped[event.stream] += 1
                if skipped[event.stream] > MAX_SKIPPED:
                    continue
                if skipped[event.stream] == MAX_SKIPPED:
                    event.details["remedy"] = "mend the feed; in this batch, more are only counted"
            yield event
        told = {(event.stream, event.row) for event in outcome.events if event.kind == "frequency"}
        yield from (s.frequency(*s.latest) for s in streams if (s.name, s.latest[0]) not in told)
