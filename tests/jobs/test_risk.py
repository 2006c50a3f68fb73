"""Quantiles, forecasts of the next row, and the tests and scores of a value at risk."""

import json

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from online_cp.CPS import RidgePredictionMachine
from scipy import stats

from streamcov import Monitor, Pipeline, backtest, compare
from tests.processes import streamcov

START = 1_750_032_000
VAR = {"rule": "conformal", "quantiles": [0.025, 0.01, 0.5, 0.99], "window": 199}


def skewed(count, seed=0):
    """Prices whose returns have a long lower tail, and a feature."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=count)
    returns = 0.01 * (1 - rng.standard_exponential(count) + x / 2)
    columns = {"t": START + 300 * np.arange(count), "p": 100 * np.exp(returns.cumsum())}
    return pl.DataFrame(columns | {"r": returns, "x": x, "k": np.arange(count) % 2})


def test_quantiles_and_the_shortfall_are_online_cps_knots():
    frame = skewed(260)
    verdicts = backtest(frame, targets="r", features="x", **VAR).verdicts
    X, y = sm.add_constant(frame["x"].to_numpy()), frame["r"].to_numpy()
    for i in range(199, 260):
        (peer := RidgePredictionMachine()).learn_initial_training_set(
            X[i - 199 : i], y[i - 199 : i]
        )
        knots, ours = peer.predict_cpd(X[i]).C[1:-1], verdicts.row(i, named=True)
        expected = {"q0.01": knots[1], "q0.025": knots[4], "q0.5": knots[99], "q0.99": knots[-2]}
        expected |= {"lower": knots[0], "upper": knots[-1], "shortfall": knots[:2].mean()}
        assert {name: ours[f"{name}_r"] for name in expected} == pytest.approx(expected, abs=1e-10)


def test_quantiles_do_not_depend_on_the_rule_or_on_other_targets_and_change_no_alert():
    frame, model = skewed(1500), {"window": 799, "volatility": True}
    plain = backtest(frame, targets=["r", "x"], **model).verdicts
    both = backtest(frame, targets=["r", "x"], quantiles=0.05, **model).verdicts
    alone = backtest(frame, targets="r", quantiles=0.05, rule="conformal", **model).verdicts
    assert both["status"].equals(plain["status"]) and both["q0.05_r"].count() > 600
    assert_allclose(both["q0.05_r"], alone["q0.05_r"], rtol=1e-9)
    errors = (both["observed_r"] - both["predicted_r"]) / both["deviation_r"]
    others = (both["observed_x"] - both["predicted_x"]) / both["deviation_x"]
    assert_allclose(both["cost"], errors**2 + others**2, rtol=1e-9)


def test_targets_share_alpha_and_each_keeps_its_direction():
    ways, frame = {"r": "down", "x": "both"}, skewed(40_000)
    result = backtest(
        frame, targets=["r", "x"], rule="conformal", window=99, alpha=0.04, direction=ways
    )
    verdicts, tests = result.verdicts, result.summary["coverage_tests"]["default"]
    outside = [pl.col(f"observed_{t}") < pl.col(f"lower_{t}") for t in ways]
    is_outside = pl.any_horizontal(*outside, pl.col("observed_x") > pl.col("upper_x"))
    assert (
        verdicts.select(is_outside.fill_null(False) == (pl.col("status") == "alert")).min().item()
    )
    assert verdicts.select((pl.col("severity") > 1) == (pl.col("p_value") <= 0.04)).min().item()
    shares = {name: each["exceedances"] / each["judged"] for name, each in tests["bounds"].items()}
    assert shares == pytest.approx({"lower_r": 0.02, "lower_x": 0.01, "upper_x": 0.01}, rel=0.1)


MODELS = {
    "markets": {"preset": "markets", "targets": "p", "max_gap": "2h", "direction": "down"} | VAR,
    "a hedge": {"targets": "r", "features": "x", "volatility": True, "delay": 3} | VAR,
    "the paper's rule": {"targets": ["p", "r"], "lags": 2, "window": 99, "scale": "auto"},
    "surprise": {"preset": "metrics", "targets": "p"},
    "a counter": {"targets": "total", "transform": "rate", "window": 99},
    "bars": {
        "targets": "p",
        "every": "30m",
        "aggregate": "last",
        "transform": "diff",
        "window": 99,
    },
    "overrides": {"targets": "r", "window": 99, "overrides": [{"streams": "1"} | VAR]},
}


@pytest.mark.parametrize("name", MODELS)
def test_a_forecast_is_what_the_row_is_then_judged_by_and_changes_nothing(name):
    frame = skewed(1300).with_columns(total=pl.col("p").cum_sum())
    pipeline, compared = Pipeline(key="k", time="t", **MODELS[name]), 0
    pipeline.update_many(frame[:1270])
    for record in frame[1270:].to_dicts():
        before, known = pipeline.to_bytes(), {"k": record["k"], "x": record["x"]}
        forecast = pipeline.forecast(known | {"t": record["t"]} if name == "surprise" else known)
        assert pipeline.to_bytes() == before
        for verdict in pipeline.update(record).verdicts:
            assert forecast == {column: getattr(verdict, column) for column in forecast}
            compared += sum(value is not None for value in forecast.values())
    assert compared >= 24


def test_a_forecast_names_each_target_and_says_what_it_lacks():
    assert Pipeline(targets="r").forecast() == dict.fromkeys(["predicted_r", "lower_r", "upper_r"])
    pipeline = Pipeline(key="k", targets=["p", "r"], features="x", separately=True, window=99)
    pipeline.update_many(skewed(300))
    forecast = pipeline.forecast({"k": 0, "x": 1.0})
    p, r = pipeline.update({"k": 0, "x": 1.0, "p": 90.0, "r": 0.0}).verdicts
    assert (forecast["lower_p"], forecast["upper_r"]) == (p.lower_value, r.upper_value)
    assert set(pipeline.forecast({"k": "new", "x": 1.0}).values()) == {None}
    for record, words in (({"x": 1.0}, "its key, 'k'"), ({"k": 0}, "the feature 'x'")):
        with pytest.raises(ValueError, match=words):
            pipeline.forecast(record)


def test_a_backtest_prints_each_streams_next_row_and_alerts_carry_the_quantiles(tmp_path):
    (frame := skewed(1400)).write_csv(path := tmp_path / "prices.csv")
    settings = {"preset": "markets", "key": "k", "targets": "p", "quantiles": "0.01"}
    flags = [word for name, value in settings.items() for word in (f"--{name}", value)]
    pipeline = Pipeline(**settings | {"quantiles": 0.01})
    result = pipeline.update_many(frame)
    expected = {k: pipeline.forecast({"k": k}) for k in "01"}
    assert json.loads(streamcov("backtest", path, *flags, "--json").stdout)["forecasts"] == expected
    assert f"{expected['1']['q0.01_p']:.4g}" in streamcov("backtest", path, *flags).stdout
    alert = next(event for event in result.events if event["kind"] == "alert")
    assert alert["q0.01_p"] == result.verdicts["q0.01_p"][alert["row"]]


def test_a_row_that_will_be_idle_has_no_forecast():
    pipeline = Pipeline(targets="r", when="k", window=99)
    pipeline.update_many(skewed(300))
    assert pipeline.forecast({"k": 0})["lower_r"] is None
    assert pipeline.forecast() == pipeline.forecast({"k": 1}) != pipeline.forecast({"k": 0})


def test_a_crash_that_the_preset_does_not_learn_casts_doubt_on_the_shortfall():
    frame = skewed(900).with_columns(p=pl.col("p") / (1 + 0.3 * (pl.int_range(pl.len()) > 700)))
    model = {"preset": "markets", "targets": "p", "quantiles": 0.01}
    assert "the shortfall leaves out 1 row".capitalize() in backtest(frame, **model)._repr_html_()
    assert "leaves out" not in backtest(frame, reject_above=0, **model)._repr_html_()


def kupiec(breaches, rate):
    count, rows = int(breaches.sum()), len(breaches)
    ratio = 2 * np.diff(stats.binom.logpmf(count, rows, [rate, count / rows])).item()
    return stats.chi2.sf(ratio, 1)


def pinball(y, quantile, level):
    return np.maximum(level * (y - quantile), (level - 1) * (y - quantile)).mean()


@pytest.mark.parametrize(("rule", "rate"), [("qtilde", 0.005), ("conformal", 0.01)])
def test_with_a_direction_only_that_side_is_tested(rule, rate):
    model = {"targets": "p", "transform": "log_returns", "window": 999, "quantiles": [0.025]}
    result = backtest(skewed(30_000), direction="down", rule=rule, **model)
    tests, rows = result.summary["coverage_tests"]["default"], result.verdicts.drop_nulls("cost")
    y, lower, quantile = (rows[f"{n}_p"].to_numpy() for n in ("observed", "lower", "q0.025"))
    assert (tests["side"], tests["exceedances"]) == ("down", (rows["status"] == "alert").sum())
    assert tests["kupiec"]["p_value"] == pytest.approx(kupiec(y < lower, rate))
    assert (tests["kupiec"]["p_value"] < 1e-6) == (rule == "qtilde")  # the skew breaks its symmetry
    own = tests["bounds"]["q0.025_p"]
    assert own["kupiec"]["p_value"] == pytest.approx(kupiec(y < quantile, 0.025))
    assert own["pinball"] == pytest.approx(pinball(y, quantile, 0.025))


def test_backtests_are_scored_on_the_rows_that_all_have(tmp_path):
    frame, model = skewed(3000), {"targets": "r", "quantiles": 0.05, "alpha": 0.1}
    short, long = (backtest(frame.to_pandas(), window=n, **model) for n in (99, 999))
    scores = compare({"short": short, "long": long}, alpha=0.1)
    assert set(scores["rows"]) == {2001}
    own = short.verdicts[999:]
    y, low, high, q = (own[f"{n}_r"] for n in ("observed", "lower", "upper", "q0.05"))
    winkler = (high - low + 20 * (np.maximum(low - y, 0) + np.maximum(y - high, 0))).mean()
    found = dict(scores.filter(backtest="short")["bound", "score"].rows())
    assert (found["band_r"], found["q0.05_r"]) == pytest.approx((winkler, pinball(y, q, 0.05)))
    own_score = long.summary["coverage_tests"]["default"]["interval_scores"]["r"]
    assert own_score == pytest.approx(scores.filter(backtest="long", bound="band_r")["score"][0])

    short.verdicts.to_csv(tmp_path / "a.csv")
    long.verdicts.to_parquet(tmp_path / "b.parquet")
    command = "compare", "a.csv", "b.parquet", "--alpha", 0.1
    printed = json.loads(streamcov(*command, "--json", cwd=tmp_path).stdout)
    assert [row["score"] for row in printed] == pytest.approx(scores["score"].to_list())
    assert "q0.05_r b.parquet" in streamcov(*command, cwd=tmp_path).stdout
    one_sided = backtest(frame, window=99, rule="conformal", direction="down", **model)
    assert set(compare(iter([short, one_sided]))["bound"]) == {
        "q0.05_r"
    }  # the edges' levels differ
    with pytest.raises(ValueError, match="differ in 'observed_r'"):
        compare([short, backtest(skewed(3000, 1), **model)])
    with pytest.raises(ValueError, match="is not a backtest's verdicts"):
        compare([short, frame])


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("csv", {}),
        ("csv", {"separator": ";", "decimal_comma": True, "include_bom": True}),
        ("csv", {"separator": "\t", "line_terminator": "\r\n"}),
        ("csv", {"quote_style": "always"}),
        ("jsonl", None),
        ("parquet", None),
    ],
)
def test_verdicts_score_the_same_from_any_file_and_after_a_spreadsheet(tmp_path, suffix, options):
    frame = skewed(600).with_columns(k=pl.Series(["007", "a;b, c"] * 300))
    frame.write_parquet(tmp_path / "in.parquet")
    command = f"backtest in.parquet --targets r --key k --time t --window 199 --out v.{suffix}"
    streamcov(*command.split(), "--quantiles", 0.05, cwd=tmp_path)
    path = tmp_path / f"v.{suffix}"
    if options:
        pl.read_csv(path, infer_schema_length=None).write_csv(path, **options)
    result = backtest(frame, targets="r", key="k", window=199, quantiles=0.05)
    assert compare({"v": path}).equals(compare({"v": result}))


@pytest.mark.parametrize(
    "text", ["", "stream,row\n", "a,b\n1,2\n", '{"a": 1}\n', "stream,row\na,0\na,1,2,3\na,2\n"]
)
def test_a_file_of_something_else_is_not_compared(tmp_path, text):
    (tmp_path / "v.csv").write_text(text)
    with pytest.raises(ValueError, match="is not a backtest's verdicts"):
        compare([tmp_path / "v.csv"])


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("window", [50, 799])
def test_standard_errors_are_statsmodels_also_with_offsets_and_a_redundant_feature(window):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 2)) * [1e-3, 50] + [0, 1e4]
    Y = X @ [[2, 0], [0.1, -1]] + rng.standard_t(5, (2000, 2))
    for features in (X, np.c_[X - [0, 1e4], np.full(2000, 3.0)]):
        found = Monitor(window, 0.1).update_many(features, Y, coefficients=True).standard_errors
        terms = np.c_[np.ones(2000), features]
        for i, j in ((window, 0), (1500, 1), (1999, 0)):
            fit = sm.OLS(Y[i - window : i, j], terms[i - window : i]).fit()
            assert_allclose(found[i, :, j], fit.bse, rtol=1e-6)


def test_under_volatility_the_coefficients_and_their_errors_are_a_weighted_fits():
    frame, model = skewed(400), {"targets": "r", "features": "x", "window": 99, "min_window": 20}
    verdicts = backtest(frame, volatility=True, coefficients=True, **model).verdicts
    rows, weights = frame[300:399], verdicts["deviation_r"][300:399].to_numpy() ** -2
    fit = sm.WLS(rows["r"].to_numpy(), sm.add_constant(rows["x"].to_numpy()), weights).fit()
    found = verdicts["intercept", "coef_x", "se_intercept", "se_coef_x"].row(399)
    assert found == pytest.approx((*fit.params, *fit.bse))


@pytest.mark.parametrize("minutes", [1, 5])
def test_with_a_season_the_open_alerts_about_as_often_as_the_rest(minutes):
    rng, bars = np.random.default_rng(minutes), np.arange(0, 390, minutes)
    sizes = np.tile(1 + 3 * np.exp(-bars / 15), 80)
    times = (START + 86_400 * np.arange(80)[:, None] + 34_200 + 60 * bars).ravel()
    prices = 100 * np.exp(np.cumsum(1e-3 * sizes * rng.standard_t(6, len(sizes))))
    frame, model = pl.DataFrame({"t": times, "p": prices}), {"preset": "markets", "max_gap": "2h"}

    def rate_at_the_open(**more):
        status = backtest(frame, time="t", **model, **more).verdicts["status"].filter(sizes > 2.3)
        return (status == "alert").sum() / status.is_in(["ok", "alert"]).sum()

    assert rate_at_the_open(season="1d") < 0.04 < rate_at_the_open()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"quantiles": [0.001]}, "the quantile 0.001 needs a window of at least 999"),
        ({"quantiles": [99]}, "between 0 and 1"),
        ({"quantiles": [0.1], "ridge": 1}, "not defined with ridge"),
        (
            {"rule": "conformal", "targets": ["p", "r"]},
            "over 4 tails, without a direction or separately",
        ),
        ({"checks": ["coefficient"]}, "needs features"),
    ],
)
def test_a_wrong_setting_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        backtest(skewed(10), **{"targets": "r"} | settings)
