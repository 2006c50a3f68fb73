"""`max_gap`, and the transform `counter`."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcov import backtest
from tests.prepare.rows import prepared


@pytest.mark.parametrize(("transform", "lags"), [("diff", 0), ("none", 2), ("diff", 2)])
def test_nothing_reaches_across_a_gap(transform, lags):
    rng = np.random.default_rng(0)
    t, y = np.cumsum(rng.choice([60, 120, 121], 500, p=[0.8, 0.1, 0.1])), rng.normal(size=500)
    y[rng.random(500) < 0.03] = np.nan
    block = prepared({"t": t, "y": y}, time="t", max_gap="2m", transform=transform, lags=lags)
    good, expected = np.flatnonzero(~np.isnan(y)), {}
    for run in np.split(good, 1 + np.flatnonzero(np.diff(t[good]) > 120)):
        values, run = (np.diff(y[run]), run[1:]) if transform == "diff" else (y[run], run)
        expected |= {run[i]: values[i - lags : i + 1][::-1] for i in range(lags, len(run))}
    assert_array_equal(np.flatnonzero(block.ready), [*expected])
    assert_allclose(np.c_[block.y, block.x][block.ready], [*expected.values()])


def test_an_opening_bar_is_warm_up_and_does_not_hide_a_jump():
    rng, bar = np.random.default_rng(0), np.arange(900)
    steps = rng.normal(size=900) * np.where(bar % 13, 0.001, 0.02)
    steps[700] = 0.008
    frame = pl.DataFrame({"t": bar // 13 * 86_400 + bar % 13 * 1800, "y": np.exp(steps.cumsum())})
    status = backtest(frame, time="t", transform="returns", max_gap="2h").verdicts["status"]
    assert set(status[::13]) == {"warmup"} and status[700] == "alert"
    assert backtest(frame, time="t", transform="returns").verdicts["status"][700] == "ok"


def test_a_counter_gives_its_increase_and_after_a_fall_counts_from_zero():
    block = prepared({"y": [10, 14, 14, None, 20, 3, 9, 0]}, transform="counter")
    assert block.y[block.ready, 0].tolist() == [4, 0, 6, 3, 6, 0]
