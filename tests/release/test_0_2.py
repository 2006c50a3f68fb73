"""Verdicts, events, metrics and stores, against those of version 0.2.0 from the git history."""

import json
import pickle
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streamcov import backtest
from streamcov.config.files import load_settings
from tests.driver import Driver, events_in, resumed
from tests.processes import ANY_PORT, as_json_lines, streamcov
from tests.release import cases, history
from tests.release.cases import BATCH, LATER_CUTS, backtest_settings_of, settings_of
from tests.release.history import SINCE_0_2, TOLERANCE, assert_alike

RELEASE = "b5d7b2c"
RECORDS = cases.faulty_records()
CASES = [*cases.CASES, *cases.LATER_CASES]
# In these, 0.2.0 called readings recovered that are not back. Their verdicts must still agree.
OTHER_ENDINGS = "checks", "checks of residuals", "metrics"


def as_released(case, settings):
    return settings | (cases.METRICS_0_2 if case == "metrics" else {})


def assert_same_events(case, found, expected):
    found = history.without_deafness(found)
    if case in OTHER_ENDINGS:
        found, expected = (
            [event for event in events if event["kind"] not in ("incident", "frequency")]
            for events in (found, expected)
        )
    assert_alike(found, expected, SINCE_0_2)


@pytest.fixture(scope="module")
def released_0_2(request, tmp_path_factory):
    environment = history.environment_of(RELEASE, request.config)
    return history.written_by("oracle_0_2.py", environment, tmp_path_factory.mktemp("released"))


@pytest.mark.parametrize("case", CASES)
def test_events_and_metrics_agree(released_0_2, case):
    driver = Driver(load_settings(None, as_released(case, settings_of(case))))
    records = cases.records_for_0_2(case)
    for start in range(0, len(records), BATCH):
        driver.send(records[start : start + BATCH])
    expected = events_in(released_0_2 / f"{case}.db")
    assert {"alert", "incident", "frequency", "status"} < {event["kind"] for event in expected}
    assert_same_events(case, driver.events, expected)
    if case not in OTHER_ENDINGS:
        metrics = (released_0_2 / f"{case}.metrics").read_bytes()
        history.assert_same_metrics(driver.pipeline, metrics, SINCE_0_2)


@pytest.mark.parametrize("case", CASES)
def test_a_backtest_agrees(released_0_2, case):
    def assert_same(found, name):
        expected = pl.read_parquet(released_0_2 / f"{name}.parquet")
        assert_frame_equal(found[:, : expected.width], expected, rel_tol=TOLERANCE, abs_tol=0)

    settings = as_released(case, backtest_settings_of(case))
    result = backtest(released_0_2 / f"{case}.jsonl", **settings)
    assert_same(result.verdicts, case)
    if case not in OTHER_ENDINGS:
        assert_same(result.incidents, f"{case} incidents")
        summary = json.loads((released_0_2 / f"{case}.json").read_text())
        assert_alike(result.summary, summary, SINCE_0_2)


@pytest.mark.parametrize("cut", LATER_CUTS)
@pytest.mark.parametrize("case", CASES)
def test_its_store_goes_on_as_it_would_have(released_0_2, tmp_path, case, cut):
    path = shutil.copy(released_0_2 / f"{case} {cut}.db", tmp_path / "state.db")
    were_open = open_incidents(path)
    for start, stop in ((cut, cut), (cut, cut + 20), (cut + 20, None)):
        with resumed(path, **settings_of(case)) as driver:
            driver.send(cases.records_for_0_2(case)[start:stop])
    assert_same_events(case, events_in(path), events_in(released_0_2 / f"{case}.db"))
    still_open = were_open.keys() & open_incidents(path).keys()
    assert still_open <= open_incidents(released_0_2 / f"{case}.db").keys()


def open_incidents(store):
    latest = {(e["stream"], e["first_row"]): e for e in events_in(store, "incident/")}
    return {name: event for name, event in latest.items() if event["state"] == "open"}


def test_its_stores_were_cut_while_incidents_of_every_shape_were_open(released_0_2):
    checks = set()
    for store in released_0_2.glob("* *[0-9].db"):
        checks |= {event["check"] for event in open_incidents(store).values()}
    assert {"cost", "value", "spike", "stuck", "missing"} <= checks


def test_its_pickled_backtest_opens_whole(released_0_2, tmp_path):
    result = pickle.loads((released_0_2 / "backtest.pickle").read_bytes())
    assert result.incidents.equals(pl.read_parquet(released_0_2 / f"{CASES[-1]} incidents.parquet"))
    result.report(tmp_path / "report.html")
    assert result.incidents["text"][0] in (tmp_path / "report.html").read_text()
    assert result.plot().data and result.incidents["text"][0] in result._repr_html_()


def test_its_store_keeps_its_place_in_a_file(released_0_2, request, tmp_path):
    command = ["run", "f.jsonl", "--key", "k", "--store", "s.db", "--publish", ANY_PORT]
    (tmp_path / "f.jsonl").write_text(as_json_lines(RECORDS[:500]))
    old = history.environment_of(RELEASE, request.config)
    assert streamcov(*command, cwd=tmp_path, env=old).returncode == 0
    (tmp_path / "f.jsonl").write_text(as_json_lines(RECORDS[1:600]))
    assert "is not the file" in streamcov(*command, cwd=tmp_path).stderr
    (tmp_path / "f.jsonl").write_text(as_json_lines(RECORDS[:600]))
    assert streamcov(*command, cwd=tmp_path).returncode == 0
    rows = {event["stream"]: event["rows"] for event in events_in(tmp_path / "s.db", "frequency/")}
    assert sum(rows.values()) == 600


def test_its_store_of_a_counter_goes_on_with_the_same_increases(released_0_2, request, tmp_path):
    increases = [90 + row * row % 23 for row in range(600)]
    records = [{"v": sum(increases[row // 250 * 250 : row + 1])} for row in range(600)]
    command = ["run", "f.jsonl", "--transform", "counter", "--verdicts", "--store", "s.db"]
    for count, env in ((400, history.environment_of(RELEASE, request.config)), (600, None)):
        (tmp_path / "f.jsonl").write_text(as_json_lines(records[:count]))
        options = {"env": env} if env else {}
        assert streamcov(*command, "--publish", ANY_PORT, cwd=tmp_path, **options).returncode == 0
    verdicts = events_in(tmp_path / "s.db", "verdict/")
    assert [verdict["observed"]["v"] for verdict in verdicts[1:]] == increases[1:]
