"""Structured Streaming, on two executor processes, against a local backtest."""

import datetime

import polars as pl
import pytest

import streamcov
from tests.spark.fleet import MODEL, Inbox, assert_same, collected, distributed, local, readings

NIGHT = datetime.datetime(2024, 10, 26, 22)  # in UTC; Rome has one hour twice, two hours later
MINUTES = NIGHT + pl.duration(minutes="t", microseconds=pl.col("t") % 2)


def test_the_verdicts_are_those_of_a_local_backtest_across_restarts(spark, tmp_path):
    data = readings()
    settings = MODEL | {"transform": "diff", "lags": 1, "scale": "auto", "rule": "qtilde"}
    inbox = Inbox(spark, tmp_path, data)

    def run(*batches, **changes):
        return inbox.run(streamcov.spark.monitor(inbox.frame, **settings | changes), *batches)

    run(data[:1], data[1:100])  # it stops in the warm-up
    assert_same(run(data[100:700], data[700:703]), local(data[:703], **settings))
    with pytest.raises(Exception, match="other settings: window was 39 and is now 40"):
        run(data[703:900], window=40)
    assert_same(run(data[900:]), local(data, **settings))

    state = spark.read.format("statestore").load(str(inbox.checkpoint))
    kept = state.selectExpr("key.shard", "value.groupState.saved").collect()
    from streamcov.spark.shard import SHARD

    # These numbers are part of the format: a key must always find its state in the same shard.
    shards = {name: shard for shard, saved in kept for name in SHARD.decode(saved).streams}
    assert shards == {"a": 204, "b/1": 6, "d": 350, "e": 39, "f": 364, "é": 436}


def test_a_preset_goes_on_across_a_restart(spark, tmp_path):
    data = readings(keys=("a", "d")).with_columns(z=pl.when(pl.col("t") < 680).then("z"))
    settings = MODEL | {"preset": "sensors", "season": "1m", "window": 99, "delay": 20}
    settings["overrides"] = [{"streams": "a", "window": 79, "alpha": 0.1}]
    inbox = Inbox(spark, tmp_path, data)
    for batch in (data[:700], data[700:]):
        found = inbox.run(streamcov.spark.monitor(inbox.frame, **settings), batch)
    assert_same(found, local(data, **settings))
    assert found["check", "cause"].row(-1) == ("missing", "z")


def test_keys_that_share_a_shard_do_not_disturb_each_other(spark, tmp_path):
    crowd = spark.range(10**5).where("pmod(xxhash64(string(id)), 512) = 7").limit(150)
    data = readings(9000, keys=[key for (key,) in crowd.collect()])
    settings = MODEL | {"features": [], "window": 19, "alpha": 0.1}
    inbox = Inbox(spark, tmp_path, data)
    verdicts = streamcov.spark.monitor(inbox.frame, **settings)
    found = inbox.run(verdicts, data[:50], data[50:5000], data[5000:5020], data[5020:])
    assert_same(found, local(data, **settings))
    assert spark.read.format("statestore").load(str(inbox.checkpoint)).count() == 2  # and the guard


def test_other_settings_are_refused_even_if_only_a_new_key_has_records(spark, tmp_path):
    old, new = readings(200, keys=("a",)), readings(200, keys=("d",))
    inbox = Inbox(spark, tmp_path, old)
    inbox.run(streamcov.spark.monitor(inbox.frame, **MODEL), old)
    with pytest.raises(Exception, match="other settings: window was 39 and is now 40"):
        inbox.run(streamcov.spark.monitor(inbox.frame, **MODEL | {"window": 40}), new)
    found = inbox.run(streamcov.spark.monitor(inbox.frame, **MODEL))
    assert_same(found, local(pl.concat([old, new]), **MODEL))


def test_rows_with_one_time_are_in_the_same_order_as_in_a_batch(spark, tmp_path):
    data = readings().with_columns(pl.col("t") // 600, pl.col("x", "y", "z").round())
    inbox = Inbox(spark, tmp_path, data)
    found = inbox.run(streamcov.spark.monitor(inbox.frame, **MODEL), data[:600], data[600:])
    assert_same(found, collected(streamcov.spark.monitor(distributed(spark, data), **MODEL)))


def test_a_late_row_is_judged_when_it_comes_even_behind_a_watermark(spark, tmp_path):
    data = readings(400, keys=("a",)).with_columns(t=MINUTES.dt.replace_time_zone("UTC"))
    batches = data[:100], data[110:300], data[300:350], pl.concat([data[100:110], data[350:]])
    inbox = Inbox(spark, tmp_path, data)
    verdicts = streamcov.spark.monitor(inbox.frame.withWatermark("t", "1 second"), **MODEL)
    found = inbox.run(verdicts, *batches).with_columns(pl.col("time").dt.convert_time_zone("UTC"))
    assert_same(found, local(pl.concat(batches), **MODEL))


@pytest.mark.parametrize("time", [pl.col("t") + 2**62, pl.col("t") / 7, MINUTES])
def test_times_come_back_exactly_beside_a_row_that_has_none(spark, tmp_path, time):
    data = readings(300, keys=("a",)).with_columns(t=time, z=pl.col("z").cast(pl.String))
    data = pl.concat([data, data[:1].with_columns(t=None, sensor=None, z=None)])
    inbox, settings = Inbox(spark, tmp_path, data), MODEL | {"targets": ["y", "z"]}
    stray = data[:1].with_columns(t=None)
    found = inbox.run(streamcov.spark.monitor(inbox.frame, **settings), pl.concat([data, stray]))
    assert found.row(300)[:4] == (300, None, "a", "skipped")
    assert_same(found.filter(pl.col("row") < 300), local(data, **settings))
