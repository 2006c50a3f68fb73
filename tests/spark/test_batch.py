"""A distributed backtest, on two executor processes, against the local one."""

import datetime
import re

import numpy as np
import polars as pl
import pytest

import streamcov
from tests.environment import ROOT
from tests.spark.fleet import MODEL, assert_same, collected, distributed, local, readings

NIGHT = datetime.datetime(2024, 3, 30, 20)  # Rome's clocks go forward six hours later
MINUTES = NIGHT + pl.duration(minutes="t")


def judged(spark, data, **settings):
    return collected(streamcov.spark.monitor(distributed(spark, data), **settings))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"key": None, "targets": ["y"]},
        {"transform": "diff", "lags": 1, "scale": "auto", "rule": "qtilde", "open_after": "2/5"},
        {"season": 5, "own_lags": True, "window": 79, "frozen": True},
        {"confidence": 0.8, "members": 2, "alpha": 0.2},
        {"volatility": True, "max_gap": "20s", "delay": 5, "reject_above": 4, "relearn_after": 9},
        {"preset": "process", "window": 79},
        {"preset": "metrics", "season": "2m", "features": [], "direction": {"y": "up"}},
        {"when": "x>-1", "pause": "00:05-00:07", "lags": 1, "window": 59},
        {"when": "z>880", "targets": ["y"], "angles": ["y"], "late": "sort"},
        {"transform": "rate", "targets": ["total"], "features": []},
        {"overrides": [{"streams": "[ab]*", "window": 79, "checks": ["cost", "missing"]}]},
        {"rule": "conformal", "quantiles": [0.1], "direction": "down", "volatility": True},
        {"checks": ["cost", "coefficient"], "coefficients": True},
        {"separately": True, "overrides": [{"streams": "*/z", "transform": "returns"}]},
    ],
)
def test_the_verdicts_are_those_of_a_local_backtest(spark, settings):
    data, settings = readings(), MODEL | settings
    if settings.get("transform") == "rate":
        data = data.with_columns(total=pl.col("z").fill_null(0).cum_sum())
    assert_same(judged(spark, data, **settings), local(data, **settings))


@pytest.mark.parametrize(
    "time",
    [
        MINUTES,
        MINUTES.dt.to_string("%Y-%m-%dT%H:%M:%S"),
        MINUTES.dt.to_string("%Y-%m-%d %H:%M:%S+01:00"),
    ],
)
def test_a_time_with_no_offset_is_in_the_zone_that_is_set(spark, time):
    data = readings().with_columns(t=time)
    settings = MODEL | {"season": "3h", "timezone": "Europe/Rome", "rule": "qtilde"}
    assert_same(judged(spark, data, **settings), local(data, **settings))


def test_separately_and_labels_of_several_columns_are_as_they_are_locally(spark):
    from streamcov.spark import monitor

    rng, days = (
        np.random.default_rng(0),
        pl.date_range(pl.date(2024, 1, 1), pl.date(2024, 7, 18), eager=True),
    )
    Y = np.where(rng.random((200, 2)) < 0.05, np.nan, rng.normal(size=(200, 2)).round(1))
    data = pl.DataFrame(Y, ["a", "b/s"], nan_to_null=True).with_columns(
        d=days.dt.to_string("%Y.%m.%d"), h=pl.lit("09:30"), site=pl.lit(7), pump=pl.lit("x")
    )
    settings = {"key": "site,pump", "time": "d,h", "separately": True, "missing": [0.1]}
    settings |= {"window": 49, "alpha": 0.1}
    found = pl.from_arrow(monitor(spark.createDataFrame(data.to_arrow()), **settings).toArrow())
    columns = "stream", "time", "status", "p_value", "cause"
    expected = streamcov.backtest(data, **settings).verdicts.select(columns)
    assert found.select(columns).sort(columns).equals(expected.sort(columns))


