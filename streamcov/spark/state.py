"""Structured Streaming: new records go to their key's shard, which Spark's state store keeps."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd
import polars as pl
import pyarrow as pa
from pyspark.sql import Column, DataFrame, functions, types
from pyspark.sql.streaming.state import GroupState, GroupStateTimeout

from streamcov.config.settings import Settings
from streamcov.spark.records import ORDER
from streamcov.spark.shard import SHARDS, Shard
from streamcov.spark.ties import shuffle

_GUARD = -1  # an entry with no keys, which every micro-batch opens, to check its settings
_ISO = "yyyy-MM-dd'T'HH:mm:ss.SSSSSS"
_FORMS: dict[types.DataType, str] = {
    types.TimestampType(): f"{_ISO}xxxxx",
    types.TimestampNTZType(): _ISO,
}


def with_state(
    records: DataFrame,
    settings: Settings,
    step: Callable[[Shard, pl.DataFrame], pl.DataFrame],
    schema: types.StructType | str,
) -> DataFrame:
    """Apply `step` to each shard's new records, which it gets in order, with times as text."""
    number = functions.pmod(functions.xxhash64("stream"), functions.lit(SHARDS))
    records = records.withColumns({"time": _time_as_text(records), "shard": number})
    texts = {f.name: pl.String for f in records.schema if isinstance(f.dataType, types.StringType)}

    def advance(group: Any, chunks: Iterable[Any], state: GroupState) -> Iterator[Any]:
        shard = Shard(settings, state.get[0] if state.exists else None)
        arrived = pl.from_pandas(pd.concat(chunks), schema_overrides=texts)
        if group[0] != _GUARD:
            arrived = arrived.sort(ORDER, nulls_last=True)
            yield step(shard, arrived[shuffle(arrived["moment"].to_numpy())]).to_pandas()
        state.update((shard.to_bytes(),))

    shards = records.mapInArrow(_with_guard, records.schema).groupBy("shard")
    return shards.applyInPandasWithState(
        advance, schema, "saved binary", "append", GroupStateTimeout.NoTimeout
    )


def _with_guard(batches: Iterable[Any]) -> Iterator[Any]:
    """Add a copy of one record for the guard entry, since Spark opens only entries with records."""
    for count, batch in enumerate(filter(len, batches)):
        if count == 0:
            at = batch.schema.get_field_index("shard")
            yield batch[:1].set_column(at, batch.field(at), pa.array([_GUARD]))
        yield batch


def _time_as_text(records: DataFrame) -> Column:
    """Return times as text: pandas rounds a long beside a null, and confuses DST's double hour."""
    if form := _FORMS.get(records.schema["time"].dataType):
        text = functions.to_char("time", functions.lit(form))
        return functions.regexp_replace(text, r"\.0{6}", "")
    return records["time"].cast("string")
