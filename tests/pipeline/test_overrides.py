"""With overrides, each stream has the verdicts that it would have in a run of its own."""

import itertools
import logging
import pickle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streamcov import Pipeline, backtest
from tests.driver import events_in, of_state, resumed
from tests.processes import streamcov, summary

ROWS, START = 700, 1_750_032_000
NAMES = "web-1", "db-1", "web-2", "db-2", "cache"
BASE = {"key": "k", "time": "t", "targets": ["a", "b"], "window": 49, "alpha": 0.1}


def fleet(seed=0):
    """Five streams with spikes, gaps, zeros and unreadable times, a record a minute."""
    rng, count = np.random.default_rng(seed), ROWS * len(NAMES)
    values = 50 + rng.standard_t(3, (count, 2)) + 30 * (rng.random((count, 2)) < 0.005)
    values[rng.random((count, 2)) < 0.01], values[rng.random((count, 2)) < 0.005] = np.nan, 0
    times = np.repeat(START + 60.0 * np.arange(ROWS), len(NAMES))
    times[rng.integers(200, count, 5)] = np.nan
    columns = {"t": times, "k": np.tile(NAMES, ROWS), "a": values[:, 0], "b": values[:, 1]}
    return pl.DataFrame(columns | {"load": rng.uniform(0, 10, count)}, nan_to_null=True)


def of_streams(frame, part):
    return frame.filter(pl.col("stream").str.contains(part))


CASES = [
    ({}, {"window": 99, "alpha": 0.05, "rule": "qtilde"}),
    ({}, {"direction": "up", "min_change": "5%", "open_after": "2/5", "close_after": 3}),
    ({}, {"transform": "log_returns", "volatility": True}),
    ({}, {"checks": ["value", "missing", "stuck"]}),
    ({}, {"season": 7, "scale": "auto"}),
    ({}, {"rule": "joint"}),
    ({}, {"pause": "Mon 02:00-05:00"}),
    ({"checks": ["cost", "missing"], "season": 5}, {"checks": ["cost"], "season": 0}),
    ({"coefficients": True, "features": ["load"]}, {"lags": 2}),
    ({"when": "load>2"}, {"when": "load>5"}),
    ({"every": "3m"}, {"aggregate": "max", "window": "2h"}),
    ({"separately": True}, {"checks": ["cost", "missing"], "transform": "returns"}),
    ({"preset": "sensors"}, {"preset": "metrics"}),
]


@pytest.mark.parametrize(("shared", "own"), CASES, ids=str)
def test_each_stream_is_judged_as_in_a_run_of_its_own(shared, own):
    settings = BASE | shared
    both = backtest(fleet(), **settings, overrides=[{"streams": "db-*"} | own])
    for part, alone in (("db-", settings | own), ("web-|cache", settings)):
        expected = backtest(fleet(), **alone)
        verdicts = of_streams(expected.verdicts, part)
        assert (verdicts["status"] == "alert").any()
        assert_frame_equal(of_streams(both.verdicts, part)[verdicts.columns], verdicts)
        assert_frame_equal(of_streams(both.incidents, part), of_streams(expected.incidents, part))
    assert both.verdicts["row"].is_sorted() or "every" in shared


@pytest.mark.parametrize(("shared", "own"), CASES[3::2] + CASES[10:11], ids=str)
def test_a_pipeline_gives_the_same_however_it_is_cut_and_saved(shared, own):
    settings = BASE | shared | {"min_severity": 1.5, "overrides": [{"streams": "db-*"} | own]}
    whole, pipeline, parts = Pipeline(**settings).update_many(fleet()), Pipeline(**settings), []
    for start, stop in itertools.pairwise([0, 7, 8, 400, 401, 1903, len(fleet())]):
        parts.append(pipeline.update_many(fleet()[start:stop]))
        pipeline = pickle.loads(pickle.dumps(pipeline))
    assert_frame_equal(pl.concat(part.verdicts for part in parts), whole.verdicts)
    assert [event for part in parts for event in part.events] == whole.events
    assert {event["kind"] for event in whole.events} >= {"alert", "incident", "page"}


