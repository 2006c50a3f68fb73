"""`counter` and `rate`, against the increases that made the totals."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import backtest
from tests.driver import SMALL
from tests.prepare import naive


def observed(totals, times=None, transform="counter"):
    data = pl.DataFrame({"t": times or range(len(totals)), "v": [*map(float, totals)]})
    found = backtest(data, time="t", targets="v", transform=transform, **SMALL).verdicts
    return found["observed_v"].to_numpy()


@pytest.mark.parametrize(("bits", "size"), [(32, 10**8), (32, 10**3), (64, 10**12), (64, 10**17)])
def test_a_wrap_gives_the_true_increase(bits, size):
    increases = np.random.default_rng(0).integers(size, 2 * size, 300).tolist()
    totals = naive.totals(increases, 2**bits - 100 * size, bits)
    assert min(np.diff([*map(float, totals)])) < 0
    assert_allclose(observed(totals)[1:], increases[1:], rtol=1e-8)


@pytest.mark.parametrize("start", [0, 10**6, 3 * 10**9, 2**32 - 10**6, 10**13])
def test_a_reset_counts_from_zero_however_near_the_top(start):
    increases = np.random.default_rng(0).integers(900, 1100, 300).tolist()
    totals = naive.totals(increases, start, resets={80, 200})
    assert observed(totals)[1:].tolist() == increases[1:]


@pytest.mark.parametrize(
    ("change", "unknown"),
    [
        (lambda v: np.r_[v[:100], v[99] - 0.04, v[101:]], [100, 101]),  # one low reading
        (lambda v: np.r_[v[:100], v[100:] - 250], [100]),  # a lasting correction
        (lambda v: np.r_[v[:100], 0, v[101:]], [101]),  # it passes for a reset, and is back
        (lambda v: np.r_[v[:100], 20_000, v[101:]], [100, 101]),  # too high for a reset
        (lambda v: np.r_[3e9, 3e9 - 1 + v[:-1] - v[0]], [1]),  # before any usual increase
        (lambda v: np.r_[v[:100], v[100:] - 9] - 1e5, [100]),  # below zero
    ],
)
def test_a_correction_is_neither_a_reset_nor_a_stop(change, unknown, caplog):
    increases = np.random.default_rng(0).uniform(0.4, 0.6, 200)
    found = observed(change(34_000 + increases.cumsum()))
    assert np.flatnonzero(np.isnan(found)).tolist() == [0, *unknown] and np.nanmax(found) < 0.61
    assert "a total was corrected" in caplog.text


def test_a_real_rise_just_after_a_correction_is_seen():
    totals = 34_000 + np.arange(200) / 2
    totals[100] -= 0.6
    totals[101:] += 50
    assert observed(totals)[101] > 50


def polled():
    rng = np.random.default_rng(0)
    times = np.flatnonzero(rng.random(900) > 0.05) * 60
    rates = rng.normal(100, 2, len(times))
    return times.tolist(), rates, (rates * np.diff(times, prepend=0)).cumsum()


def test_a_rate_is_the_increase_a_second_whatever_polls_are_lost(caplog):
    times, rates, totals = polled()
    assert_allclose(observed(totals, times, "rate")[1:], rates[1:])
    assert "--transform rate" not in caplog.text


def test_lost_polls_make_counter_suggest_rate(caplog):
    times, _, totals = polled()
    observed(totals)
    assert "--transform rate" not in caplog.text
    observed(totals, times)
    assert "--transform rate" in caplog.text


def test_a_repeated_time_has_no_rate(caplog):
    assert_allclose(observed([0, 10, 10, 30], [0, 5, 5, 15], "rate"), [np.nan, 2, np.nan, 2])
    assert "has no rate" in caplog.text


def test_under_every_a_rate_is_that_of_each_spans_last_total():
    totals = naive.totals([10**7] * 900, 0, 32)
    data = pl.DataFrame({"t": 60 * np.arange(900), "v": totals})
    found = backtest(data, time="t", targets="v", transform="rate", every="15m", **SMALL).verdicts
    assert_allclose(found["observed_v"][1:], 10**7 / 60)
