"""Spans follow the time that the records agree on."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamcov import backtest
from tests.driver import events_in, resumed
from tests.services import START, alerts_of, nightly

SPANS = {"time": "t", "every": "1m", "window": 19, "alpha": 0.1, "targets": ["v"]}
DAY = 86_400


def spans_of(times, **more):
    verdicts = backtest(
        pl.DataFrame({"t": times, "v": np.arange(len(times)) % 7}), **SPANS | more
    ).verdicts
    return verdicts.filter(status="skipped")["row"].to_list(), verdicts.filter(
        pl.col("status") != "skipped"
    )


def times(count=600):
    return START + 20 * np.arange(count)


@pytest.mark.parametrize("years", [(70, 71), (70, 70), (-50, -50), (-50, 9)])
def test_two_times_decades_away_are_the_only_records_lost(years):
    wrong = times()
    wrong[[301, 302]] += 365 * DAY * np.array(years)
    skipped, spans = spans_of(wrong)
    assert (
        skipped == [301, 302] and spans["time"].to_list() == spans_of(times())[1]["time"].to_list()
    )


@pytest.mark.parametrize(
    ("rows", "shift", "most"),
    [
        (slice(0, 2), 9000 * DAY, 5),
        (slice(0, 100), 9000 * DAY, 2),
        (slice(0, 100), -9000 * DAY, 2),
        (slice(300, 302), DAY, 4),
        (slice(300, None), -DAY, 20),
    ],
)
def test_a_clock_that_was_wrong_or_is_put_back_is_followed_also_across_restarts(
    rows, shift, most, tmp_path
):
    wrong = times()
    wrong[rows] += shift
    skipped, spans = spans_of(wrong)
    assert len(skipped) <= most and len(spans) >= 190 and spans["row"][-1] == 599
    for start in range(0, 600, 101):
        with resumed(tmp_path / "s.db", verdicts=True, **SPANS) as driver:
            driver.send([{"t": t, "v": 1} for t in wrong[start : start + 101].tolist()])
    verdicts = events_in(tmp_path / "s.db", "verdict/")
    assert [v["row"] for v in verdicts if v["status"] == "skipped"] == skipped


@pytest.mark.parametrize("gap", [3 * DAY, 45 * DAY])
def test_a_real_gap_loses_nothing(gap):
    assert spans_of(times() + gap * (np.arange(600) >= 300))[0] == []


@pytest.mark.parametrize("zone", ["Europe/Rome", "UTC"])
def test_autumns_repeated_hour_is_not_late(zone):
    instants = pd.date_range("2025-10-26 00:30", periods=720, freq="20s", tz="Europe/Rome")
    skipped, spans = spans_of([*instants.strftime("%Y-%m-%d %H:%M:%S")], timezone=zone)
    assert (skipped, len(spans)) == ([], 240)
    if zone != "UTC":
        assert spans["time"].to_list() == [instant.isoformat() for instant in instants[::3]]


@pytest.mark.parametrize(("step", "zone"), [("1h", "Europe/Rome"), ("30min", "UTC")])
def test_slow_readings_keep_autumns_repeated_hour(step, zone):
    instants = pd.date_range("2025-10-25 12:00", periods=60, freq=step, tz="Europe/Rome")
    written = [*instants.strftime("%Y-%m-%d %H:%M:%S")]
    skipped, spans = spans_of(written, timezone=zone, every=step.removesuffix("in"))
    assert (skipped, len(spans)) == ([], 60)


def test_a_record_that_is_sent_again_by_day_is_late():
    wrong = times() + 10 * 3600
    wrong[179] = wrong[0]
    assert spans_of(wrong)[0] == [179]


def test_a_clock_that_is_put_back_is_followed_though_its_records_are_a_little_out_of_order():
    wrong = times() - DAY * (np.arange(600) >= 300)
    wrong[300::12], wrong[301::12] = wrong[301::12].copy(), wrong[300::12].copy()
    assert len(spans_of(wrong)[0]) <= 20


def test_one_time_that_is_days_ahead_leaves_a_nightly_job_usual():
    load = nightly(0)
    wrong = START + 300 * np.arange(len(load))
    wrong[4500] += 10 * DAY
    result = backtest(pl.DataFrame({"t": wrong, "v": load}), preset="metrics", time="t")
    assert alerts_of(result).max() < 4500
