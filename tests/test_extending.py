"""What docs/how-to/extend.md adds does what that page says."""

import contextlib
import json
import re
import shutil
import sqlite3

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import Monitor
from streamcov.config.settings import Settings
from streamcov.jobs.run import run
from streamcov.pipeline import learners
from tests.driver import SMALL, events_in, resumed
from tests.environment import ROOT
from tests.processes import ANY_PORT, announced, price_records

PAGE = (ROOT / "docs/how-to/extend.md").read_text()


def follow_section(title, folder):
    """Copy the package, with its compiled code, and make the section's changes to the copy."""
    package = shutil.copytree(ROOT / "streamcov", folder / "streamcov")
    section = PAGE.split(f"## {title}\n")[1].split("\n## ")[0]
    name, code = re.search(r"Save it as `(.*?)`:\n\n```python\n(.*?)```", section, re.S).groups()
    (package / name).write_text(code)
    for name, changes in re.findall(r"^--- (.*)\n((?:(?!---)[-+].*\n)+)", section, re.M):
        for old, new in re.findall(r"-(.*)\n((?:\+.*\n)+)", changes):
            text = (package / name).read_text()
            assert text.count(old) == 1
            (package / name).write_text(text.replace(old, re.sub(r"(?m)^\+", "", new).rstrip()))


def test_the_check_opens_an_incident_with_its_own_sentence(start, tmp_path):
    follow_section("A check", tmp_path)
    values = np.random.default_rng(0).uniform(size=700)
    values[600:620:2] += 20
    pl.DataFrame({"v": values}).write_csv(tmp_path / "v.csv")
    command = start("backtest", "v.csv", "--checks", "swing", "--margin", 1, cwd=tmp_path)
    output, _ = command.communicate()
    swing = np.ptp(values[589:601])
    assert re.findall(r"row (\d+) +v swung by ([\d.]+) in 12 rows", output) == [
        ("600", f"{swing:.4g}")
    ]


def test_the_source_judges_each_row_once_across_a_kill(start, tmp_path):
    follow_section("A source", tmp_path)
    flags = "--targets", "v", "--verdicts", "--store", "s.db", "--publish", ANY_PORT
    with contextlib.closing(sqlite3.connect(tmp_path / "r.db", isolation_level=None)) as database:
        database.execute("CREATE TABLE readings (v)")
        for first in (0, 1500):
            rows = json.dumps([*range(first, first + 1500), "end"])
            database.execute("INSERT INTO readings SELECT value FROM json_each(?)", [rows])
            process = start("run", "sqlite://r.db", *flags, cwd=tmp_path)
            announced(process, "not a number")
            process.kill()
            process.wait()
    observed = [event["observed"]["v"] for event in events_in(tmp_path / "s.db", "verdict/")]
    assert observed == [*range(1500), None, *range(1500, 3000), None]


def defined(name):
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", PAGE, re.S) if f"class {name}" in c)
    exec(code, names := {"__name__": __name__})
    return names[name]


def test_the_stage_smooths_each_key_and_is_resumed(monkeypatch, tmp_path):
    stage, records, thresholds = defined("Smoothing"), price_records(600, keys=["a", "b"]), []
    monkeypatch.setattr(learners, "preparation", lambda *_: [stage(0.3, 2)])
    for start in range(0, 600, 100):
        with resumed(tmp_path / "s.db", key="symbol", **SMALL) as driver:
            driver.send(records[start : start + 100])
        thresholds += driver.block.threshold.tolist()
    means = pl.DataFrame(records[1::2]).select(
        pl.col("bid", "ask").ewm_mean(alpha=0.3, adjust=False)
    )
    assert_allclose(
        thresholds[1::2], Monitor(**SMALL).update_many(None, means.to_numpy()).threshold
    )


@pytest.mark.slow
def test_the_sink_gets_every_incident_of_a_run(tmp_path):
    store, log = tmp_path / "s.db", tmp_path / "incidents.jsonl"
    settings = Settings.of({"source": "dataset:sp500", "publish": ANY_PORT, "store": str(store)})
    run(settings, lambda: False, [defined("IncidentLog")(log)])
    assert [*map(json.loads, log.read_text().splitlines())] == events_in(store, "incident/") != []
