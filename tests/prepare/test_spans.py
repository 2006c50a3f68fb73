"""Time means, counts, spans that are cut short, and tags that are sent on change."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import Pipeline, backtest
from streamcov.config.files import load_settings
from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from tests.driver import SMALL, Driver
from tests.prepare import naive

LONG = {"time": "t", "pivot": "tag", "values": "value", "targets": "v"}


def as_frame(records):
    return pl.DataFrame(records, ["t", "tag", "value"], orient="row", strict=False)


@pytest.mark.parametrize("seed", range(4))
def test_a_time_mean_weighs_each_value_by_the_seconds_that_it_stood_while_running(seed):
    rng, records, on = np.random.default_rng(seed), [(0, "on", 1.0), (0, "v", 1.0)], 1.0
    for second in np.sort(rng.integers(1, 20_000, 2500)).tolist():
        if rng.random() < 0.08:
            records.append((second, "on", on := 1 - on))
        else:
            records.append((second, "v", rng.normal(5, 1)))
    settings = LONG | SMALL | {"when": "on", "every": "100s", "aggregate": "time_mean"}
    found = backtest(as_frame(records), **settings).verdicts
    expected = [*naive.time_means(records, 100).values()]
    assert (found["status"] == "idle").to_list() == [mean is None for mean in expected]
    assert_allclose(found["observed_v"], np.array(expected, float))


def orders():
    times = np.random.default_rng(0).exponential(20, 9000).cumsum()
    return times[(times < 120_000) | (times > 130_000)].round()


def test_a_count_is_zero_for_an_empty_span_and_needs_no_numeric_column():
    data = pl.DataFrame({"t": orders(), "customer": "someone"})
    found = backtest(data, time="t", every="5m", aggregate="count", **SMALL).verdicts
    expected = [*naive.counts(orders().tolist(), 300).values()]
    assert len(found) == len(expected) and expected.count(0) > 30
    assert found["observed_records"][1:-1].to_list() == expected[1:-1]


def test_hours_with_no_order_open_an_incident():
    data = pl.DataFrame({"t": orders(), "amount": 2.5})
    found = backtest(data, preset="metrics", time="t", every="5m", aggregate="count").verdicts
    assert found["incident"][120_000 // 300 + 12]


def test_a_live_count_gives_its_zeros_by_the_clock():
    driver = Driver(Settings.of({"time": "t", "every": "10s", "aggregate": "count", **SMALL}))
    for second in range(100):
        driver.send([{"t": second, "v": 1.5}], second)
    for second in range(100, 150):
        driver.send([], second)
    assert driver.pipeline.summaries()["default"].rows == 14


@pytest.mark.parametrize("aggregate", ["sum", "count"])
@pytest.mark.parametrize(("first", "last"), [(0, 0), (7, 0), (0, 4), (14, 14)])
def test_only_a_span_that_the_input_cuts_short_has_no_value(aggregate, first, last):
    minutes = np.arange(first, 1500 - last)
    data = pl.DataFrame(
        {"t": 60 * minutes, "v": np.random.default_rng(0).poisson(99, len(minutes))}
    )
    found = backtest(data, time="t", every="15m", aggregate=aggregate, **SMALL).verdicts
    assert found["observed_v"].is_null().arg_true().to_list() == [0] * (first > 0) + [99] * (
        last > 0
    )
    assert "skipped" not in found["status"]


def on_change(dies_at=None):
    """A reading each minute, and a setpoint that is sent when it changes, hours apart."""
    rng, records = np.random.default_rng(0), []
    for minute in range(9000):
        if (minute == 0 or rng.random() < 0.01) and minute < (dies_at or 9000):
            records.append((60 * minute, "setpoint", rng.uniform(1, 2)))
        records.append((60 * minute, "v", rng.normal()))
    return as_frame(records)


@pytest.mark.parametrize(
    ("checks", "dead"), [(["cost"], "skipped"), (["cost", "missing"], "alert")]
)
def test_a_tag_that_is_sent_on_change_holds_its_value_until_it_has_died(checks, dead, caplog):
    settings = LONG | SMALL | {"features": "setpoint", "every": "1m", "checks": checks}
    assert "skipped" not in backtest(on_change(), **settings).verdicts["status"]
    statuses = backtest(on_change(dies_at=5000), **settings).verdicts["status"]
    assert "skipped" not in statuses[:5000] and set(statuses[7000:]) == {dead}
    assert "too large" not in caplog.text
    assert dead == "alert" or "'setpoint' has had no value" in caplog.text


def test_lengths_may_be_durations_under_every():
    given = {"window": "14d", "min_window": "7d", "delay": "3h", "close_after": "1d", "lags": "2h"}
    settings = Settings.of(given | {"every": "1h"})
    assert settings == Settings.of(dict(zip(given, (336, 168, 3, 24, 2), strict=True), every="1h"))
    assert load_settings(None, {"preset": "wear", "window": "14d"}).monitor.window == 336


@pytest.mark.parametrize(("every", "words"), [(None, "needs every"), ("1d", "shorter than one")])
def test_a_duration_that_gives_no_rows_is_refused(every, words):
    with pytest.raises(UsageError, match=words):
        Pipeline(window="2h", every=every)


def test_bad_records_are_counted_among_records_and_not_among_spans(caplog):
    values = np.where(np.arange(6000) % 4 == 1, np.nan, np.sin(np.arange(6000)))
    backtest(pl.DataFrame({"t": range(6000), "v": values}), time="t", every="1m", **SMALL)
    assert "1500 of 6000 records were bad" in caplog.text


def with_a_late_label(start):
    rows = np.arange(60_000)
    early = pl.DataFrame({"t": rows // 2, "tag": np.array(["a", "b"])[rows % 2]})
    late = pl.DataFrame({"t": np.arange(start, 30_000), "tag": "new"})
    data = pl.concat([early, late]).sort("t", maintain_order=True)
    return data.with_columns(
        value=np.random.default_rng(0).normal(size=len(data)), pad=pl.lit("x" * 40)
    )


@pytest.mark.parametrize("start", [500, 14_000, 29_000])
def test_a_label_that_starts_late_is_named_and_costs_the_others_no_row(start, tmp_path, caplog):
    with_a_late_label(start).write_csv(path := tmp_path / "long.csv")
    found = backtest(path, time="t", pivot="tag", values="value", **SMALL).verdicts
    assert len(found) == 30_000 and "skipped" not in found["status"]
    assert "the label 'new' starts late" in caplog.text


def test_the_advice_for_a_stream_of_each_label_can_be_followed():
    data = with_a_late_label(500)[:3000]
    with pytest.raises(UsageError, match="set key to tag and targets to value, with no pivot"):
        backtest(data, time="t", pivot="tag", values="value", separately=True)
    assert len(backtest(data, time="t", key="tag", targets="value").summary["streams"]) == 3


def test_a_wrong_time_leaves_nothing_in_the_next_time_mean():
    data = pl.DataFrame(
        {"t": [*range(95), 50_000, *range(95, 200)], "v": [1.0] * 95 + [9.0] + [1.0] * 105}
    )
    found = backtest(data, time="t", every="10s", aggregate="time_mean", **SMALL).verdicts
    assert set(found["observed_v"].drop_nulls()) == {1} and found["time"][-1].endswith(
        "03:10+00:00"
    )
