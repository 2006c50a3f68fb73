"""The readings that the store keeps around incidents."""

import sqlite3

import numpy as np

from streamcov.state.excerpts import MOST_POINTS, SHARE, joined, stored_excerpt
from tests.driver import events_in, resumed

SETTINGS = {"window": 49, "alpha": 0.02, "margin": 1, "frozen": True, "key": "k", "time": "t"}


def records(stream, start, stop, fault=None):
    noise = np.random.default_rng(start).uniform(size=stop - start).tolist()
    rows = zip(range(start, stop), noise, strict=True)
    return [{"k": stream, "t": t, "v": 50.0 if t == fault else v} for t, v in rows]


def test_an_incident_keeps_its_readings_long_after_the_run_has_dropped_them(tmp_path):
    with resumed(path := tmp_path / "s.db", **SETTINGS) as driver:
        driver.send(sent := records("a", 0, 200, fault=150))
        driver.committer.close()
    for start in range(200, 2000, 600):
        with resumed(path, **SETTINGS) as driver:
            driver.send(records("a", start, start + 600, fault=start + 9))
            driver.committer.close()
    (chart,) = stored_excerpt(path, "a", events_in(path, "incident/")[0]["id"])["charts"]
    assert chart["observed"] == [record["v"] for record in sent]


def test_they_stay_within_their_share_of_the_retention_and_the_oldest_go(tmp_path):
    with resumed(path := tmp_path / "s.db", retention_mb=0.2, **SETTINGS) as driver:
        for stream in range(40):
            driver.send(records(f"s{stream}", 0, 200, fault=150))
            driver.committer.close()
    with sqlite3.connect(path) as connection:
        (size,) = connection.execute("SELECT total(length(data)) FROM excerpts").fetchone()
    assert 0.1e6 * SHARE < size <= 0.2 * 2**20 * SHARE
    assert stored_excerpt(path, "s39", None) and not stored_excerpt(path, "s0", None)


def test_a_long_incident_keeps_its_peak_as_its_start_is_thinned():
    kept = None
    for start in range(0, 30_000, 500):
        times = [*range(start, start + 500)]
        chart = {"time": times, "observed": [99 if t == 77 else t % 3 for t in times]}
        charts = [chart | {"target": "v", "steps": [1] * 500}]
        kept = joined({"zone": None, "incidents": [], "idle": [], "charts": charts}, kept)
    (chart,) = kept["charts"]
    assert len(chart["time"]) <= MOST_POINTS + 500 and 77 in chart["time"]
    assert np.cumsum(chart["steps"]).tolist() == [time + 1 for time in chart["time"]]
