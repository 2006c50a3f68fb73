"""Threads share a large batch's streams, and change no bit of the result."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streamcov import backtest
from streamcov.engine import monitors


def fleet(sizes):
    rng = np.random.default_rng(0)
    keys = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = rng.standard_t(3, size=(len(keys), 3)) + 20
    values[rng.random(values.shape) < 0.002] = np.nan
    times = 1.7e9 + 10 * np.arange(len(keys))
    return pl.DataFrame(values, ["a", "b", "x"]).with_columns(k=keys, t=times)


@pytest.mark.parametrize("sizes", [[1500] * 12, [15_000, 300, 300], [300, 300, 15_000]])
@pytest.mark.parametrize(
    "settings",
    [
        {"window": 999},
        {"members": 2, "alpha": 0.1},
        {"rule": "joint"},
        {"preset": "sensors", "min_severity": 1},
        {"preset": "metrics"},
        {"rule": "conformal", "alpha": 0.05, "checks": ["cost", "coefficient"]},
    ],
)
def test_any_number_of_threads_gives_the_same_bits(settings, sizes, monkeypatch):
    shares, in_parallel = [], monitors.in_parallel
    monkeypatch.setattr(
        monitors,
        "in_parallel",
        lambda work, parts: shares.append(parts) or in_parallel(work, parts),
    )
    common = {"key": "k", "time": "t", "targets": ["a", "b"], "features": ["x"]} | settings
    one = backtest(fleet(sizes), threads=1, **common)
    assert shares == []
    many = backtest(fleet(sizes), threads=5, **common)
    assert max(map(len, shares)) > 1
    assert_frame_equal(one.verdicts, many.verdicts, check_exact=True)
    assert_frame_equal(one.incidents, many.incidents, check_exact=True)
    assert one.summary == many.summary


def test_a_small_batch_starts_no_thread(monkeypatch):
    monkeypatch.setattr(monitors, "in_parallel", None)
    assert len(backtest(fleet([300] * 10), key="k", time="t", threads=8).verdicts) == 3000
