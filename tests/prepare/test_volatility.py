import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from streamcov import backtest
from tests import naive
from tests.prepare.rows import prepared

FAST, SLOW, USUAL = 1 - 0.5 ** (1 / np.array([5, 50, 1000]))


def clustered(rows, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=rows) * np.exp(lfilter([0.15], [1, -0.98], rng.normal(size=rows)))


def naive_sigmas(design, y):
    fast = slow = log_usual = 0
    sigmas = np.full(len(y), np.nan)
    for count, row in enumerate(range(2 * design.shape[1] + 2, len(y)), 1):
        past = slice(max(row - 250, 0), row)
        error = abs(y[row] - design[row] @ np.linalg.lstsq(design[past], y[past])[0])
        if count > 10:
            sigmas[row] = max(np.sqrt(0.75 * fast + 0.25 * slow), 0.2 * np.exp(log_usual))
            error = min(error, 8 * sigmas[row])
        fast += max(FAST, 1 / count) * (error**2 - fast)
        slow += max(SLOW, 1 / count) * (error**2 - slow)
        log_usual += max(USUAL, 1 / count) * (np.log(slow) / 2 - log_usual)
    return sigmas


def test_each_target_is_a_weighted_least_squares_of_its_own():
    x = np.random.default_rng(5).normal(size=420)
    Y = np.c_[3 + 2 * x + clustered(420, 1), 1e4 * (clustered(420, 2) - x)]
    Y[200, 0] += 500
    design, frame = np.c_[np.ones(420), x], pl.DataFrame({"x": x, "a": Y[:, 0], "b": Y[:, 1]})
    settings = {"features": ["x"], "window": 99, "alpha": 0.1, "rule": "qtilde"}
    found = backtest(frame, **settings, volatility=True).verdicts
    sigmas = np.transpose([naive_sigmas(design, y) for y in Y.T])
    assert found["status"].to_list().count("warmup") == np.isnan(sigmas[:, 0]).sum() + 99
    rows = [(np.kron(np.diag(1 / s), d), y / s) for d, y, s in zip(design, Y, sigmas, strict=True)]
    for row in (115, 201, 260, 419):
        past = slice(row - 99, row)
        fit = sm.WLS(Y[past, 1], design[past], sigmas[past, 1] ** -2).fit()
        assert found["predicted_b"][row] == pytest.approx(design[row] @ fit.params)
        cost, _, costs = naive.judge(rows[past], rows[row], "qtilde", intercept=False)
        assert_allclose(found["cost", "threshold"].row(row), [cost, naive.threshold(costs, 0.1)])


def test_alerts_keep_their_rate_and_do_not_bunch_up():
    frame, most = pl.DataFrame({"y": clustered(30_000)}), {}
    for volatility in (False, True):
        verdicts = backtest(frame, window=999, rule="qtilde", volatility=volatility).verdicts
        alerts = (verdicts["status"] == "alert").to_numpy()[1100:]
        most[volatility] = np.convolve(alerts, np.ones(60)).max()
    assert 0.008 < alerts.mean() < 0.012 and most[True] <= 6 < 15 < most[False]


@pytest.mark.parametrize("start", [0, 500])
def test_a_flat_spell_does_not_make_the_next_tick_infinite(start):
    y = np.random.default_rng(0).normal(size=2500)
    y[start:1500] = 0
    block = prepared({"y": y}, volatility=True)
    assert block.ready[20:].all() and np.abs(block.y[1500:]).max() < 100


def test_a_bad_tick_does_not_hide_a_jump_soon_after():
    y = np.random.default_rng(0).normal(size=900)
    y[600], y[700] = 1e3, 25
    status = backtest(pl.DataFrame({"y": y}), volatility=True, reject_above=9).verdicts["status"]
    assert status[600] == status[700] == "alert"
