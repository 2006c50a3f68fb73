"""`monitor`: the table of `--out`, for a batch or a streaming DataFrame."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import polars as pl
import pyarrow as pa
from pyspark.sql import DataFrame, functions, types

from streamcov.config.files import Config
from streamcov.config.settings import Settings
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.objects import NOTHING
from streamcov.records.reader import Reader
from streamcov.sinks.table import result_rows
from streamcov.spark.judge import executor_pipeline, judge, pieces
from streamcov.spark.records import ORDER, records_of, settings_for
from streamcov.spark.shard import Shard
from streamcov.spark.state import with_state
from streamcov.spark.ties import shuffled

_TYPES = {
    int: types.LongType,
    float: types.DoubleType,
    bool: types.BooleanType,
    str: types.StringType,
}


def monitor(frame: DataFrame, config: Config = None, **settings: Any) -> DataFrame:
    """Judge each key's rows in the order of `time`, on the executors.

    The keywords are settings, and override those of the TOML file `config`. The result has a row
    for each of the frame's, with the columns of `--out`; `row` counts within a key.

    A streaming frame's monitors are kept in the query's checkpoint. Each micro-batch is put in
    order, and a row that comes in a later one is judged then, whatever its time.
    """
    chosen = settings_for(frame, config, settings)
    records = records_of(frame, chosen)
    time = records.schema["time"].dataType
    if frame.isStreaming:
        verdicts = with_state(records, chosen, _verdicts, _schema(chosen, types.StringType()))
        return verdicts.withColumn("time", verdicts["time"].cast(time))
    order = map(functions.asc_nulls_last, ORDER)
    in_order = records.repartition("stream").sortWithinPartitions(*order).drop("tie")
    return in_order.mapInArrow(partial(_partition, chosen), _schema(chosen, time))


def _verdicts(shard: Shard, records: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(result_rows(result) for result, _ in shard.process(records, False))


def _partition(settings: Settings, batches: Iterable[Any]) -> Iterator[Any]:
    """Judge a partition sorted by key, keeping only the last key's state between pieces."""
    pipeline = executor_pipeline(settings, publishing=False)
    for table in shuffled(batches):
        # The times bypass polars, which does not know every zone that Spark does.
        records = pl.DataFrame(table.drop_columns("time"))
        records = records.with_columns(time=pl.lit(None, pl.String))
        parts = []
        for piece in pieces(records):
            parts.append(result_rows(judge(pipeline, piece)))
            keys = pipeline.keys.all()
            pipeline.drop(keys[keys != pipeline.keys.find([piece["stream"][-1]])])
        yield from _with_times(pl.concat(parts, rechunk=True).to_arrow(), table).to_batches()


def _with_times(table: Any, records: Any) -> Any:
    """Give the table the records' time column, and the string type that Spark expects."""
    text = records["stream"].type
    kinds = (f.with_type(text) if f.type == pa.large_string() else f for f in table.schema)
    table = table.cast(pa.schema(kinds))
    return table.set_column(table.column_names.index("time"), "time", records["time"])


def _schema(settings: Settings, time: types.DataType) -> types.StructType:
    empty = result_rows(BatchPipeline(reader := Reader(settings)).process(reader.read(NOTHING)))
    kinds = {name: _TYPES[kind]() for name, kind in empty.schema.to_python().items()}
    fields = kinds | {"time": time}
    return types.StructType([types.StructField(name, kind) for name, kind in fields.items()])
