"""`every` and `pivot`, against pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from streamcov import backtest
from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from tests.driver import SMALL, Driver, events_in, of_state, resumed
from tests.processes import streamcov

WIDE = {"time": "time", "pivot": "symbol", "values": "price", "targets": ["XOM", "CVX"]}


def trades(count=4000, start="2025-03-29", gap=50):
    rng = np.random.default_rng(0)
    steps = rng.exponential(gap, count) * np.where(rng.random(count) < 0.01, 40, 1)
    times = pd.Timestamp(start, tz="UTC") + pd.to_timedelta(np.cumsum(steps).round(3), "s")
    symbols = ["XOM", "CVX", *rng.choice(["XOM", "CVX", "BP"], count - 2)]
    times = times.delete(0).insert(0, times[1])
    return pd.DataFrame({"time": times, "symbol": symbols, "price": rng.uniform(1, 9, count)})


def as_records(frame):
    return frame.assign(time=frame["time"].map(pd.Timestamp.isoformat)).to_dict("records")


def bars(frame, **settings):
    """The rows that the monitor is given, but for the last span's, which is still open."""
    driver, records = Driver(Settings.of(SMALL | settings)), as_records(frame)
    for start in range(0, len(records), 333):
        driver.send(records[start : start + 333])
    return driver.block


@pytest.mark.parametrize("aggregate", ["mean", "last", "sum", "min", "max"])
@pytest.mark.parametrize(
    ("every", "zone"),
    [("5m", "UTC"), ("30m", "Europe/Rome"), ("1h", "Asia/Kolkata"), ("1d", "Europe/Rome")],
)
def test_spans_are_those_of_pandas_with_no_empty_one(aggregate, every, zone):
    frame = trades()
    found = bars(
        frame, time="time", targets="price", every=every, aggregate=aggregate, timezone=zone
    )
    local = frame.assign(row=frame.index).set_index("time").tz_convert(zone)
    spans = local.resample(every.replace("m", "min").replace("d", "D"))
    expected = spans.agg({"price": aggregate, "row": "last"}).dropna()[:-1]
    if aggregate == "sum":  # the trades start within the first span
        expected.iloc[0, 0] = np.nan
    assert_allclose(found.observed[:, 0], expected["price"], rtol=1e-12)
    assert found.row.tolist() == expected["row"].tolist()
    assert found.time.tolist() == [start.timestamp() for start in expected.index]


@pytest.mark.parametrize("aggregate", ["last", "sum"])
def test_a_symbol_with_no_trade_keeps_its_last_value_or_sums_to_zero(aggregate):
    frame = trades()
    watched = frame[frame["symbol"] != "BP"]
    groups = watched.groupby([watched["time"].dt.floor("2min"), "symbol"])["price"]
    wide = groups.agg(aggregate).unstack()[WIDE["targets"]]
    expected = wide.ffill() if aggregate == "last" else wide.fillna(0)
    if aggregate == "sum":  # the trades start within the first span
        expected.iloc[0] = np.nan
    found = bars(frame, **WIDE, every="2m", aggregate=aggregate).observed
    assert wide.isna().any(axis=None) and len(expected) - len(found) <= 1
    assert_allclose(found, expected[: len(found)], rtol=1e-12)


def test_with_no_span_the_records_of_one_time_are_joined():
    days = pd.date_range("2024-01-01", periods=200, name="time")
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), days, ["CVX", "XOM"])
    long = wide.rename_axis(columns="symbol").stack().rename("price").reset_index()
    settings = SMALL | {"features": "CVX", "time": "time"}
    found = backtest(long, pivot="symbol", values="price", **settings).verdicts
    expected = backtest(wide.reset_index(), **settings).verdicts
    assert_allclose(found[["cost", "threshold"]], expected[["cost", "threshold"]])
    assert found["time"].tolist() == days.tolist()


def test_a_late_record_is_counted_and_changes_nothing(caplog):
    frame = trades(1500)
    late = pd.concat([frame[:900], frame[100:101].assign(price=1e6, symbol="XOM"), frame[900:]])
    found, expected = (backtest(f, **WIDE, every="5m", **SMALL) for f in (late, frame))
    assert found.summary["streams"]["default"]["skipped"] == 1 and "late" in caplog.text
    assert_allclose(found.verdicts["cost"].dropna(), expected.verdicts["cost"].dropna())


