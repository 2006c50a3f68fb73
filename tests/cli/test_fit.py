from typing import get_args

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from streamcov.stats import simultaneous_intervals
from streamcov.stats.inference import Method
from tests.processes import as_csv, price_records, streamcov, strict_json

PAIR = "--targets", "ask", "--features", "bid"


def fitted(*arguments):
    result = streamcov("fit", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return strict_json(result.stdout)["streams"]


@pytest.fixture
def prices(tmp_path):
    (tmp_path / "prices.csv").write_text(as_csv(price_records(200, keys=("AA", "BB"))))
    return tmp_path / "prices.csv"


def test_each_key_gets_statsmodels_fit_of_its_own_design(prices):
    options = "--key", "symbol", "--transform", "diff", "--lags", 1, "--alpha", 0.1
    streams = fitted(prices, *PAIR, *options, "--method", "sandwich", "--at", "1,-2")
    assert list(streams) == ["AA", "BB"]
    steps = np.diff(pl.read_csv(prices)[1::2, ["bid", "ask"]].to_numpy(), axis=0)
    model = sm.OLS(steps[1:, 1], np.c_[np.ones(98), steps[1:, 0], steps[:-1, 1]])
    stream, expected = streams["BB"], model.fit()
    found = stream["targets"]["ask"]
    assert stream["terms"] == ["intercept", "bid", "ask lag 1"]
    assert stream["row"] == list(range(5, 200, 2))
    assert_allclose(stream["leverage"], expected.get_influence().hat_matrix_diag)
    assert_allclose([found["coef"], found["p_value"]], [expected.params, expected.pvalues])
    assert_allclose(np.c_[found["low"], found["high"]], model.fit(cov_type="HC3").conf_int(0.1))
    new = expected.get_prediction([1, 1, -2]).conf_int(obs=True, alpha=0.1)[0]
    assert_allclose(found["at"][0]["prediction_interval"], new)


def test_a_projection_and_a_season_name_their_terms(prices):
    model = "--targets", "ask", "--features", "bid", "--projection", "2; -1", "--season", 5
    stream = fitted(prices, *model)["default"]
    assert stream["terms"] == ["intercept", "component 1", "component 2", "ask lag 5"]
    assert (stream["rank"], stream["row"][0]) == (3, 5)
    lines = prices.read_text().splitlines(keepends=True)
    prices.write_text("".join([*lines[:11], "day 10,AA,,\n", *lines[12:]]))
    assert set(stream["row"]) - set(fitted(prices, *model)["default"]["row"]) == {10, 15}


def test_simultaneous_gives_the_joint_intervals_of_each_drift(prices):
    targets = fitted(prices, "--transform", "returns", "--simultaneous")["default"]["targets"]
    values = pl.read_csv(prices)["bid", "ask"].to_numpy()
    expected = simultaneous_intervals(values[1:] / values[:-1] - 1, seed=0)
    assert_allclose([targets[name]["low"][0] for name in ("bid", "ask")], expected.low)


def test_no_aerospace_stock_has_a_drift_once_all_ten_are_tested_together(shared):
    arguments = shared / "data/aerospace.csv", "--transform", "returns"
    for flags, expected in ([], ["company1"]), (["--simultaneous"], []):
        targets = fitted(*arguments, *flags)["default"]["targets"]
        assert [name for name, t in targets.items() if t["low"][0] * t["high"][0] > 0] == expected


def test_under_ridge_there_are_no_tests_and_it_says_so(prices):
    stream = fitted(prices, *PAIR, "--ridge", 0.1)["default"]
    assert stream["targets"]["ask"]["t"] == stream["targets"]["ask"]["low"] == [None, None]
    table = streamcov("fit", prices, *PAIR, "--ridge", 0.1).stdout
    assert table.splitlines()[2].split()[3:] == ["-"] * 5 and "Ridge biases" in table
    assert "student" not in table


def test_the_command_offers_each_of_the_librarys_methods():
    refusal = streamcov("fit", "dataset:sp500", "--method", "other").stderr
    assert all(method in refusal for method in get_args(Method))


def test_a_singular_design_is_named_and_names_stay_text(tmp_path):
    rows = "".join(f"{i},{2 * i},{i * i % 7}\n" for i in range(20))
    (path := tmp_path / "twice.csv").write_text("[red]a,b\x1b[2J,y\n" + rows)
    result = streamcov("fit", path, "--targets", "y", "--features", "[red]a,b\x1b[2J")
    assert "singular" in result.stdout and "[red]a" in result.stdout
    assert "\x1b" not in result.stdout + result.stderr


def test_bad_records_are_left_out_and_named_or_are_fatal(prices):
    lines = prices.read_text().splitlines(keepends=True)
    prices.write_text("".join([*lines[:8], "day x,AA,oops,1\n", *lines[8:]]))
    result = streamcov("fit", prices, *PAIR, "--json")
    assert strict_json(result.stdout)["streams"]["default"]["row"] == [*range(7), *range(8, 201)]
    assert "1 of 201 records were bad" in result.stderr and "row 7" in result.stderr
    result = streamcov("fit", prices, *PAIR, "--on-bad-record", "fail")
    assert result.returncode == 1 and "row 7: 'bid' is 'oops'" in result.stderr


def test_a_fit_may_be_wider_than_the_default_window(tmp_path):
    frame = pl.DataFrame(np.random.default_rng(0).normal(size=(300, 261)))
    frame.write_parquet(path := tmp_path / "wide.parquet")
    features = ",".join(frame.columns[1:])
    assert fitted(path, "--targets", "column_0", "--features", features)["default"]["rank"] == 261


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (["--alpha", 5], 2, "alpha must be between"),
        (["--at", "1,2"], 2, "1 in all"),
        (["--simultaneous", "--method", "markov"], 2, "method of its own"),
        (["--noise-bound", 1], 2, "hoeffding"),
        (["--lags", 500], 1, "nothing to fit"),
    ],
)
def test_a_wrong_call_is_one_line(prices, flags, code, words):
    result = streamcov("fit", prices, *PAIR, *flags)
    assert result.returncode == code and words in result.stderr.splitlines()[-1]
    assert not result.stdout and "Traceback" not in result.stderr
