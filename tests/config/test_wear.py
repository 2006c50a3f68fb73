"""The preset `wear`, and `sensors` beside it, on a simulated compressor."""

import runpy

import polars as pl
import pytest

from streamcov import backtest
from tests.environment import ROOT

compressor = runpy.run_path(str(ROOT / "examples/sample_data.py"))["compressor"]
TAGS = {"time": "time", "pivot": "tag", "values": "value", "targets": "vibration"}
WEAR = TAGS | {"preset": "wear", "when": "running"}
SUDDEN = TAGS | {"preset": "sensors", "when": "running", "every": "1m"}
SUDDEN |= {"checks": ["value", "stuck", "missing"], "margin": 1}


@pytest.mark.parametrize("seed", range(1, 7))
def test_wear_is_one_incident_within_four_days_and_health_is_none(seed):
    (worn,) = backtest(compressor(seed, step=0), **WEAR).incidents.to_dicts()
    assert "2025-03-24" < worn["time"] < "2025-03-28" and worn["end_row"] is None
    assert f"{worn['observed'] / worn['expected'] - 1:.1%} above its healthy time" in worn["text"]
    assert backtest(compressor(seed, wear=0, step=0), **WEAR).incidents.is_empty()


@pytest.mark.parametrize(("settings", "wear"), [(WEAR, 0), (SUDDEN, 0), (SUDDEN, 2)])
def test_a_large_step_is_the_first_incident_and_is_found_within_the_hour(settings, wear):
    first = backtest(compressor(1, wear), **settings).incidents["time"][0]
    assert first.startswith("2025-04-02T10:")


@pytest.mark.parametrize("settings", [WEAR, SUDDEN])
def test_a_tag_that_dies_is_found_that_day(settings):
    is_dead = (pl.col("tag") == "vibration") & (pl.col("time") > "2025-03-26 09")
    found = backtest(compressor(1, 0, 0).filter(~is_dead), **settings).incidents
    assert found["time"][0].startswith("2025-03-26")


def test_a_state_that_dies_makes_the_stream_deaf(caplog):
    is_dead = (pl.col("tag") == "running") & (pl.col("time") > "2025-03-26 03")
    backtest(compressor(1, 0, 0).filter(~is_dead), **WEAR)
    assert "deaf" in caplog.text and "the column of when has had no value" in caplog.text


def test_tags_that_are_sent_on_change_are_not_skipped():
    settings = TAGS | {"preset": "sensors", "every": "1m", "aggregate": "last"}
    statuses = backtest(compressor(1, 0, 0), features="running", **settings).verdicts["status"]
    assert (statuses == "skipped").mean() < 0.005


@pytest.mark.parametrize("rows", [3000, 7000, 9000])
def test_the_rows_that_a_verdict_needs_are_more_than_there_were(rows, caplog):
    values = pl.int_range(rows, eager=True)
    data = pl.DataFrame({"x": values.sin(), "y": values.cos()})
    backtest(data, features="x", checks=["spike"], frozen=True, window=4998)
    assert "needs 10,021 good rows" in caplog.text and f"the most was {rows}" in caplog.text