def test_separately_leaves_out_a_spreadsheets_errors_as_a_local_backtest_does(spark):
    gap = pl.when(pl.col("t") % 7 == 0).then(pl.lit("#N/A")).otherwise(pl.col("z").cast(pl.String))
    data = readings(keys=("a",)).select("t", "x", z=gap)
    settings = {"time": "t", "targets": ["x", "z"], "separately": True, "window": 49, "alpha": 0.1}
    found, expected = judged(spark, data, **settings), streamcov.backtest(data, **settings).verdicts
    columns = "stream", "time", "status", "p_value"
    assert found.select(columns).sort(columns).equals(expected.select(columns).sort(columns))
    assert len(found.filter(stream="z")) == (data["z"] != "#N/A").sum() < len(data)


def test_paging_is_refused_in_one_line(spark):
    with pytest.raises(ValueError, match=r"^\[paging\] is not for Spark[^\n]*$"):
        judged(spark, readings(), **MODEL, budget="2/7d")


def test_the_keys_are_spread_over_both_executors(spark):
    verdicts = streamcov.spark.monitor(distributed(spark, readings()), **MODEL)
    parts = verdicts.selectExpr("spark_partition_id()").distinct().count()
    executors = spark.sparkContext._jsc.sc().statusTracker().getExecutorInfos()
    assert parts == len(executors) - 1 == 2  # the driver is listed too


def test_a_config_gives_the_settings_and_keywords_override_it(spark):
    data, config = readings(3000, keys=("a", "b")), ROOT / "configs/server-metrics.toml"
    settings = {"config": config, "time": "t", "key": "sensor", "targets": ["z"], "window": 499}
    assert_same(judged(spark, data, **settings), local(data, **settings))


@pytest.mark.parametrize(
    "time",
    [
        pl.col("t") + 2**62,
        pl.col("t") / 8 - 10,
        pl.col("t").cast(pl.Date),
        pl.col("t").cast(pl.String),
        MINUTES,
        MINUTES.dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Rome"),
        MINUTES.dt.to_string(" %Y-%m-%d %H:%M:%S"),
        pl.when(pl.col("t") % 2 == 0)
        .then(MINUTES.dt.to_string("%Y-%m-%dT%H:%M:%SZ"))
        .otherwise((MINUTES + pl.duration(hours=2)).dt.to_string("%Y-%m-%dT%H:%M:%S+02:00")),
    ],
)
def test_any_kind_of_time_orders_the_rows_and_keeps_its_type(spark, time):
    data = readings(600, keys=("a", "b")).with_columns(t=time)
    found, expected = judged(spark, data, **MODEL), local(data, **MODEL)
    if getattr(expected["time"].dtype, "time_zone", None):
        found = found.with_columns(pl.col("time").dt.convert_time_zone("Europe/Rome"))
    assert_same(found, expected)


@pytest.mark.parametrize(
    "keys",
    [("a", " a\u00a0", "A", "", None, "default", "k" * 1001), (1, 2, None), (0.5, 1.0, np.nan)],
)
def test_keys_name_the_same_streams_as_they_do_locally(spark, keys):
    key = pl.Series(keys).gather(np.arange(700) % len(keys))
    data = readings(700).with_columns(sensor=key)
    assert_same(judged(spark, data, **MODEL), local(data, **MODEL))


def test_awkward_names_and_types_of_column_are_read_as_they_are_locally(spark):
    data = readings().select(
        pl.col("t").alias("Time"),
        "sensor",
        pl.col("x").cast(pl.Float32).alias("a.b `c`"),
        pl.col("y").cast(pl.String).alias("p"),
        pl.col("z").cast(pl.Int32).alias("P"),
        pl.concat_list("x").alias("stream"),
    )
    settings = MODEL | {"time": "time", "targets": ["p", "P"], "features": ["a.b `c`"]}
    frame = spark.createDataFrame(
        data.rows(), "a long, b string, c float, d string, e int, f array<double>"
    )
    verdicts = streamcov.spark.monitor(frame.toDF(*data.columns), **settings)
    assert_same(collected(verdicts), local(data, **settings))