@pytest.mark.parametrize(("symbol", "lost"), [("BP", 0), ("XOM", 1)])
def test_one_time_in_the_future_costs_only_its_own_record(symbol, lost):
    frame = trades(1500, gap=500)
    frame.loc[700, ["time", "symbol"]] = pd.Timestamp("2030-01-01", tz="UTC"), symbol
    found = bars(frame, **WIDE, every="1s")
    assert np.sum(found.lacks < 0) == lost and found.is_judged[-300:].all()


def test_a_symbol_that_stops_trading_is_not_carried_for_ever():
    frame = trades()
    frame = frame[(frame["symbol"] != "XOM") | (frame.index < 2000)]
    result = backtest(frame, **WIDE, every="5m", **SMALL)
    after = result.verdicts.query("row >= 2000")["status"].tolist()
    assert after.index("skipped") <= 31 and set(after[31:]) == {"skipped"}
    assert "has had no value" in result._repr_html_().split("<p>")[1]


def test_a_few_bad_trades_cast_no_doubt_on_their_bars():
    frame = trades(gap=5)
    frame.loc[5::50, "price"] = np.nan
    shown = backtest(frame, **WIDE, every="1m", **SMALL)._repr_html_()
    assert "of 4,000 had to be skipped" in shown and "many rows" not in shown


def test_dates_written_as_numbers_are_not_seconds():
    days = pd.date_range("2023-12-01", periods=100)
    frame = pd.DataFrame({"day": days.strftime("%Y%m%d").astype(int), "v": np.arange(100) % 7 / 2})
    found = backtest(frame, time="day", every="1d", **SMALL).verdicts["time"]
    assert found.str[:10].tolist() == days.strftime("%Y-%m-%d").tolist()


def test_an_open_span_survives_a_kill(tmp_path):
    settings, records = SMALL | WIDE | {"every": "10m", "verdicts": True}, as_records(trades(1200))
    (unbroken := Driver(Settings.of(settings))).send(records)
    for start in range(0, len(records), 53):
        with resumed(tmp_path / "s.db", **settings) as driver:
            driver.send(records[start : start + 53])
    assert events_in(tmp_path / "s.db") == unbroken.events and of_state(unbroken.events, "open")


def test_a_file_of_trades_gives_the_regression_of_its_bars(tmp_path):
    (frame := trades(gap=5)).to_csv(tmp_path / "trades.csv", index=False)
    flags = "--time time --pivot symbol --values price --every 1m --aggregate last --targets XOM"
    flags += " --features CVX --transform log_returns --window 99 --out out.csv"
    assert streamcov("backtest", "trades.csv", *flags.split(), cwd=tmp_path).returncode == 0
    frame = frame[frame["symbol"] != "BP"]
    wide = frame.pivot_table("price", frame["time"].dt.floor("1min"), "symbol", "last").ffill()
    expected = backtest(wide, features="CVX", transform="log_returns", window=99).verdicts
    assert_allclose(pd.read_csv(tmp_path / "out.csv")["threshold"], expected["threshold"])


def test_a_missing_column_that_is_a_label_suggests_pivot():
    with pytest.raises(UsageError, match="a label in 'symbol', so set pivot"):
        backtest(trades(50), time="time", targets="XOM")


@pytest.mark.parametrize("place", [0, 14, 28])
@pytest.mark.parametrize("odd", [np.nan, 0, 20241399, 99999999])
def test_one_unreadable_time_leaves_the_other_compact_dates_as_dates(odd, place):
    dates = pd.date_range("2024-01-20", periods=28, tz="UTC")
    times = np.insert(dates.strftime("%Y%m%d").to_numpy(float), place, odd)
    frame = pd.DataFrame({"t": times, "v": np.arange(29) % 5 + 0.5})
    verdicts = backtest(frame, time="t", every="1d", window=9, alpha=0.2).verdicts
    is_skipped = verdicts["status"] == "skipped"
    assert is_skipped.sum() == 1
    assert verdicts["time"][~is_skipped].tolist() == [date.isoformat() for date in dates]


def test_seconds_that_pass_through_compact_dates_stay_seconds():
    frame = pd.DataFrame({"t": 20240100 + np.arange(600), "v": np.arange(600) % 7 + 0.5})
    verdicts = backtest(frame, time="t", every="10s", window=9, alpha=0.2).verdicts
    assert len(verdicts) == 60 and "skipped" not in set(verdicts["status"])
