"""`streamcov.Pipeline` judges records exactly as a backtest does, however they reach it."""

import datetime
import itertools
import pickle
import subprocess
import sys
import threading
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamcov
from streamcov import Pipeline, backtest
from streamcov.config.files import load_settings
from tests.driver import Driver
from tests.environment import ROOT
from tests.release import cases
from tests.state.runs import TWO_FAULTS, two_faults

RECORDS = [r | {"x": None} if r["x"] == "n/q" else r for r in cases.faulty_records()[:1100]]
FRAME = pl.DataFrame(RECORDS, infer_schema_length=None)
CASES = ["plain", "one stream", "season of differences", "committee", *cases.LATER_CASES]
SMALL = {"window": 19, "alpha": 0.05}


def settings_of(case):
    return {"targets": ["y", "z"]} | cases.backtest_settings_of(case)


def table(verdicts, like):
    return pl.DataFrame(map(vars, verdicts), schema=like.schema)


def assert_same_incidents(events, expected):
    latest = {event["id"]: event for event in events if event["kind"] == "incident"}
    fields = "id", "stream", "first_row", "alerts", "check", "cause", "reason", "text"
    assert [tuple(map(event.get, fields)) for event in latest.values()] == expected[fields].rows()
    assert latest


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_record_by_record_and_across_saves_it_gives_the_backtests_results(case):
    expected, pipeline = backtest(FRAME, **settings_of(case)), Pipeline(**settings_of(case))
    results = []
    for row, record in enumerate(RECORDS):
        pipeline = pipeline if row % 97 else Pipeline.from_bytes(pipeline.to_bytes())
        results.append(pipeline.update(record))
    results.append(pipeline.flush())
    verdicts = [verdict for result in results for verdict in result.verdicts]
    assert_frame_equal(table(verdicts, expected.verdicts), expected.verdicts, check_exact=True)
    assert_same_incidents([e for result in results for e in result.events], expected.incidents)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_in_frames_and_across_pickles_it_gives_the_backtests_results(case):
    expected, pipeline = backtest(FRAME, **settings_of(case)), Pipeline(**settings_of(case))
    results = []
    for start, stop in itertools.pairwise([0, 0, 40, 41, 41, 455, 700, 1100]):
        results.append(pipeline.update_many(FRAME[start:stop]))
        pipeline = pickle.loads(pickle.dumps(pipeline))
    last = pipeline.flush()
    verdicts = [r.verdicts for r in results] + [table(last.verdicts, expected.verdicts)]
    assert_frame_equal(pl.concat(filter(len, verdicts)), expected.verdicts, check_exact=True)
    assert_same_incidents([e for r in (*results, last) for e in r.events], expected.incidents)


def test_its_events_are_the_messages_of_a_run():
    driver, pipeline = Driver(load_settings(None, TWO_FAULTS)), Pipeline(**TWO_FAULTS)
    driver.send(two_faults(300))
    events = [event for record in two_faults(300) for event in pipeline.update(record).events]
    assert events == [event for event in driver.events if event["kind"] in ("alert", "incident")]
    assert {event["kind"] for event in events} == {"alert", "incident"}


def test_a_pipeline_of_format_1_goes_on_with_its_open_incidents():
    """The fixture has had 125 records. Never rewrite it."""
    saved = Pipeline.from_bytes((Path(__file__).parent / "saved/pipeline-1.bin").read_bytes())
    (whole := Pipeline(**TWO_FAULTS)).update_many(pl.DataFrame(two_faults(125)))
    rest = pl.DataFrame(two_faults(300)[125:])
    found, expected = saved.update_many(rest), whole.update_many(rest)
    assert_frame_equal(found.verdicts[:, : expected.verdicts.width], expected.verdicts)
    ends = [[e["id"] for e in r.events if e.get("state") == "closed"] for r in (found, expected)]
    assert ends[0] == ends[1] and len(ends[0]) == 2


def test_a_pandas_frame_comes_back_with_its_index():
    index = pd.date_range("2026-01-01", periods=200, freq="min", tz="Europe/Rome", name="when")
    frame = pd.DataFrame({"v": np.random.default_rng(0).normal(size=200)}, index)
    pipeline = Pipeline(**SMALL)
    pipeline.update_many(frame[:50])
    expected = backtest(frame, **SMALL).verdicts[50:]
    pd.testing.assert_frame_equal(pipeline.update_many(frame[50:]).verdicts, expected)


@pytest.mark.parametrize("kind", [np.float32, np.int16, Decimal, str])
def test_a_cell_may_be_any_kind_of_number_or_time(kind):
    pipeline = Pipeline(key="k", time="t", max_gap="1h", **SMALL)
    time = datetime.datetime(2026, 1, 2, 3, tzinfo=datetime.UTC)
    (verdict,) = pipeline.update({"k": np.int64(7), "t": time, "v": kind(3)}).verdicts
    assert (verdict.stream, verdict.time) == ("7", "2026-01-02T03:00:00+00:00")
    assert (verdict.status, verdict.observed_v, verdict.cost) == ("warmup", 3, None)


