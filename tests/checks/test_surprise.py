"""The check `surprise`, and the preset `metrics` that rests on it."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import backtest
from streamcov.config.files import load_settings
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.reader import Reader
from tests.checks import naive
from tests.processes import streamcov
from tests.services import DAY, START, alerts_of, cycle, judged, nightly


@pytest.mark.parametrize(("step", "margin"), [(240, 0), (1800, 0.2)])
def test_it_agrees_with_its_twin(step, margin):
    values = nightly(0, 5) + np.random.default_rng(0).standard_t(2, 5 * DAY)
    settings = {"preset": None, "checks": ["surprise"], "lags": 1, "window": 99, "margin": margin}
    found = judged(values, step, **settings).verdicts.filter(pl.col("cost").is_not_null())
    errors = found["observed_v"] - found["predicted_v"]
    bands = naive.surprise([*found["observed_v"]], [*errors], [*found["time"]], margin)
    low, high = np.array([band or [np.nan] * 2 for band in bands]).T
    assert_allclose(found["lower_v"] - found["predicted_v"], low, rtol=1e-9)
    assert_allclose(found["upper_v"] - found["predicted_v"], high, rtol=1e-9)
    assert_allclose(found["severity"], np.maximum(errors / low, errors / high), rtol=1e-9)
    assert 3 < (found["status"] == "alert").sum() < 100


@pytest.mark.parametrize("more", [{}, {"margin": 0.5}, {"min_change": "20%"}, {"min_change": 150}])
def test_the_band_that_is_shown_is_the_one_that_alerts(more):
    values = cycle(0, 6 * DAY)
    values[700::97] *= np.linspace(0.5, 1.5, 11)
    found = judged(values, checks=["surprise"], **more).verdicts.filter(status="alert").height
    rows = judged(values, checks=["surprise"], **more).verdicts.drop_nulls("lower_v")
    is_out = ~rows["observed_v"].is_between(rows["lower_v"], rows["upper_v"])
    assert (is_out == (rows["status"] == "alert")).all() and 4 <= found == is_out.sum()


def test_direction_and_a_share_as_min_change_apply(tmp_path):
    values = cycle(0, 6 * DAY)
    values[[1000, 1200, 1400, 1600]] *= 1.15, 0.85, 1.4, 0.6
    assert {1000, 1200, 1400, 1600} <= {*alerts_of(judged(values))}
    assert {1000, 1400} == {*alerts_of(judged(values, direction="up"))} & {1000, 1200, 1400, 1600}
    pl.DataFrame({"t": START + 300 * np.arange(6 * DAY), "v": values}).write_csv(tmp_path / "v.csv")
    for share in ("25%", "v=25%"):
        flags = "--preset", "metrics", "--time", "t", "--min-change", share, "--out", "out.csv"
        assert streamcov("backtest", "v.csv", *flags, cwd=tmp_path).returncode == 0
        assert [*pl.read_csv(tmp_path / "out.csv").filter(status="alert")["row"]] == [1400, 1600]
    with pytest.raises(ValueError, match="or a share such as 20%; got much"):
        judged(values, min_change="much")


@pytest.mark.parametrize("step", [10, 60, 300, 3600, 86_400])
def test_one_preset_serves_any_step_and_gaps(step):
    rng, rows = np.random.default_rng(step), 3000
    frame = pl.DataFrame({"t": START + step * np.arange(rows), "v": cycle(0, rows, step)})
    frame = frame.filter((rng.random(rows) > 0.1) & (np.arange(rows) // 300 != 4))
    frame[[400, len(frame) - 50], "v"] = 1.0
    result = backtest(frame, preset="metrics", time="t")
    gravest = result.verdicts.top_k(2, by="severity")["row"]
    assert {*gravest} == {400, len(frame) - 50} and len(result.incidents) < len(frame) / 200


def test_the_first_reading_after_a_gap_of_hours_is_no_surprise():
    frame = pl.DataFrame({"t": START + 300 * np.arange(6000), "v": cycle(0, 6000)})
    frame = frame.filter((np.arange(6000) < 2000) | (np.arange(6000) % 700 >= 84))
    after = np.flatnonzero(frame["t"].diff() > 300)[:, None] + np.arange(20)
    assert not np.isin(alerts_of(backtest(frame, preset="metrics", time="t")), after).any()


def test_with_no_time_it_says_what_it_does(caplog):
    values = cycle(0, 1500)
    values[1200] *= 0.8
    assert 1200 in alerts_of(backtest(pl.DataFrame({"v": values}), preset="metrics"))
    assert "surprise takes 12 rows for an hour" in caplog.text


@pytest.mark.parametrize("seed", range(6))
def test_a_nightly_job_becomes_usual_at_its_time_only(seed):
    load = nightly(seed)
    load[fault := 20 * DAY + 144] += 45
    assert [row for row in judged(load).incidents["row"] if row > 8 * DAY] == [fault]


def test_past_outages_do_not_hide_a_smaller_fault():
    values = cycle(0, 10 * DAY)
    for start in range(2 * DAY, 9 * DAY, 330):
        values[start : start + 12] *= 0.05
    values[-40] *= 0.85
    assert len(values) - 40 in alerts_of(judged(values))


def test_a_count_may_move_by_one_and_a_flag_may_not():
    counts = np.random.default_rng(0).poisson(0.02, 3000).astype(float)
    counts[2900] = 9
    assert [row for row in alerts_of(judged(counts)) if 1500 < row <= 2900] == [2900]
    is_up = np.ones(3000)
    is_up[[500, 1500, 2500]] = 0
    assert {500, 1500, 2500} <= {*alerts_of(judged(is_up, checks=["surprise"]))}


@pytest.mark.parametrize(
    "released",
    [
        {"margin": {"spike": 1, "level": 0.5}},
        {"margin": 0.25, "checks": ["value", "spike", "stuck"]},
        {"min_window": 2000},
        {"alpha": 0.0004, "levels": [0.9, 0.9997]},
        {"season": 288, "lags": 2},
        {"season": 0, "window": 999},
        {"rule": "qbar", "ridge": 0.1},
        {"rule": "joint"},
        {"hold": True, "transform": "diff", "scale": "auto"},
    ],
)
@pytest.mark.slow
def test_a_released_config_of_the_preset_still_finds_a_fault(released):
    values = cycle(0, 9 * DAY)
    values[2500] *= 5
    assert 2500 in alerts_of(judged(values, **released))


def test_a_stream_takes_no_more_memory_than_it_did():
    (pipeline := BatchPipeline(Reader(load_settings(None, {"preset": "metrics"})))).watch(("v",))
    assert pipeline.bytes_per_key <= 383_000
