"""Exports whose records are out of order, or whose layout is not one plain table."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import Pipeline, backtest
from streamcov.errors import UsageError
from tests.driver import SMALL

START = datetime(2025, 4, 12, tzinfo=UTC)
HOURS = [START + timedelta(hours=hour) for hour in range(301)]
A, B = np.random.default_rng(0).normal([[20], [50]], 1, (2, 300)).round(2).tolist()


@pytest.fixture
def judged(tmp_path):
    def judged(lines, **settings):
        (path := tmp_path / "export").write_text("".join(f"{line}\n" for line in lines))
        return backtest(path, **SMALL | settings).verdicts

    return judged


def test_sorted_records_get_the_verdicts_of_an_ordered_file_and_keep_their_rows():
    ordered = pl.DataFrame({"t": range(300), "a": A})
    shuffled, settings = ordered.sample(fraction=1, shuffle=True, seed=0), SMALL | {"lags": 1}
    found = backtest(shuffled, time="t", late="sort", **settings).verdicts
    assert found.drop("row").equals(backtest(ordered, time="t", **settings).verdicts.drop("row"))
    assert shuffled["t"][found["row"]].to_list() == [*range(300)]


def test_late_records_are_skipped_within_their_own_stream(caplog):
    data = pl.DataFrame({"t": [10, 1, 20, 2, 15, 3, 20, 30], "k": [*"abababaa"], "v": A[:8]})
    statuses = backtest(data, time="t", key="k", late="skip").verdicts["status"]
    assert (statuses == "skipped").arg_true().to_list() == [4] and "is late" in caplog.text


def test_records_that_come_in_turn_cannot_be_sorted():
    with pytest.raises(UsageError, match="use skip"):
        Pipeline(time="t", late="sort")


@pytest.mark.parametrize("place", [70, 200])
@pytest.mark.parametrize(
    ("header", "form"),
    [("T,B,A", "{0},{2},{1}"), ("B,t,new,A", "{2},{0},7,{1}"), ("t,a,b", "{0},{1},{2}")],
)
def test_a_later_header_is_followed_by_its_names(judged, header, form, place):
    rows = [*zip(range(300), A, B, strict=True)]
    lines = ["t,a,b", *("{},{},{}".format(*row) for row in rows[:place]), header]
    found = judged([*lines, *(form.format(*row) for row in rows[place:])], time="t")
    assert found["observed_a"].drop_nulls().to_list() == A
    assert found["observed_b"].drop_nulls().to_list() == B


@pytest.mark.parametrize("settings", [{}, {"targets": ["a", "b"]}])
def test_a_row_may_lack_its_last_unused_cells_but_no_other(judged, settings):
    lines = ["a,b,remark", *(f"{a},{b}" for a, b in zip(A, B, strict=True))]
    lines[1], lines[9] = f"{lines[1]},start", "20.5"
    assert (judged(lines, **settings)["status"] == "skipped").arg_true().to_list() == [8]


@pytest.mark.parametrize(
    "form",
    [
        "{0:%FT%T}/{1:%FT%T}",
        "{0:%FT%TZ}/PT1H",
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}",
        "{0:%F %H:%M} to {1:%F %H:%M}",
        "{0:%F %H:%M} - {1:%H:%M}",
        "{0:%F %H:%M}-{1:%H:%M}",
    ],
)
def test_a_time_that_is_a_span_is_its_start(judged, form):
    lines = [f"{form.format(*HOURS[i : i + 2])},{a}" for i, a in enumerate(A)]
    found = judged(["period,a", *lines], time="period", every="1h")
    assert found["time"].to_list() == [hour.isoformat() for hour in HOURS[:300]]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("wrap", [lambda r: {"label": "a", "points": r}, lambda r: {"x": {"y": r}}])
def test_an_object_around_one_array_gives_its_records(judged, wrap, indent):
    text = json.dumps(wrap([{"t": t, "a": a} for t, a in enumerate(A)]), indent=indent)
    assert judged([text], time="t")["observed_a"].to_list() == A


@pytest.mark.parametrize(("name", "digits"), [("Date", 5), ("time", 9), ("Timestamp", 6)])
def test_excels_serial_dates_are_days(judged, name, digits):
    lines = [f"{45759 + hour / 24:.{digits}f},{a}" for hour, a in enumerate(A)]
    found = judged([f"{name},a", *lines], time=name, every="1h")
    assert found["time"].to_list() == [hour.isoformat() for hour in HOURS[:300]]


@pytest.mark.parametrize("step", [1, 0.25, 0.1])
def test_seconds_since_midnight_stay_seconds(judged, step):
    lines = [f"{45_000 + i * step:.2f},{a}" for i, a in enumerate(A)]
    assert len(judged(["time,a", *lines], time="time", every="10s")) == np.ceil(30 * step)


@pytest.mark.parametrize("length", [90, 150, 3000])
@pytest.mark.parametrize("settings", [{}, {"time": "t"}])
@pytest.mark.parametrize("form", ["Setting {0}: {0}.5", "gain_{0},{0}", "# channel {0},on,1.0"])
def test_a_long_preamble_is_passed_over(judged, form, settings, length):
    lines = [f"{t / 8},{a},{b}" for t, (a, b) in enumerate(zip(A, B, strict=True))]
    found = judged([*map(form.format, range(length)), "", "t,a,b", *lines], **settings)
    assert_allclose(found.select("observed_a", "observed_b").to_numpy().T, [A, B])


@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_dates_that_read_both_ways_do_not_leap_a_month_at_each_midnight(judged, form):
    hours = [hour - timedelta(days=10) for hour in HOURS[:200]]
    lines = [f"{hour:{form}},{a}" for hour, a in zip(hours, A, strict=False)]
    found = judged(["t,a", *lines], time="t", every="1h")
    assert found["time"].to_list() == [hour.isoformat() for hour in hours]