def test_a_bad_record_is_skipped_and_its_cause_is_logged(caplog):
    pipeline = Pipeline(targets=["v"], **SMALL)
    assert [v.status for v in pipeline.update({"w": 1}).verdicts] == ["skipped"]
    assert "'v' is missing" in caplog.text


def test_under_fail_the_records_before_a_bad_one_are_not_lost():
    pipeline = Pipeline(targets=["v"], on_bad_record="fail", **SMALL)
    with pytest.raises(RuntimeError, match="row 2: 'v' is missing") as failure:
        pipeline.update_many(pl.DataFrame({"v": [1.0, 2.0, None, 4.0]}))
    assert failure.value.result.verdicts["observed_v"].to_list() == [1, 2]
    assert pipeline.records == pipeline.update({"v": 4}).verdicts[0].row == 3


def test_a_pandas_row_keeps_its_whole_number_key_and_its_date():
    frame = pd.DataFrame({"k": 7, "v": [1.5, 2.5]}, pd.date_range("2026-01-01", periods=2))
    (pipeline := Pipeline(key="k", max_gap="2d", **SMALL)).update_many(frame[:1])
    (verdict,) = pipeline.update(frame.iloc[1]).verdicts
    assert (verdict.stream, verdict.time, verdict.status) == ("7", "2026-01-02T00:00:00", "warmup")


@pytest.mark.parametrize(
    ("settings", "first", "words"),
    [
        ({}, {"a": 1, "b": np.nan}, "'b' is a new numeric field, and is not watched"),
        ({"targets": ["a", "bb"]}, {"a": 1, "b": 2}, "have no 'bb'; did you mean 'b'?"),
        ({"targets": ["a", "b"]}, {"a": 1, "b": "2,5"}, "'b' is '2,5', not a number; to say"),
    ],
)
def test_a_column_that_goes_unwatched_is_logged(settings, first, words, caplog):
    pipeline = Pipeline(checks=["cost", "missing"], **settings)
    for record in (first, {"a": 1, "b": 2}):
        pipeline.update(record)
    assert words in caplog.text


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Pipeline(store="s.db"), "store has no effect in a Pipeline"),
        (lambda: Pipeline(sheet="a"), "sheet has no effect"),
        (lambda: backtest("dataset:sp500", store="s.db"), "store has no effect in a backtest"),
        (lambda: backtest(FRAME, notify=["https://a.test"]), "notify has no effect"),
        (lambda: Pipeline(windw=9), "did you mean 'window'"),
        (lambda: Pipeline({"window": 9}), "give settings as keywords"),
        (lambda: Pipeline().update_many("a.csv"), "update_many takes a pandas"),
        (lambda: Pipeline().update([1, 2]), "a record must be a dict"),
        (lambda: Pipeline().update(pd.DataFrame({"v": [1]})), "update_many takes a frame"),
        (lambda: Pipeline(targets="v").update_many(FRAME), "there is no column 'v'"),
        (lambda: Pipeline.from_bytes(streamcov.Monitor().to_bytes()), "pipeline"),
        (lambda: Pipeline.from_bytes(Pipeline().to_bytes()[:-3]), "damaged"),
    ],
)
def test_a_wrong_call_is_refused_with_its_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_runs_config_serves_and_nothing_of_the_run_is_started_or_saved(tmp_path):
    (config := tmp_path / "run.toml").write_text(
        "[source]\nsource = 'wss://a.test'\nheaders = {Key = 'hunter2'}\n"
        "[publish]\nnotify = ['https://a.test/hunter2']\n[store]\nstore = 's.db'\n"
    )
    threads, pipeline = {*threading.enumerate()}, Pipeline(config, **SMALL)
    pipeline.update({"v": 1})
    assert b"hunter2" not in pipeline.to_bytes()
    assert {*threading.enumerate()} <= threads and [*tmp_path.iterdir()] == [config]


@pytest.mark.slow
def test_a_type_checker_knows_the_keywords(tmp_path):
    (script := tmp_path / "user.py").write_text(
        "import streamcov\n"
        "streamcov.Pipeline(preset='markets', key=['a', 'b'], targets='close', window=99)\n"
        "streamcov.Pipeline(alpha='small')\n"
        "streamcov.backtest('a.xlsx', sheet='b', checks=['cost'], margin={'cost': 1})\n"
        "streamcov.backtest('a.csv', store='s.db')\n"
    )
    command = [sys.executable, "-m", "mypy", "--follow-imports", "silent", script]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert [line.split(":")[1] for line in output.splitlines() if ": error" in line] == ["3", "5"]


def test_the_package_has_its_version():
    assert streamcov.__version__ == version("streamcov")
