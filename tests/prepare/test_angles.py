"""`angles`, against directions that were never wrapped."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from streamcov import backtest
from streamcov.errors import UsageError
from tests.driver import SMALL
from tests.prepare import naive


def northerly():
    directions = np.random.default_rng(0).normal(0, 12, 600)
    directions[400] = 170
    return directions


@pytest.mark.parametrize("more", [{}, {"separately": True}, {"preset": "sensors", "delay": 5}])
def test_a_direction_about_north_is_judged_as_if_it_did_not_wrap(more):
    data, settings = pl.DataFrame({"d": northerly()}), SMALL | more
    found = backtest(data % 360, angles="d", **settings).verdicts
    expected = backtest(data, **settings).verdicts
    assert found["status"].equals(expected["status"]) and found["status"][400] == "alert"
    (column,) = (name for name in found.columns if name.startswith("observed_"))
    assert_allclose(found[column][2:], northerly()[2:] % 360)


def test_a_sentence_gives_both_directions_from_0_to_360():
    found = backtest(pl.DataFrame({"d": (northerly() - 20) % 360}), angles="d").incidents
    (worst,) = found.top_k(1, by="severity").to_dicts()
    assert worst["observed"] == pytest.approx(150) and 330 < worst["expected"] < 350


def test_a_difference_is_the_shorter_way_round():
    directions = np.random.default_rng(0).normal(9, 50, 500).cumsum() % 360
    found = backtest(pl.DataFrame({"d": directions}), angles="d", transform="diff").verdicts
    assert_allclose(found["observed_d"][1:], [*map(naive.turn, directions, directions[1:])])


def test_the_mean_of_359_and_3_is_1():
    data = pl.DataFrame({"t": range(40), "d": [359.0, 3.0] * 20})
    found = backtest(data, time="t", every="2s", angles="d", **SMALL).verdicts
    assert_allclose(found["observed_d"], 1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"angles": "e"}, "no target or feature"),
        ({"angles": "d", "transform": "returns"}, "no ret"),
    ],
)
def test_angles_with_no_meaning_are_refused(settings, words):
    with pytest.raises(UsageError, match=words):
        backtest(pl.DataFrame({"d": northerly()}), **settings)


def test_a_direction_that_is_not_named_suggests_angles_and_not_when(caplog):
    directions = np.convolve(np.random.default_rng(0).normal(0, 2, 3000), np.ones(40), "same") % 360
    backtest(pl.DataFrame({"d": directions}))
    assert "name it in angles" in caplog.text and "set when" not in caplog.text