def test_the_first_match_wins_and_an_alert_has_its_own_alpha(caplog):
    overrides = [
        {"streams": "db-1", "alpha": 0.2},
        {"streams": "db-*", "alpha": 0.04},
        {"streams": "db-2", "alpha": 0.5},
        {"streams": "bd-*", "alpha": 0.5},
    ]
    with caplog.at_level(logging.WARNING):
        events = Pipeline(**BASE, overrides=overrides).update_many(fleet()).events
    alphas = {(e["stream"], e["alpha"]) for e in events if e["kind"] == "alert"}
    assert dict(alphas) == dict.fromkeys(NAMES, 0.1) | {"db-1": 0.2, "db-2": 0.04}
    unmatched = [line.split("'")[1] for line in caplog.messages if "matches no stream" in line]
    assert unmatched == ["db-2", "bd-*"]


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"key": "other"}, "key cannot differ"),
        ({"budget": "2/7d"}, "budget cannot differ"),
        ({"targets": ["a"]}, "targets cannot differ"),
        ({"features": ["load"]}, "features cannot differ"),
        ({"when": "load>1"}, "when cannot differ"),
        ({"preset": "wear"}, "every cannot differ"),
        ({"windw": 5}, "did you mean 'window'"),
        ({"monitor": {"window": 5}}, r"directly under \[\[overrides"),
        ({"alpha": 2}, "the override for 'db-.': alpha"),
        ({"streams": ["db-1"]}, "needs streams"),
    ],
)
def test_what_cannot_differ_is_refused_by_name(own, words):
    with pytest.raises(ValueError, match=words):
        Pipeline(**BASE, overrides=[{"streams": "db-*"} | own])


def test_a_store_resumes_and_reconfigures_only_the_streams_whose_settings_changed(tmp_path):
    store, records = tmp_path / "s.db", fleet().drop("load").to_dicts()
    databases, cache = {"streams": "db-*", "window": 99}, {"streams": "cache", "lags": 1}
    blocks = []
    for start, overrides in ((0, [databases]), (1000, [databases]), (2000, [cache, databases])):
        if start == 2000:
            with pytest.raises(ValueError, match="globs were"), resumed(store, **BASE):
                pass
        with resumed(store, **BASE, overrides=overrides, reconfigure=True) as driver:
            driver.send(records[start : start + 1000])
            blocks.append(driver.block)
    thresholds = np.concatenate([block.threshold for block in blocks])
    expected = backtest(fleet()[:3000], **BASE, overrides=[databases]).verdicts
    is_cache = (expected["stream"] == "cache").to_numpy()
    np.testing.assert_array_equal(thresholds[~is_cache], expected["threshold"].filter(~is_cache))
    assert np.isnan(thresholds[is_cache][400:445]).all() and thresholds[is_cache][-1] > 0
    (told,) = of_state(events_in(store), "reconfigured")
    assert "those whose model has changed warm up again" in told["reason"]


def test_a_stream_that_moves_to_an_override_keeps_its_rows(tmp_path):
    records, own = fleet().drop("load").to_dicts(), {"alpha": 0.04}
    with resumed(tmp_path / "s.db", **BASE) as driver:
        driver.send(records[:1000])
    overrides = [{"streams": "db-*"} | own]
    with resumed(tmp_path / "s.db", **BASE, overrides=overrides, reconfigure=True) as driver:
        driver.send(records[1000:])
    for part, settings in (("db-", BASE | own), ("web-", BASE)):
        expected = backtest(fleet(), **settings).verdicts[1000:]
        is_own = expected["stream"].str.contains(part).to_numpy()
        thresholds = expected["threshold"].filter(is_own)
        np.testing.assert_allclose(driver.block.threshold[is_own], thresholds, rtol=1e-9)


def test_each_stream_has_its_own_silence(tmp_path):
    overrides = [{"streams": "db-*", "silent_after": "10m"}]
    with resumed(tmp_path / "s.db", **BASE, silent_after=60, overrides=overrides) as driver:
        driver.send(fleet().to_dicts()[:5])
        driver.send([], now=61)
        early = {event["stream"] for event in of_state(driver.events, "silent")}
        driver.send([], now=601)
    assert early == {"web-1", "web-2", "cache"}
    assert len(of_state(driver.events, "silent")) == 5
    gap = pl.col("t").is_between(START + 6000, START + 6300) & pl.col("k").is_in(["db-1", "web-1"])
    quiet = BASE | {"silent_after": 240, "min_severity": 1e6, "overrides": overrides}
    pages = backtest(fleet().filter(~gap), **quiet).pages
    assert pages.filter(reason="silent")["streams"].to_list() == [["web-1"]]


def test_a_config_file_gives_overrides_to_a_backtest_and_its_report(tmp_path):
    fleet().write_csv(tmp_path / "fleet.csv")
    (tmp_path / "c.toml").write_text(
        '[source]\nsource = "fleet.csv"\nkey = "k"\n[model]\ntargets = ["a"]\n\n'
        '[[overrides]]\nstreams = "db-*"\nwindow = 499\n\n[[overrides]]\nstreams = "mail*"\n'
    )
    streams = summary("-c", tmp_path / "c.toml")
    warm_ups = {name: s["rows"] - s["skipped"] - s["judged"] for name, s in streams.items()}
    assert warm_ups == dict.fromkeys(NAMES, 250) | {"db-1": 499, "db-2": 499}
    result = streamcov("backtest", "-c", tmp_path / "c.toml", "--report", tmp_path / "r.html")
    assert "the override for 'mail*' matches no stream" in result.stderr
    assert "overrides db-*" in (tmp_path / "r.html").read_text()
