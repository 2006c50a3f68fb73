from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import backtest
from streamcov.errors import UsageError
from tests.prepare.rows import prepared

START = datetime(2024, 3, 20)  # Rome's clocks go forward on the 31st, and back on 27 October


def naive_baselines(walls, values, days):
    """`walls` are readings of the local clock, and a slot is five minutes."""
    slots, baselines = {}, []
    for wall, value in zip(walls, values, strict=True):
        slot = wall.replace(minute=wall.minute // 5 * 5, second=0)
        earlier = (slots.get(slot - timedelta(days * back)) for back in range(1, 8))
        means = [np.mean(each) for each in earlier if each]
        baselines.append(np.median(means) if means else np.nan)
        slots.setdefault(slot, []).append(value)
    return baselines


@pytest.mark.parametrize(("minutes", "days"), [(1, 1), (5, 1), (60, 1), (60, 7)])
def test_the_baseline_is_the_median_at_that_local_time_in_seven_periods(minutes, days):
    rng = np.random.default_rng(0)
    steps = np.arange(14 * days * 1440 // minutes)
    steps = steps[(steps % 97 != 5) & (steps % 971 != 9)]
    utc = pl.Series([START + timedelta(minutes=minutes * step) for step in steps.tolist()])
    times, y = utc.dt.replace_time_zone("UTC"), rng.normal(size=len(steps))
    walls = times.dt.convert_time_zone("Europe/Rome").dt.replace_time_zone(None)
    expected = naive_baselines(walls, y, days)
    for t in (times, walls, walls.dt.to_string("%Y-%m-%d %H:%M"), times.dt.epoch("ms")):
        block = prepared({"t": t, "y": y}, time="t", season=f"{days}d", timezone="Europe/Rome")
        assert_allclose(block.baseline[:, 0], expected, atol=1e-12)
        assert_allclose(
            block.x[block.ready, 0], np.array(expected)[~np.isnan(expected)], atol=1e-12
        )


def office(start, days):
    """Busy from 9 to 17 in Rome."""
    t = pl.datetime_range(start, start + timedelta(days), "15m", time_zone="UTC", eager=True)
    is_open = t.dt.convert_time_zone("Europe/Rome").dt.hour().is_between(9, 16).to_numpy()
    return pl.DataFrame({"t": t, "y": 500 * is_open + np.random.default_rng(0).normal(size=len(t))})


@pytest.mark.parametrize("start", [START, datetime(2024, 10, 16)])
def test_a_change_of_the_clocks_is_no_fault_once_the_zone_is_given(start):
    settings = {"time": "t", "season": "1d", "rule": "qtilde"}
    assert backtest(office(start, 20), **settings).verdicts["cost"].max() > 1e5
    assert (
        backtest(office(start, 20), **settings, timezone="Europe/Rome").verdicts["cost"].max() < 50
    )


def test_sparse_readings_that_wander_in_time_still_find_their_baseline():
    hours = np.arange(24 * 9)
    t = 3600.0 * hours + np.random.default_rng(0).uniform(-600, 600, len(hours))
    block = prepared({"t": t + 1.7e9, "y": hours % 24.0}, time="t", season="1d")
    assert_allclose(block.baseline[24:, 0], hours[24:] % 24)


def test_a_wild_time_costs_one_period_and_not_the_stream():
    t = 1.7e9 + 3600.0 * np.arange(100)
    t[40] = 4e9
    block = prepared({"t": t, "y": np.arange(100) % 24.0}, time="t", season="1d")
    assert block.ready[24:40].all() and block.ready[65:].all()


def test_a_record_with_no_time_is_bad_and_says_why(caplog):
    frame = office(START, 5).with_columns(t=pl.when(pl.int_range(pl.len()) != 400).then("t"))
    assert backtest(frame, time="t", season="1d").verdicts["status"][400] == "skipped"
    assert "its time 't' cannot be read, and season needs it" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"season": "1d"}, "season: a duration needs each row's time; set time"),
        ({"max_gap": "2h"}, "max_gap: a duration needs each row's time; set time"),
        ({"time": "t", "season": "daily"}, "season must be a duration, as 90s"),
        ({"time": "t", "max_gap": "0s"}, "max_gap must be a duration"),
        ({"time": "t", "timezone": "Rome"}, "timezone must be an IANA name"),
        ({"time": "t", "timezone": "../../etc/passwd"}, "timezone must be an IANA name"),
    ],
)
def test_a_clock_that_cannot_be_read_is_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        backtest(office(START, 1), **settings)
