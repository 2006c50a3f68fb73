"""Presets, checks and filters through the command line."""

import numpy as np
import polars as pl
import pytest

from tests.processes import (
    ANY_PORT,
    announced,
    free_port,
    pusher,
    receive_until,
    stored,
    streamcov,
    subscriber,
)


def verdicts(path, flags, folder):
    result = streamcov("backtest", path, *flags.split(), "--out", folder / "out.parquet")
    assert result.returncode == 0, result.stderr
    return pl.read_parquet(folder / "out.parquet")


@pytest.mark.parametrize(
    ("name", "flags", "loud", "quiet"),
    [
        ("repeat", "--reject-above 9", [340, 424, 523], []),
        ("repeat", "--preset metrics --time time", [340, 424, 523], []),
        ("direction", "--direction up --reject-above 9", [535], [417, 436, 454]),
        ("direction", "--direction errors=up --reject-above 9", [535], [417, 436, 454]),
        ("counter", "--transform counter", [476], [326, 416]),
        ("flat", "--min-change 5", [754], [330]),
        ("flat", "--min-change a=5,b=5,c=5", [754], [330]),
        ("stuck", "--checks cost,stuck", range(508, 778), range(778, 900)),
        ("weekly", "--time time --season 7d --rule qtilde", [1426], []),
        ("overnight", "--time time --transform returns --max-gap 2h", [734], range(0, 910, 13)),
    ],
)
def test_a_reported_file_gives_its_right_result(shared, tmp_path, name, flags, loud, quiet):
    found = verdicts(shared / f"reports/{name}.csv", flags, tmp_path)
    alerts = set(found.filter(status="alert")["row"])
    assert alerts >= set(loud) and alerts.isdisjoint(quiet)


@pytest.fixture
def pump(tmp_path):
    values = np.random.default_rng(0).normal(size=(1600, 2)) + 50
    values[800:850, 0] += 40
    values[1200:, 1] = np.nan
    frame = pl.DataFrame(values, ["=flow\x1b[2J", "temp"], nan_to_null=True)
    frame.with_columns(t=pl.int_range(1600) * 600).write_csv(tmp_path / "pump.csv")
    return tmp_path / "pump.csv"


def test_a_backtest_tells_its_incidents_and_names_stay_text(pump, tmp_path):
    out, page = tmp_path / "out.csv", tmp_path / "page.html"
    flags = "--preset", "sensors", "--time", "t", "--out", out, "--report", page
    first, second, *_ = streamcov("backtest", pump, *flags).stdout.splitlines()
    assert first.startswith(r"default  480000  =flow\x1b[2J jumped to ") and "recovered" in first
    assert second.startswith("default  726000  temp had no value for 11 rows")
    assert pl.read_csv(out)["cause"][800] == r"'=flow\x1b[2J"
    text = page.read_text(encoding="utf-8")
    assert "2 incidents to look at" in text and "temp had no value for 11 rows" in text


def test_a_run_that_is_resumed_tells_what_a_backtest_does(pump, tmp_path):
    flags = "--preset metrics --time t --margin 0.5"
    expected, lines = verdicts(pump, flags, tmp_path), pump.read_text().splitlines(keepends=True)
    for count in (100, 820, 1205, 1601):
        pump.write_text("".join(lines[:count]))
        run = streamcov(
            "run", pump, *flags.split(), "--store", tmp_path / "s", "--publish", ANY_PORT
        )
    alerts = [
        (a["row"], a["check"], a["cause"].replace("\x1b", r"\x1b"), a["cost"])
        for a in stored(tmp_path / "s", "alert/")
    ]
    assert alerts == expected.filter(status="alert")["row", "check", "cause", "cost"].rows() != []
    assert "row 1215 (default) incident open: temp had no value for 16 rows" in run.stderr


def test_a_store_that_has_a_season_refuses_a_file_with_no_time(pump, tmp_path):
    flags = (
        "--preset",
        "metrics",
        "--targets",
        "temp",
        "--store",
        tmp_path / "s",
        "--publish",
        ANY_PORT,
    )
    assert streamcov("run", pump, *flags, "--time", "t").returncode == 0
    assert 'season was "1d" and is now 0' in streamcov("run", pump, *flags).stderr


def test_a_live_source_with_no_time_goes_by_the_time_of_arrival(start, sockets):
    inbox = f"tcp://127.0.0.1:{free_port()}"
    model = "--transform", "diff", "--max-gap", "1s", "--window", 9, "--alpha", 0.2
    run = start(
        "run",
        f"pull+{inbox}",
        *model,
        "--verdicts",
        "--silent-after",
        1.5,
        "--publish",
        ANY_PORT,
        "--wait-for-subscribers",
        1,
    )
    events, feed = subscriber(sockets, announced(run, "publishing on")), pusher(sockets, inbox)
    feed.send_json([{"v": row % 3} for row in range(20)])
    receive_until(events, state="silent")
    feed.send_json([{"v": 1000}, {"v": 1001}])
    told = [
        event["status"]
        for event in receive_until(events, kind="verdict", row=21)
        if "status" in event
    ]
    assert told == ["warmup", "ok"]
