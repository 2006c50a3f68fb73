"""`scale`, against a monitor fed with columns that were divided by hand."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import Monitor, backtest
from streamcov.errors import UsageError
from tests.driver import process
from tests.processes import summary

UNITS = np.array([0.01, 5000])
VALUES = np.random.default_rng(0).normal(size=(400, 2)) * UNITS + [1, 1e5]
FRAME = pl.DataFrame(VALUES, ["volts", "pascals"])


@pytest.mark.parametrize(
    ("settings", "divisors"),
    [
        ({"scale": "auto"}, VALUES[:99].std(axis=0)),
        ({"scale": "auto", "frozen": True}, VALUES[:99].std(axis=0)),
        ({"scale": "auto", "min_window": 30}, VALUES[:30].std(axis=0)),
        ({"scale": UNITS}, UNITS),
        ({"scale": {"Pascals": 5000, "volts": 0.01}}, UNITS),
    ],
)
def test_costs_and_shares_are_scaled_and_predictions_are_not(settings, divisors):
    verdicts = backtest(FRAME, window=99, alpha=0.05, **settings).verdicts
    others = {name: value for name, value in settings.items() if name != "scale"}
    expected = Monitor(99, 0.05, **others).update_many(None, VALUES / divisors)
    assert verdicts["status"].to_list() == list(expected.status)
    assert_allclose(verdicts["threshold"], expected.threshold, rtol=1e-10)
    assert_allclose(verdicts.select("^predicted_.*$"), expected.prediction * divisors, rtol=1e-10)
    shares = (VALUES / divisors - expected.prediction) ** 2 / expected.cost[:, None]
    expected_shares = np.where(expected.alert[:, None], shares, np.nan)
    assert_allclose(verdicts.select("^share_.*$"), expected_shares, rtol=1e-8)


@pytest.mark.parametrize("scale", ["none", "auto"])
def test_a_target_that_drowns_the_others_is_named(caplog, tmp_path, scale):
    backtest(FRAME, scale=scale).report(tmp_path / "r.html")
    for text in (caplog.text, (tmp_path / "r.html").read_text("utf-8")):
        assert ("makes nearly all of the cost" in text) == (scale == "none")


def test_auto_makes_the_verdicts_free_of_units_even_with_lags_and_ridge():
    settings = {"scale": "auto", "lags": 1, "ridge": 0.5, "transform": "diff", "window": 99}
    costs = [backtest(frame, **settings).verdicts["cost"] for frame in (FRAME, FRAME * 1000)]
    assert costs[0].count() == 299
    assert_allclose(*costs, rtol=1e-8)


def test_a_row_that_the_monitor_skips_is_left_out_of_the_scale():
    prices = np.exp(np.random.default_rng(0).normal(size=60).cumsum() / 50)
    prices[5] = 1e-200
    frame = pl.DataFrame({"p": prices})
    verdicts = backtest(frame, transform="returns", scale="auto", window=19, alpha=0.1).verdicts
    returns = np.delete(prices[1:] / prices[:-1] - 1, 5)
    expected = Monitor(19, 0.1).update_many(None, returns / returns[:19].std())
    assert_allclose(verdicts["cost"][-30:], expected.cost[-30:], rtol=1e-10)


@pytest.mark.parametrize("cuts", [(), range(120)])
@pytest.mark.parametrize(
    ("values", "settings", "skipped"),
    [
        ([5] * 10 + [None] + [5] * 109, {"season": 3, "frozen": True}, [10, 13]),
        ([0] * 10 + [-9e99] + [9e99] * 109, {"transform": "diff"}, [11]),
    ],
)
def test_a_row_that_is_unusable_in_the_warm_up_stays_so(cuts, values, settings, skipped):
    found = process([{"v": value} for value in values], cuts, scale="auto", **settings)
    assert np.flatnonzero(found.statuses == "skipped").tolist() == skipped


def test_a_target_that_is_stuck_in_the_warm_up_is_left_unscaled_with_a_warning(caplog):
    frame = pl.DataFrame({"stuck": [0.1] * 120 + [3.1]})
    assert backtest(frame, scale="auto", window=99).verdicts["cost"][-1] == pytest.approx(9)
    assert "'stuck' did not vary" in caplog.text


@pytest.mark.parametrize("scale", [2, [1, 2, 3], {"volts": 1}, {"volts": 1, "pascal": 2}])
def test_a_scale_must_cover_the_targets(scale):
    with pytest.raises(UsageError, match="one number for each target, 'volts', 'pascals'"):
        backtest(FRAME, scale=scale)


@pytest.mark.parametrize(
    ("flag", "scale"), [("auto", "auto"), ("0.01,5e3", UNITS), ("pascals=5000, volts=.01", UNITS)]
)
def test_the_flag_takes_each_form(tmp_path, flag, scale):
    FRAME.write_csv(tmp_path / "d.csv")
    assert (
        summary(tmp_path / "d.csv", "--scale", flag)
        == backtest(FRAME, scale=scale).summary["streams"]
    )