def test_rows_with_one_time_have_an_order_that_is_fixed_and_is_no_trend(spark):
    data = readings(keys=("a",)).select(t=pl.col("t") // 400, z="z")
    first, second = (
        collected(streamcov.spark.monitor(frame, time="t", window=39, alpha=0.05))
        for frame in (distributed(spark, data), distributed(spark, data.reverse()).coalesce(1))
    )
    assert_same(first, second)
    assert (first["status"] == "alert").mean() < 0.07


def test_equal_readings_with_one_time_are_not_judged_in_runs(spark):
    data = pl.DataFrame({"t": np.arange(4000) // 1000, "z": (np.arange(4000) % 5) ** 3})
    found = judged(spark, data, time="t", window=99, frozen=True)  # so each value has one cost
    assert found["time"].is_sorted() and found["row"].to_list() == [*range(4000)]
    assert (found["cost"].diff() == 0).mean() == pytest.approx(1 / 5, abs=0.03)


def test_every_form_of_iso_8601_is_ordered_as_the_instant_that_it_names(spark):
    times = ["2024-03-30T23:30:00", "2024-03-31", "2024-03-31T00:10:00Z", "2024-03-31T01Z"]
    times += ["2024-03-31T01:01", "2024-03-31 01:02", "2024-03-31T02:03+01:00", "20240331T0104Z"]
    times += ["20240331T020500+0100", "2024-03-31T01:05:00,5", "2024-03-31T01:05:01"]
    times += ["2024-03-31T02:30", "2024-03-31T03:15", "2024-03-31T03:16Z", "2024-03-31T04"]
    found = judged(spark, pl.DataFrame({"t": times, "z": 1.0}), time="t")
    assert found["time"].to_list() == times and "skipped" not in found["status"]


def test_a_row_with_no_time_is_skipped_and_comes_last(spark):
    data = readings(keys=("a",)).with_columns(pl.col("t").cast(pl.String))
    stray = data[:2].with_columns(t=pl.Series([None, "soon"]))
    found = judged(spark, pl.concat([stray, data]), **MODEL)
    assert_same(found[:-2], local(data, **MODEL))
    assert found[-2:].select("time", "status").rows() == [("soon", "skipped"), (None, "skipped")]


def test_an_empty_frame_gives_an_empty_one_with_the_same_columns(spark):
    data = readings()
    verdicts = streamcov.spark.monitor(distributed(spark, data).limit(0), **MODEL)
    assert collected(verdicts).equals(local(data, **MODEL).clear())


def test_a_bad_record_can_fail_the_job_with_its_stream_and_row(spark):
    data = readings(keys=("a",))
    row = data["y"].is_null().arg_max()
    with pytest.raises(Exception, match=f"stream 'a', row {row}: 'y' is missing"):
        judged(spark, data, **MODEL, on_bad_record="fail")


@pytest.mark.parametrize(
    ("columns", "settings", "words"),
    [
        (["*"], {"time": None}, "set time"),
        (["*"], {"key": "sensr"}, "did you mean 'sensor'"),
        (["*"], {"every": "1m"}, "every.*Spark"),
        (["*"], {"windw": 9}, "did you mean 'window'"),
        (["*"], {"lags": 30}, "62 coefficients"),
        (["*", "y"], {}, "two columns are called 'y'"),
        (["t", "sensor", "x", "string(y)"], {}, "no numeric column"),
        (["*", "y > 0 as up"], {"targets": ["up"]}, "'up' is of type boolean"),
        (["*", "array(t) as u"], {"time": "u"}, "time is of type array"),
        (["*", "'31/01/2024' as u"], {"time": "u"}, "'31/01/2024' is neither.*to_timestamp"),
    ],
)
def test_a_wrong_call_is_refused_on_the_driver(spark, columns, settings, words):
    frame = distributed(spark, readings(10)).selectExpr(*columns)
    with pytest.raises(ValueError, match=words):
        streamcov.spark.monitor(frame, **MODEL | settings)


def test_a_frame_of_another_kind_is_sent_to_backtest():
    with pytest.raises(ValueError, match=r"streamcov\.backtest takes"):
        streamcov.spark.monitor(readings(10), **MODEL)


def test_the_guides_backtest_prints_what_its_comment_says(spark, capsys):
    code = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/how-to/spark.md").read_text(), re.DOTALL
    )[0]
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*  # (.*)", code) != []
