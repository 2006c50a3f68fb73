"""Verdicts, events, metrics and stores, against those of version 0.1.0 from the git history."""

import base64
import gzip
import json
import pickle
import re
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streamcov import backtest
from streamcov.config.settings import Settings
from tests.driver import Driver, events_in, resumed
from tests.processes import ANY_PORT, streamcov
from tests.release import history
from tests.release.cases import BATCH, CASES, CUTS, backtest_settings_of, records, settings_of
from tests.release.history import SINCE_0_1, TOLERANCE, assert_alike, without_deafness

RELEASE = "5e21468"
RECORDS = records()


@pytest.fixture(scope="module")
def released(request, tmp_path_factory):
    environment = history.environment_of(RELEASE, request.config)
    return history.written_by("oracle_0_1.py", environment, tmp_path_factory.mktemp("released"))


@pytest.mark.parametrize("case", CASES)
def test_events_and_metrics_agree(released, case):
    driver = Driver(Settings.of(settings_of(case)))
    for start in range(0, len(RECORDS), BATCH):
        driver.send(RECORDS[start : start + BATCH])
    expected = events_in(released / f"{case}.db")
    assert {"alert", "incident", "frequency", "status"} < {event["kind"] for event in expected}
    assert_alike(without_deafness(driver.events), expected, SINCE_0_1)
    metrics = (released / f"{case}.metrics").read_bytes()
    history.assert_same_metrics(driver.pipeline, metrics, SINCE_0_1)


@pytest.mark.parametrize("case", CASES)
def test_a_backtest_agrees(released, case):
    result = backtest(released / "records.jsonl", **backtest_settings_of(case))
    expected = pl.read_parquet(released / f"{case}.parquet")
    assert_frame_equal(result.verdicts[:, : expected.width], expected, rel_tol=TOLERANCE, abs_tol=0)
    assert_alike(result.summary, json.loads((released / f"{case}.json").read_text()), SINCE_0_1)


def contents(report):
    """The numbers of its charts, and the numbers in its header."""
    page = report.read_text()
    numbers = base64.b64decode(re.search(r'<script id="data".*?>(.*?)<', page)[1])
    header = page[page.index("<body>") : page.index("</header>")]
    return json.loads(gzip.decompress(numbers)), set(re.findall(r"[\d,.]*\d", header))


def test_its_pickled_results_open_whole(released, tmp_path):
    result, fit, predicted = pickle.loads((released / "results.pickle").read_bytes())
    result.report(tmp_path / "report.html")
    (charts, told), old = (contents(folder / "report.html") for folder in (tmp_path, released))
    for stream, was in zip(charts, old[0]["streams"], strict=True):
        for figure, target in zip(stream["targets"], was["targets"], strict=True):
            (line,) = (trace for trace in figure["data"] if trace["name"] == "reading")
            assert np.array(line["y"], float) == pytest.approx(
                np.array(target["lowest"], float), rel=1e-3, nan_ok=True
            )
            assert line["x"][:9] == was["labels"][:9]
    assert {"861", "66", "86.1", "521"} < told & old[1]  # judged, alerts, expected and skipped
    assert fit.predict([2, 2]) == predicted


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("case", CASES)
def test_its_store_is_migrated_and_goes_on_as_it_would_have(released, tmp_path, case, cut):
    path = shutil.copy(released / f"{case} {cut}.db", tmp_path / "state.db")
    for start, stop in ((cut, cut), (cut, cut + 99), (cut + 99, None)):
        with resumed(path, **settings_of(case)) as driver:
            driver.send(RECORDS[start:stop])
    assert_alike(without_deafness(events_in(path)), events_in(released / f"{case}.db"), SINCE_0_1)


def test_its_store_goes_on_in_a_file_with_units(released, request, tmp_path):
    def write(count):
        cells = (f"{1.7e9 + i:.0f},{i % 7}{'K' * (i == 9)}\n" for i in range(count))
        (tmp_path / "f.csv").write_text("t,v\nTS,degC\n" + "".join(cells))

    command = ["run", "f.csv", "--time", "t", "--store", "s.db", "--publish", ANY_PORT]
    old = history.environment_of(RELEASE, request.config)
    write(50)
    assert streamcov(*command, cwd=tmp_path, env=old).returncode == 0
    for count in (60, 70):
        write(count)
        assert streamcov(*command, cwd=tmp_path).returncode == 0
    last = events_in(tmp_path / "s.db", "frequency/")[-1]
    assert (last["rows"], last["skipped"]) == (71, 2)
