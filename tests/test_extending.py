"""The stage and the sink that docs/how-to/extend.md adds do what it says."""

import json
import re

import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import Monitor
from streamcov.config.settings import Settings
from streamcov.jobs.run import run
from streamcov.pipeline import pipeline
from tests.driver import SMALL, events_in, resumed
from tests.environment import ROOT
from tests.processes import ANY_PORT, price_records


def defined(name):
    page = (ROOT / "docs/how-to/extend.md").read_text()
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", page, re.S) if f"class {name}" in c)
    exec(code, names := {"__name__": __name__})
    return names[name]


def test_the_stage_smooths_each_key_and_is_resumed(monkeypatch, tmp_path):
    stage, records, thresholds = defined("Smoothing"), price_records(600, keys=["a", "b"]), []
    monkeypatch.setattr(pipeline, "preparation", lambda *_: [stage(0.3, 2)])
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
