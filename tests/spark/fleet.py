"""Data for Spark, and what a local backtest makes of it."""

import uuid
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from streamcov import backtest

MODEL = {"time": "t", "key": "sensor", "features": ["x"], "window": 39, "alpha": 0.05}


def readings(count=1200, keys=("a", "b/1", "é", "d", "e", "f")):
    """In time order, with heavy tails and a few gaps."""
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=count), rng.standard_t(3, (2, count))
    columns = {"t": np.arange(count), "sensor": rng.choice(keys, count), "x": x}
    columns |= {"y": 50 + 2 * x + noise[0], "z": 900 + 30 * noise[1]}
    columns["y"][rng.random(count) < 0.01] = np.nan
    return pl.DataFrame(columns, nan_to_null=True)


def shuffled(data):
    return data.sample(fraction=1, shuffle=True, seed=0)


def distributed(spark, data):
    """Through Parquet, which keeps a time's type."""
    file = Path(spark.conf.get("spark.local.dir")) / f"{uuid.uuid4()}.parquet"
    shuffled(data).write_parquet(file)
    return spark.read.parquet(str(file)).repartition(5)


def collected(frame):
    return pl.DataFrame(frame.toArrow()).sort("stream", "row")


def local(data, **settings):
    verdicts = backtest(data, **settings).verdicts
    return verdicts.with_columns(row=pl.int_range(pl.len()).over("stream")).sort("stream", "row")


def assert_same(found, expected):
    assert (expected["status"] == "alert").any()
    assert_frame_equal(found, expected, check_exact=True)


class Inbox:
    """A folder that a streaming query reads, with a checkpoint beside it."""

    def __init__(self, spark, folder, like):
        self.folder, self.checkpoint = folder / "in", folder / "checkpoint"
        self.folder.mkdir()
        schema = distributed(spark, like).schema
        self.frame = spark.readStream.schema(schema).parquet(str(self.folder))
        self._spark, self._count, self._out = spark, 0, str(folder / "out")

    def add(self, data):
        self._count += 1
        shuffled(data).write_parquet(draft := self.folder / "_draft")
        draft.rename(self.folder / f"{self._count}.parquet")

    def start(self, verdicts):
        writer = verdicts.writeStream.option("checkpointLocation", str(self.checkpoint))
        return writer.start(self._out, format="parquet")

    def run(self, verdicts, *batches):
        """Start a query, give it these micro-batches, and stop it."""
        query = self.start(verdicts)
        try:
            for batch in batches:
                self.add(batch)
                query.processAllAvailable()
            query.processAllAvailable()
        finally:
            query.stop()
        return collected(self._spark.read.parquet(self._out))

    def forget_last_commit(self):
        """As if the driver had died after the sink took the batch."""
        last = max(int(path.name) for path in self.checkpoint.glob("commits/[0-9]*"))
        for name in (f"{last}", f".{last}.crc"):
            (self.checkpoint / "commits" / name).unlink()
