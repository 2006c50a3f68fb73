"""A result that cannot be trusted is never green: in the terminal, the report or a notebook."""

import numpy as np
import polars as pl
import pytest

from streamcov import backtest
from tests.processes import streamcov

START = 1_735_689_600


def young_fleet(rng):
    counts = [1500] + [80] * 29
    data = 50 + rng.normal(size=sum(counts))
    data[1560:1580] *= 10
    hosts = np.repeat([f"host {i}" for i in range(30)], counts)
    times = START + 60 * np.concatenate([*map(np.arange, counts)])
    return {"time": times, "host": hosts, "v": data}


def dead_host(rng):
    kept = (np.arange(2000) % 2 == 0) | (np.arange(2000) < 1500)
    rows = np.arange(2000)[kept]
    return {"time": START + 30 * rows, "host": rows % 2, "v": rng.uniform(size=len(rows))}


def trend(rng):
    return {"time": START + 60 * np.arange(3000), "v": np.arange(3000) / 80 + rng.normal(size=3000)}


def devices(rng):
    device = np.arange(4000) % 4
    level = np.array([10, 50, 200, 90])[device] + rng.normal(size=4000)
    return {"time": START + 15 * np.arange(4000), "device_id": 101 + device, "v": level}


@pytest.mark.parametrize(
    ("make", "flags", "headline", "remedy"),
    [
        (
            young_fleet,
            "--preset sensors --key host",
            "29 of 30 streams were never judged",
            "window",
        ),
        (trend, "--window 99", "the rows are far from exchangeable", "--preset metrics"),
        (dead_host, "--key host", "1 of 2 streams stopped early", "--silent-after"),
        (devices, "", "the rows may not be one series", "--key device_id"),
    ],
)
def test_a_doubt_takes_the_headline_and_has_a_remedy(tmp_path, make, flags, headline, remedy):
    pl.DataFrame(make(np.random.default_rng(0))).write_csv(tmp_path / "f.csv")
    command = f"backtest f.csv --time time --report r.html {flags}"
    printed = " ".join(streamcov(*command.split(), cwd=tmp_path).stdout.split())
    header = (tmp_path / "r.html").read_text().split("<header")[1].split("</header>")[0]
    assert "toned good" not in header
    for told in (printed, header):
        assert remedy in told.partition(f"Doubtful: {headline}")[2]


def test_a_page_for_a_silence_takes_the_headline(tmp_path):
    frame = pl.DataFrame(dead_host(np.random.default_rng(0)))
    settings = {"time": "time", "key": "host", "silent_after": "30m", "min_severity": 5}
    backtest(frame, **settings).report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "<h1>1 page for silent or deaf streams" in page and "no record has come" in page


def test_any_warning_in_the_log_is_in_the_result(caplog):
    frame = pl.DataFrame({"k": "a", "v": np.arange(900) % 7 / 2})
    assert "#1a7f55" in backtest(frame, key="k")._repr_html_()
    shown = backtest(frame, key="k", overrides=[{"streams": "b*", "window": 99}])._repr_html_()
    assert "b*" in caplog.text and "b*" in shown and "Doubtful" in shown and "#1a7f55" not in shown


def test_a_fleets_summary_fits_a_screen_and_its_rate_is_of_the_whole_fleet(tmp_path):
    data = np.arange(60_000.0).reshape(100, 600).T % 5 + 0.5
    data[400, 30:40] = np.arange(50, 60)
    hours = np.repeat(np.arange(600) - 99, 100) * 25 / 500  # those that are judged span 25
    frame = {"time": START + 3600 * hours, "host": [f"h{i}" for i in range(100)] * 600}
    pl.DataFrame(frame | {"v": data.ravel() + np.repeat(np.arange(600) % 3, 100)}).write_csv(
        tmp_path / "f.csv"
    )
    command = "backtest f.csv --time time --key host --window 99 --frozen"
    printed = streamcov(*command.split(), cwd=tmp_path).stdout
    assert len(printed.splitlines()) < 40 and "10 incidents in 25 h, or 9.6 a day" in printed
