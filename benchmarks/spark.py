"""Spark on two executor processes of one core each, beside a local backtest on the same cores."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from pyspark.sql import SparkSession, functions
from tables import heading, row

from streamcov.spark import monitor, publishing
from streamcov.spark.shard import SHARDS

CORES, PARTITIONS, ROUNDS = 2, 4, 3
FEATURES = ["a", "b", "c", "d"]
MODEL = {"time": "t", "key": "sensor", "targets": ["y"], "features": FEATURES}
FLAGS = ["--time=t", "--key=sensor", "--targets=y", f"--features={','.join(FEATURES)}"]


def readings(keys, first, count):
    """In time order, with `count` rows for each key."""
    rng = np.random.default_rng(first)
    x = rng.normal(size=(len(keys) * count, len(FEATURES)))
    return pl.DataFrame(x, FEATURES).with_columns(
        y=x.sum(axis=1) + rng.normal(size=len(x)),
        t=first + np.arange(count).repeat(len(keys)),
        sensor=np.tile(keys, count),
    )


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def session():
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    options = {
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
        "spark.log.level": "ERROR",
        "spark.executor.memory": "2g",
        "spark.executorEnv.POLARS_MAX_THREADS": 1,
        "spark.sql.shuffle.partitions": PARTITIONS,
    }
    return (
        SparkSession.builder.master(f"local-cluster[{CORES},1,2048]")
        .config(map=options)
        .getOrCreate()
    )


def on_spark(file, out):
    verdicts = monitor(session().read.parquet(str(file)), **MODEL)
    verdicts.write.parquet(str(out), mode="overwrite")


def on_its_own(file, out):
    command = [sys.executable, "-m", "streamcov", "backtest", file, *FLAGS, "--out", out]
    subprocess.run(command, check=True, capture_output=True)


def alerts(path):
    return pl.scan_parquet(path).select((pl.col("status") == "alert").sum()).collect().item()


def backtests(folder):
    file, theirs, ours = folder / "in.parquet", folder / "spark", folder / "local.parquet"
    readings(np.arange(10), 0, 300).write_parquet(file)
    start = seconds(on_spark, file, theirs), seconds(on_its_own, file, ours)
    heading("rows", "keys", "Spark, s", "local, s", "Spark, rows a second a core", "local")
    row("3,000, from a cold start", 10, *(f"{s:.1f}" for s in start), "", "")
    for keys in (100, 10_000):
        readings(np.arange(keys), 0, (rows := 10_000_000) // keys).write_parquet(file)
        rounds = [
            (seconds(on_spark, file, theirs), seconds(on_its_own, file, ours))
            for _ in range(ROUNDS if keys == 100 else 1)
        ]
        assert alerts(theirs / "*.parquet") == alerts(ours) > 0
        best = np.min(rounds, axis=0)
        rates = (f"{round(rows / s / CORES, -3):,.0f}" for s in best)
        row(f"{rows:,}", f"{keys:,}", *(f"{s:.1f}" for s in best), *rates)


def full_entries(fleet=1_000_000):
    """Of a fleet's keys, those of one state entry in each partition."""
    spark, entry = session(), f"pmod(xxhash64(string(id)), {SHARDS})"
    entries = spark.range(SHARDS).groupBy(functions.expr(f"pmod(hash(id), {PARTITIONS})")).min("id")
    chosen = functions.expr(entry).isin([number for _, number in entries.collect()])
    return spark.range(fleet).where(chosen).toArrow()["id"].to_numpy()


def stream(folder, entries, keys):
    (inbox := folder / "inbox").mkdir(parents=True)
    readings(keys, 0, done := 250).write_parquet(inbox / "0.parquet")
    spark = session()
    frame = spark.readStream.schema(spark.read.parquet(str(inbox)).schema).parquet(str(inbox))
    settings = MODEL | {"publish": "tcp://127.0.0.1:*"}
    with publishing(frame, checkpoint=folder / "checkpoint", **settings) as query:
        query.processAllAvailable()
        for count in (1, 10, 60):
            times = []
            for _ in range(ROUNDS):
                readings(keys, done, count).write_parquet(draft := folder / "draft")
                draft.rename(inbox / f"{done}.parquet")
                done += count
                times.append(seconds(query.processAllAvailable))
            took = statistics.median(times)
            state = spark.read.format("statestore").load(str(folder / "checkpoint"))
            (size,) = state.selectExpr("sum(length(value.groupState.saved))").first()
            rate = float(f"{len(keys) * count / took / CORES:.2g}")
            row(
                f"{len(keys):,}",
                entries,
                count,
                f"{took:.1f}",
                f"{1000 * took * CORES / len(keys):.1f}",
                f"{rate:,.0f}",
                f"{size / len(keys) / 1000:.0f}",
            )


def micro_batches(folder):
    costs = "s", "core ms a key", "rows a second a core", "state, kB a key"
    heading("keys", "state entries", "rows a key", *costs)
    stream(folder / "spread", SHARDS, np.arange(10_000))
    stream(folder / "full", PARTITIONS, full_entries())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (backtests, micro_batches):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(scratch))
