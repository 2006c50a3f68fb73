"""`when` and `pause`: idle rows, and what does not reach across them."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import Monitor, Pipeline, backtest
from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError
from streamcov.runtime import clock
from tests.driver import SMALL, Driver
from tests.prepare import naive

MONDAY = datetime(2025, 3, 3, tzinfo=UTC).timestamp()


def machine(seed=0, count=5000):
    rng = np.random.default_rng(seed)
    on = np.searchsorted(np.cumsum(rng.integers(80, 260, 60)), np.arange(count)) % 2 == 0
    current, vibration = on * rng.normal([[40], [3]], [[0.5], [0.1]], (2, count))
    columns = {"time": MONDAY + 10 * np.arange(count), "motor": np.where(on, "on", "off")}
    return pl.DataFrame(columns | {"current": current, "vibration": vibration})


def is_idle(result):
    return (result.verdicts["status"] == "idle").to_list()


def test_the_running_rows_get_the_verdicts_that_they_would_get_alone():
    data = machine()
    found = backtest(data, when="motor", targets="current", **SMALL).verdicts
    running = data.filter(motor="on")["current"].to_numpy()
    expected = Monitor(**SMALL).update_many(None, running)
    assert_allclose(found.filter(data["motor"] == "on")["threshold"], expected.threshold)
    assert set(found.filter(data["motor"] == "off")["status"]) == {"idle"}


def test_idle_rows_are_counted_apart_and_need_no_values():
    data = machine().with_columns(pl.when(motor="on").then(pl.col("current")))
    summary = backtest(data, time="time", when="motor", **SMALL).summary["streams"]["default"]
    assert (summary["idle"], summary["skipped"]) == ((data["motor"] == "off").sum(), 0)


@pytest.mark.parametrize(
    ("when", "cells", "holds"),
    [
        ("s", [True, False, True], [1, 0, 1]),
        ("s", [2.5, 0.0, -1.0], [1, 0, 1]),
        ("s", ["ON", "off", "Running", "0", "1", "false"], [1, 0, 1, 0, 1, 0]),
        ("s>5", [5, 6, 4], [0, 1, 0]),
        ("s >= 5", [5, 6, 4], [1, 1, 0]),
        ("s<-0.5", [-1, 0, 1], [1, 0, 0]),
        ("s != 3", [3, 2, 3], [0, 1, 0]),
        ("s==on", [1, 0, 1], [1, 0, 1]),
        ("s==auto", ["Auto", "manual", "auto"], [1, 0, 1]),
    ],
)
def test_when_takes_a_flag_or_one_comparison(when, cells, holds):
    data = pl.DataFrame({"s": cells, "v": np.arange(len(cells)) + 0.5})
    assert is_idle(backtest(data, when=when, targets="v")) == [not each for each in holds]


def test_a_flag_is_no_default_target_but_a_compared_column_is():
    data = machine().with_columns(motor=(pl.col("motor") == "on").cast(int)).drop("time")
    for when, count in (("motor", 2), ("current>5", 3)):
        columns = backtest(data, when=when, **SMALL).verdicts.columns
        assert sum(name.startswith("predicted_") for name in columns) == count


def test_a_state_that_cannot_be_read_is_a_bad_record_and_not_a_rest(caplog):
    data = pl.DataFrame({"s": ["on", "purge", None, "off"], "v": [0.5, 1.5, 2.5, 3.5]})
    statuses = backtest(data, when="s").verdicts["status"].to_list()
    assert statuses == ["warmup", "skipped", "skipped", "idle"] and "s==WORD" in caplog.text
    with pytest.raises(RunError, match="when cannot test"):
        backtest(data[1:2], when="s")


@pytest.mark.parametrize(
    ("settings", "lost"), [({}, 0), ({"transform": "diff"}, 1), ({"lags": 2}, 2)]
)
def test_after_a_rest_only_the_rows_that_lack_a_past_wait(settings, lost):
    data = machine()
    statuses = backtest(data, when="motor", targets="current", **SMALL, **settings).verdicts
    starts = np.flatnonzero(np.diff((data["motor"] == "on").cast(int)) == 1) + 1
    for start in starts[:-1].tolist():
        waiting = statuses["status"][start : start + 9] == "warmup"
        assert waiting.to_list() == [True] * lost + [False] * (9 - lost)


@pytest.mark.parametrize("seed", range(3))
def test_rests_and_starts_are_no_faults_and_a_sag_under_load_is_found(seed, caplog):
    data = machine(seed)
    at = int(np.flatnonzero(np.diff((data["motor"] == "on").cast(int)) == 1)[8]) + 20
    sag = pl.int_range(pl.len()).is_between(at, at + 40) & (pl.col("motor") == "on")
    data = data.with_columns(pl.col("current") - 5 * sag)
    incidents = backtest(data, preset="sensors", time="time", when="motor").incidents
    assert any(at <= row <= at + 40 for row in incidents["row"]) and len(incidents) <= 2
    assert "stuck" not in incidents["check"] and "deaf" not in caplog.text


@pytest.mark.parametrize("preset", [None, "sensors"])
def test_two_states_suggest_when_and_not_markets(preset, caplog):
    backtest(machine(), time="time", preset=preset)
    assert "set when to" in caplog.text and "markets" not in caplog.text


@pytest.mark.parametrize("kind", ["cycle", "step", "coin", "walk"])
def test_other_streams_suggest_no_when(kind, caplog):
    rng, rows = np.random.default_rng(0), np.arange(3000)
    shapes = {"cycle": np.sin(rows / 30), "step": rows > 1500, "coin": rng.integers(0, 2, 3000)}
    shapes["walk"] = rng.normal(size=3000).cumsum()
    backtest(pl.DataFrame({"v": shapes[kind] + rng.normal(0, 0.01, 3000)}))
    assert "set when to" not in caplog.text


def test_a_when_that_never_holds_says_so(caplog):
    backtest(machine(), time="time", when="current>99")
    assert "every row was idle; check when" in caplog.text


@pytest.mark.parametrize("zone", ["UTC", "Europe/Rome", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize(
    ("pause", "twin"),
    [
        ("Sun 02:00-03:00", ({6}, 2, 3)),
        ("Mon-Fri 22:00-06:00", ({0, 1, 2, 3, 4}, 22, 6)),
        ("Sat,sunday", ({5, 6}, 0, 24)),
        ("Fri-Mon 23:30-00:30", ({4, 5, 6, 0}, 23.5, 0.5)),
        ("12:00-13:00", (range(7), 12, 13)),
    ],
)
def test_a_pause_follows_the_local_clock_through_both_changes_of_the_year(pause, twin, zone):
    times = MONDAY + 900.0 * np.arange(250 * 96)
    data = pl.DataFrame({"t": times, "v": np.sin(times)})
    found = backtest(data, time="t", pause=pause, timezone=zone, **SMALL)
    assert is_idle(found) == [naive.is_paused(time, zone, *twin) for time in times]


@pytest.mark.parametrize(
    ("pause", "hours"),
    [
        ("2025-03-04", range(24, 48)),
        ("2025-03-04..2025-03-05", range(24, 72)),
        ("2025-03-04 06:00..2025-03-04 09:00", range(30, 33)),
        (["2025-03-03 01:00-02:00", "Wed 00:00-02:00"], [1, 48, 49]),
    ],
)
def test_a_range_of_dates_includes_its_last_day(pause, hours):
    data = pl.DataFrame({"t": MONDAY + 3600 * np.arange(100), "v": np.sin(np.arange(100))})
    assert np.flatnonzero(is_idle(backtest(data, time="t", pause=pause))).tolist() == [*hours]


@pytest.mark.parametrize(
    "settings",
    [
        {"pause": "Someday 02:00-03:00"},
        {"pause": "Sun 25:00-26:00"},
        {"pause": "2026-12-26..2026-12-24"},
        {"when": "a>b"},
        {"when": "1<a<2"},
        {"when": " "},
    ],
)
def test_a_bad_rest_is_refused_with_examples(settings):
    with pytest.raises(UsageError, match=f"{next(iter(settings))} must be .* as "):
        Pipeline(time="t", **settings)


def test_maintenance_pages_nobody_and_hides_no_outage():
    rng, times = np.random.default_rng(0), MONDAY + 300 * np.arange(28 * 288)
    requests = 3000 + 900 * np.sin(2 * np.pi * times / 86_400) + rng.normal(0, 60, len(times))
    requests[[naive.is_paused(time, "UTC", {6}, 2, 3) for time in times]] = 0
    requests[(outage := 20 * 288 + 40) : outage + 6] = 0  # 20 minutes after one has ended
    data = pl.DataFrame({"t": times, "requests": requests})
    found = backtest(data, preset="metrics", time="t", pause="Sun 02:00-03:00").incidents
    assert found["row"].filter(found["row"] > 8 * 288).to_list() == [outage]


def test_a_stream_is_silent_only_after_a_pause_has_ended(monkeypatch):
    driver = Driver(Settings.of({"time": "t", "pause": "Mon 00:10-01:00", "silent_after": "15m"}))

    def is_silent_at(minute, *records):
        monkeypatch.setattr(clock.time, "time", lambda: MONDAY + 60 * minute)
        return any(
            b'"state":"silent"' in event.body for event in driver.send([*records], 60 * minute)
        )

    is_silent_at(0, {"t": MONDAY, "v": 1.5})
    assert [minute for minute in range(1, 120) if is_silent_at(minute)] == [74]
