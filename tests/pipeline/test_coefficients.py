"""The fit that judged each row, against statsmodels."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import add_constant
from statsmodels.regression.rolling import RollingOLS

from streamcov import Monitor, backtest
from tests.driver import SMALL, process

RNG = np.random.default_rng(0)
X = RNG.normal(size=(700, 2)) * [1e-3, 50] + [0, 300]
Y = np.c_[X @ [900, 0.1], X @ [-40, 2]] + RNG.standard_t(4, (700, 2)) + 7
FRAME = pl.DataFrame(np.c_[X, Y], ["a", "b", "y", "z"])


def rolling(X, y, window=49):
    """Row i has the fit to the rows before it."""
    fits = RollingOLS(y, add_constant(X), window).fit(method="pinv", reset=1).params
    return np.r_[np.full((1, fits.shape[1]), np.nan), fits[:-1]]


def test_update_many_gives_them_in_the_shape_of_coef():
    found = Monitor(49, 0.1).update_many(X, Y[:, 0], coefficients=True).coefficients
    assert_allclose(found, rolling(X, Y[:, 0]), rtol=1e-6)
    both, monitor = Monitor(49, 0.1).update_many(X, Y, coefficients=True), Monitor(49, 0.1)
    monitor.update_many(X[:-1], Y[:-1])
    assert_allclose(both.coefficients[-1], monitor.coef, rtol=1e-9)


@pytest.mark.parametrize("scale", ["none", {"y": 0.01, "z": 30}])
def test_a_backtest_gives_them_in_the_users_units(scale):
    found = backtest(FRAME, features=["a", "b"], scale=scale, coefficients=True, **SMALL).verdicts
    for name, y in zip("yz", Y.T, strict=True):
        its = found[f"intercept_{name}", f"coef_{name}_a", f"coef_{name}_b"]
        assert_allclose(its, rolling(X, y), rtol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"scale": "auto"},
        {"volatility": True},
        {"ridge": 0.5},
        {"frozen": True},
        {"delay": 7},
        {"intercept": False},
        {"min_window": 20},
    ],
)
def test_they_give_each_rows_prediction(settings):
    frame = FRAME.drop("z").with_columns(twin=2 * pl.col("a"), flat=3.0)
    names = ["a", "b", "twin", "flat"]
    found = backtest(frame, features=names, coefficients=True, **SMALL | settings).verdicts
    slopes = found.select(f"coef_{name}" for name in names).to_numpy()
    predicted = (slopes * frame[names].to_numpy()).sum(axis=1)
    predicted += found["intercept"].to_numpy() if "intercept" in found else 0
    assert_allclose(predicted, found["predicted_y"], rtol=1e-7, atol=1e-7)


def test_own_lags_are_named_and_fitted_for_each_target():
    found = backtest(
        FRAME["y", "z"], lags=1, own_lags=True, scale=[5, 2], coefficients=True, **SMALL
    )
    its = found.verdicts.select("^(intercept_z|coef_z.*)$")[1:]
    assert_allclose(its, rolling(Y[:-1, 1], Y[1:, 1]), rtol=1e-6)


def test_messages_carry_them():
    records = FRAME.drop("z").to_dicts()
    events = process(records, features=["a", "b"], coefficients=True, verdicts=True).events
    last = [event for event in events if event["kind"] == "verdict"][-1]
    found = [last[name] for name in ("intercept", "coef_a", "coef_b")]
    assert_allclose(found, rolling(X, Y[:, 0])[-1], rtol=1e-6)


def test_a_row_alerts_just_when_it_leaves_its_band():
    found = backtest(FRAME.drop("z"), features=["a", "b"], scale=3, **SMALL).verdicts
    outside = (found["lower_y"] > FRAME["y"]) | (found["upper_y"] < FRAME["y"])
    assert outside.fill_null(False).equals(found["status"] == "alert") and outside.sum() > 20


@pytest.mark.parametrize("settings", [{"rule": "joint"}, {"members": 2, "window": 499}])
def test_they_are_refused_where_no_one_fit_judges(settings):
    with pytest.raises(ValueError, match="coefficients"):
        backtest(FRAME, coefficients=True, **settings)
