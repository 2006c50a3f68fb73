"""Verdicts, events, metrics and stores, against those of version 0.1.0 from the git history."""

import base64
import gzip
import io
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from streamcov import backtest
from streamcov.config.settings import Settings
from streamcov.views.metrics import StreamMetrics
from tests.driver import Driver, events_in, resumed
from tests.environment import ROOT, lacking
from tests.processes import ANY_PORT, streamcov
from tests.release.cases import BATCH, CASES, CUTS, records, settings_of

RELEASE = "5e21468"
RECORDS = records()
TOLERANCE = 1e-8
ADDED = {
    "check",
    "cause",
    "observed",
    "expected",
    "reason",
    "text",
    "unlearnt",
    "is_muted",
    "incidents_per_day",
    "coverage_tests",
}  # fields since


@pytest.fixture(scope="module")
def released(request, tmp_path_factory):
    """A folder of what `oracle` writes. The code is kept between runs, and so compiled once."""
    code, folder = request.config.cache.mkdir(RELEASE), tmp_path_factory.mktemp("released")
    if not (code / "streamcov").exists():
        command = ["git", "-C", ROOT, "archive", RELEASE, "streamcov"]
        if (
            not shutil.which("git")
            or (git := subprocess.run(command, capture_output=True)).returncode
        ):
            lacking(f"commit {RELEASE} is not in this checkout's history")
        with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
            archive.extractall(code, filter="data")
    command = [sys.executable, Path(__file__).with_name("oracle.py"), folder]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(code)}, check=True, timeout=600)
    return folder


def assert_alike(found, expected, where=""):
    """The same JSON, with its keys in the same order, but for the rounding of floats."""
    assert type(found) is type(expected), where
    if isinstance(expected, dict):
        assert [name for name in found if name in expected or name not in ADDED] == [*expected], (
            where
        )
        for name in expected:
            assert_alike(found[name], expected[name], f"{where}/{name}")
    elif isinstance(expected, list):
        for place, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
            assert_alike(ours, theirs, f"{where}/{place}")
    elif found != expected:
        assert found == pytest.approx(expected, rel=TOLERANCE, nan_ok=True), where


def samples(text):
    families = text_string_to_metric_families(text.decode())
    released = (f for f in families if f.name.removeprefix("streamcov_") not in ADDED)
    return [[f.type, f.documentation, *sample[:3]] for f in released for sample in f.samples]


@pytest.mark.parametrize("case", CASES)
def test_events_and_metrics_agree(released, case):
    driver, registry = Driver(Settings.of(settings_of(case))), CollectorRegistry()
    for start in range(0, len(RECORDS), BATCH):
        driver.send(RECORDS[start : start + BATCH])
    expected = events_in(released / f"{case}.db")
    assert {"alert", "incident", "frequency", "status"} < {event["kind"] for event in expected}
    assert_alike(driver.events, expected)
    registry.register(StreamMetrics(driver.pipeline))
    metrics = (released / f"{case}.metrics").read_bytes()
    assert_alike(samples(generate_latest(registry)), samples(metrics))


@pytest.mark.parametrize("case", CASES)
def test_a_backtest_agrees(released, case):
    result = backtest(released / "records.jsonl", **settings_of(case))
    expected = pl.read_parquet(released / f"{case}.parquet")
    assert_frame_equal(result.verdicts[:, : expected.width], expected, rel_tol=TOLERANCE, abs_tol=0)
    assert_alike(result.summary, json.loads((released / f"{case}.json").read_text()))


def contents(report):
    """The numbers of its charts, the rows of its tables, and what its header says."""
    page = report.read_text()
    numbers = base64.b64decode(re.search(r'<script id="data".*?>(.*?)<', page)[1])
    body = page[page.index("<body>") : page.index("<h2>Settings")]
    rows = re.findall(r"<tr><td.*\n(?:  <td.*)?", body)
    return (
        json.loads(gzip.decompress(numbers)),
        rows,
        re.findall(r"[\d,.]*\d", body.split("</header>")[0]),
    )


def assert_holds(found, expected):
    if isinstance(expected, dict):
        for name, its in expected.items():
            assert_holds(found[name], its)
    elif expected and isinstance(expected, list) and isinstance(expected[0], dict):
        for ours, theirs in zip(found, expected, strict=True):
            assert_holds(ours, theirs)
    else:
        assert found == expected


def test_its_pickled_results_open_whole(released, tmp_path):
    result, fit, predicted = pickle.loads((released / "results.pickle").read_bytes())
    result.report(tmp_path / "report.html")
    (charts, rows, told), old = (
        contents(folder / "report.html") for folder in (tmp_path, released)
    )
    assert_holds(charts, old[0])
    assert rows == old[1][: 3 + 5] and sorted(told) == sorted(old[2])  # streams, and worst alerts
    assert fit.predict([2, 2]) == predicted


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("case", CASES)
def test_its_store_is_migrated_and_goes_on_as_it_would_have(released, tmp_path, case, cut):
    path = shutil.copy(released / f"{case} {cut}.db", tmp_path / "state.db")
    for start, stop in ((cut, cut), (cut, cut + 99), (cut + 99, None)):
        with resumed(path, **settings_of(case)) as driver:
            driver.send(RECORDS[start:stop])
    assert_alike(events_in(path), events_in(released / f"{case}.db"))


def test_its_store_goes_on_in_a_file_with_units(released, request, tmp_path):
    def write(count):
        cells = (f"{1.7e9 + i:.0f},{i % 7}{'K' * (i == 9)}\n" for i in range(count))
        (tmp_path / "f.csv").write_text("t,v\nTS,degC\n" + "".join(cells))

    command = ["run", "f.csv", "--time", "t", "--store", "s.db", "--publish", ANY_PORT]
    old = os.environ | {"PYTHONPATH": str(request.config.cache.mkdir(RELEASE))}
    write(50)
    assert streamcov(*command, cwd=tmp_path, env=old).returncode == 0
    for count in (60, 70):
        write(count)
        assert streamcov(*command, cwd=tmp_path).returncode == 0
    last = events_in(tmp_path / "s.db", "frequency/")[-1]
    assert (last["rows"], last["skipped"]) == (71, 2)
