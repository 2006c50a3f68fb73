"""Against statsmodels, refits without each row, exact arithmetic and simulation."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from streamcov import Committee, Monitor
from streamcov.stats import ols, simultaneous_intervals, summarize
from tests.streams import FORMS, batch, ordinary

METHODS = ["student", "normal", "sandwich", "markov", "hoeffding"]


def sample(rows=80, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal([0, 50, -3], [1, 20, 0.01], (rows, 3))
    return X, 2 + X @ [1, 0, 30] + rng.normal(size=rows) * (1 + np.abs(X[:, 0]))


def longley():
    data = sm.datasets.longley.load_pandas()
    return data.exog.to_numpy(), data.endog.to_numpy()


def assert_close(got, expected):
    assert_allclose(got, expected, rtol=1e-6)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("data", [sample, longley])
def test_every_number_matches_statsmodels(data, intercept):
    X, y = data()
    design = sm.add_constant(X) if intercept else X
    fit, model = ols(X, y, intercept), sm.OLS(y, design)
    theirs = model.fit(method="qr")
    influence = model.fit().get_influence()
    assert_close(fit.coef, theirs.params)
    assert_close(fit.stderr, theirs.bse)
    assert_close(fit.t, theirs.tvalues)
    assert_close(fit.p_value, theirs.pvalues)
    assert_close([fit.r2, fit.sigma2], [theirs.rsquared, theirs.scale])
    assert_close(fit.condition, model.fit().condition_number)
    assert_close(fit.leverage, influence.hat_matrix_diag)
    assert_close(fit.loo_error, np.mean(influence.resid_press**2))
    assert_close(fit.conf_int(0.1), theirs.conf_int(0.1))
    assert_close(fit.conf_int(0.1, "normal"), model.fit(use_t=False).conf_int(0.1))
    assert_close(fit.conf_int(0.1, "sandwich"), model.fit(cov_type="HC3").conf_int(0.1))
    new = X[:4] * 1.01
    at = model.fit().get_prediction(np.c_[np.ones(4), new] if intercept else new)
    assert_close(fit.predict(new), at.predicted_mean)
    assert_close(fit.mean_interval(new, 0.1), at.conf_int(alpha=0.1))
    assert_close(fit.prediction_interval(new[0], 0.1), at.conf_int(obs=True, alpha=0.1)[0])
    assert not fit.notes


def test_a_constant_among_the_features_centres_r2():
    X, y = sample()
    assert_close(ols(sm.add_constant(X), y, intercept=False).r2, ols(X, y).r2)


def test_markov_and_hoeffding_have_the_widths_of_their_inequalities():
    X, y = sample()
    fit, design = ols(X, y), sm.add_constant(X)
    diagonal = np.diag(np.linalg.inv(design.T @ design))

    def radius(*arguments, **keywords):
        return np.diff(fit.conf_int(0.1, *arguments, **keywords))[:, 0] / 2

    assert_close(radius("markov"), np.sqrt(fit.sigma2 * diagonal / 0.1))
    assert_close(radius("markov", noise_sd=3), 3 * np.sqrt(diagonal / 0.1))
    assert_close(radius("hoeffding", noise_bound=7), 7 * np.sqrt(2 * diagonal * np.log(20)))
    assert_close(radius("hoeffding"), radius("hoeffding", noise_bound=np.abs(fit.residuals).max()))


def test_only_the_sandwich_keeps_its_level_when_the_noise_grows_with_a_feature():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    fit = ols(x, x[:, None] ** 2 * rng.normal(size=(200, 1000)))
    covered = {m: np.mean(np.prod(fit.conf_int(0.1, m)[1], axis=-1) < 0) for m in METHODS}
    assert covered["student"] < 0.7 and 0.87 < covered["sandwich"] < 0.94


def test_offsets_and_units_cost_no_digits():
    X, y = sample()
    X, y = np.round(X * 1024), np.round(y * 1024)
    shift, units = np.array([1.7e12, 0, 1e9]), 2.0 ** np.array([0, -60, 70])
    plain, ugly = ols(X, y), ols((X + shift) * units, y + 1e12)
    assert_allclose(ugly.t[1:], plain.t[1:], rtol=1e-9)
    assert_allclose([ugly.r2, ugly.loo_error], [plain.r2, plain.loo_error], rtol=1e-9)
    widths = np.diff(ugly.mean_interval((X[0] + shift) * units)), np.diff(plain.mean_interval(X[0]))
    assert_close(*widths)


@pytest.mark.parametrize("form", FORMS)
def test_the_leave_one_out_error_is_that_of_refitting(form):
    X, Y, settings = ordinary(form, 25)
    errors = []
    for row in range(25):
        monitor, others = Monitor(24, 0.5, **settings), np.arange(25) != row
        monitor.update_many(batch(X, others), Y[others])
        errors.append(monitor.check(X[row], Y[row]).cost)
    assert_allclose(np.sum(ols(batch(X), Y, **settings).loo_error), np.mean(errors), rtol=1e-9)


def test_a_row_with_a_leverage_next_to_one_keeps_its_leave_one_out_error():
    x, y = [1, 2, 3, 5, 10**10], [2, 1, 5, 4, 7]
    errors = []
    for row in range(5):
        xs, ys = ([Fraction(v) for i, v in enumerate(values) if i != row] for values in (x, y))
        xs, ys = np.array(xs), np.array(ys)
        slope = (xs - xs.mean()) @ ys / ((xs - xs.mean()) @ xs)
        errors.append(float((y[row] - ys.mean() - slope * (x[row] - xs.mean())) ** 2))
    assert_close(ols(x, y).loo_error, np.mean(errors))


@pytest.mark.parametrize("form", FORMS)
def test_a_monitor_is_summarized_on_its_window_and_left_as_it_was(form):
    X, Y, settings = ordinary(form, 130)
    monitor = Monitor(49, 0.1, **settings)
    monitor.update_many(batch(X), Y)
    before, fit = monitor.to_bytes(), summarize(monitor)
    expected = ols(batch(X, slice(-49, None)), Y[-49:], **settings)
    assert_allclose(fit.coef, monitor.coef, rtol=1e-9)
    for name in ("coef", "stderr", "r2", "loo_error", "residuals"):
        assert_array_equal(getattr(fit, name), getattr(expected, name))
    assert monitor.to_bytes() == before


def test_a_frozen_or_growing_window_is_summarized_as_it_stands():
    X, y = sample()
    frozen, growing = Monitor(30, 0.1, frozen=True), Monitor(200, 0.1)
    for monitor, rows in ((frozen, 30), (growing, 80)):
        monitor.update_many(X, y)
        assert_array_equal(summarize(monitor).coef, ols(X[:rows], y[:rows]).coef)
    for wrong, words in ((Monitor(), "empty"), (Committee(), "takes a Monitor")):
        with pytest.raises(ValueError, match=words):
            summarize(wrong)


@pytest.mark.parametrize("offset", [0, 1000])
def test_a_singular_design_gets_the_least_norm_and_tests_only_of_what_it_determines(offset):
    X, y = sample()
    X = X + offset
    wide = np.c_[X, X[:, 0] + 2 * X[:, 1]]
    fit, full = ols(wide, y), ols(X, y)
    assert (fit.singular, fit.rank, fit.condition) == (True, 4, np.inf)
    null = np.array([0, 1, 2, 0, -1])
    least = np.r_[full.coef, 0] - null * (full.coef @ null[:4]) / 6
    assert np.linalg.norm(fit.coef - least) < 1e-8 * np.linalg.norm(least)
    assert_close(np.c_[np.ones(80), wide] @ fit.coef, full.predict(X))
    assert_close(fit.stderr, [full.stderr[0], np.nan, np.nan, full.stderr[3], np.nan])
    assert_close([fit.sigma2, fit.loo_error], [full.sigma2, full.loo_error])
    for method in METHODS:
        assert_array_equal(np.isnan(fit.conf_int(method=method)[:, 0]), np.isnan(fit.stderr))
    assert "minimum-norm" in fit.notes[0] and "x1, x2, x4" in fit.notes[0]
    assert_close(fit.mean_interval(wide[0]), full.mean_interval(X[0]))
    assert np.isnan(fit.mean_interval(wide[0] + [0, 0, 0, 1])).all()


@pytest.mark.parametrize(("stuck", "is_known"), [(0.0, True), (0.1, False)])
def test_a_stuck_feature_takes_the_intercept_with_it_unless_it_is_zero(stuck, is_known):
    X, y = sample()
    X[:, 1] = stuck
    assert np.isfinite(ols(X, y).stderr).tolist() == [is_known, True, False, True]


def test_with_more_columns_than_rows_there_is_a_fit_and_nothing_else():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(6, 20)), rng.normal(size=6)
    fit = ols(X, y)
    assert_allclose(fit.coef, np.linalg.pinv(np.c_[np.ones(6), X]) @ y, atol=1e-10)
    assert fit.rank == 6 and np.isnan([fit.sigma2, fit.loo_error, *fit.p_value]).all()
    assert "use up all the rows" in fit.summary()


def test_ridge_has_coefficients_and_no_tests():
    X, y = sample()
    fit, design = ols(X, y, ridge=0.5), sm.add_constant(X)
    inverse = np.linalg.inv(design.T @ design + 80 * 0.5 * np.diag([0, 1, 1, 1]))
    assert_close(fit.coef, inverse @ design.T @ y)
    assert_close(fit.leverage, np.diag(design @ inverse @ design.T))
    intervals = [fit.conf_int(method=m) for m in METHODS] + [fit.simultaneous()]
    assert np.isnan([fit.stderr, fit.t, fit.p_value]).all() and np.isnan(intervals).all()
    assert np.isnan(fit.prediction_interval(X[0])).all() and "Ridge" in fit.notes[0]


@pytest.mark.parametrize(
    ("X", "y", "missing", "words"),
    [
        ([1, 2, 3, 4], [0.3] * 4, "r2", "constant"),
        ([0.1, 0.2, 0.3, 0.4], [0.3, 0.6, 0.9, 1.2], "p_value", "exact"),
        ([0, 0, 0, 1], [1, 2, 4, 3], "loo_error", "cannot be predicted"),
        (None, [3], "sigma2", "use up"),
    ],
)
def test_a_number_with_no_meaning_is_withheld_and_explained(X, y, missing, words):
    fit = ols(X, y)
    assert np.isnan(getattr(fit, missing)).all() and words in " ".join(fit.notes)


def test_several_targets_are_fitted_as_each_alone():
    X, y = sample()
    both, one = ols(X, np.c_[-y, y**2]), ols(X, y**2)
    assert_close(both.conf_int(method="sandwich")[:, 1], one.conf_int(method="sandwich"))
    assert_close(both.prediction_interval(X[:3])[:, 1], one.prediction_interval(X[:3]))
    assert_close(both.r2[1], one.r2)


def test_with_no_features_the_joint_intervals_are_those_of_the_means():
    Y = np.random.default_rng(0).standard_t(5, (100, 4))
    expected = simultaneous_intervals(Y, 0.1, seed=1)
    assert_close(ols(None, Y).simultaneous(0.1, seed=1)[0], np.c_[expected.low, expected.high])


def test_joint_intervals_cover_all_coefficients_at_once_and_separate_ones_do_not():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        X = rng.normal(size=(120, 7))
        fit = ols(X, rng.normal(size=120) * (0.5 + np.abs(X[:, 0])))
        both = fit.simultaneous(0.1, seed=rng, members=5), fit.conf_int(0.1, "sandwich")
        covered.append([np.all(np.prod(intervals, axis=1) < 0) for intervals in both])
    joint, separate = np.mean(covered, axis=0)
    assert joint >= 0.9 and separate < 0.65


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_frames_give_their_names(kind):
    frame = kind({"load": [1, 2, 3, 5], "heat": [2.0, 1.0, 4.0, 6.0]})
    fit = pickle.loads(pickle.dumps(ols(frame[["load"]], frame["heat"])))
    assert (fit.terms, fit.targets) == (["intercept", "load"], ["heat"])
    assert fit.summary().splitlines()[2].split()[:3] == ["heat", "load", "1.1714"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: ols([1, 2, np.nan], [1, 2, 3]), "X has nan in row 2"),
        (lambda fit: ols([1, 2], [1, 2, 3]), "one row for each"),
        (lambda fit: ols(None, []), "too few rows"),
        (lambda fit: ols([1, 2], [1, 2], ridge=-1), "ridge"),
        (lambda fit: fit.conf_int(95), "alpha"),
        (lambda fit: fit.conf_int(method="hc3"), "sandwich"),
        (lambda fit: fit.conf_int(noise_bound=1), "hoeffding"),
        (lambda fit: fit.conf_int(0.1, "hoeffding", noise_bound=0.1), "at least"),
        (lambda fit: fit.mean_interval([1, 2]), "3 in all"),
    ],
)
def test_a_wrong_call_names_its_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call(ols(*sample()))


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_a_new_frame_is_matched_by_name(kind):
    frame = kind({"a": [1, 2, 3, 4, 5], "b": [0, 1, 0, 1, 1], "y": [2, 14, 6, 18, 21]})
    fit = ols(frame[["a", "b"]], frame["y"])
    assert_close(fit.predict(frame[["y", "b", "a"]]), np.array(frame["y"]) - fit.residuals)
    with pytest.raises(ValueError, match="no column 'b'"):
        fit.predict(frame[["a", "y"]])


def test_the_condition_is_right_beyond_the_reach_of_a_plain_svd():
    orthonormal = np.linalg.qr(sample()[0]).Q
    assert_close(ols(orthonormal * [1e-9, 1, 1e12], sample()[1], False).condition, 1e21)


def test_noise_of_a_few_last_digits_is_still_measured():
    x, noise = np.random.default_rng(0).normal(size=(2, 500))
    y = 1.7e9 + 3e-6 * (x + noise)
    assert_close(ols(x, y).sigma2, ols(x, y - 1.7e9).sigma2)
