"""The engine against the paper's equations, and against the paper's examples."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from streamcov import Monitor
from tests import naive
from tests.streams import RULED_FORMS, ordinary


@pytest.mark.parametrize(("form", "rule"), RULED_FORMS)
@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, marks=pytest.mark.slow),
        {"min_window": 12},
        pytest.param({"min_window": 12, "frozen": True}, marks=pytest.mark.slow),
    ],
)
def test_every_step_matches_the_matrix_equations(form, rule, options):
    X, Y, settings = ordinary(form, 95)
    monitor = Monitor(39, 0.2, rule=rule, **settings, **options)
    window, finite = [], 0
    for arrival in zip(X, Y, strict=True):
        thresholds = monitor.thresholds()
        verdict = monitor.update(*arrival)
        if len(window) < options.get("min_window", 39):
            assert verdict.status == "warmup"
        else:
            cost, prediction, costs = naive.judge(window, arrival, rule, **settings)
            threshold = naive.threshold(costs, 0.2)
            assert_allclose(thresholds, costs, rtol=1e-8, atol=1e-12)
            assert_allclose([verdict.cost, verdict.threshold], [cost, threshold], rtol=1e-8)
            assert_allclose(np.ravel(verdict.prediction), prediction, rtol=1e-8)
            assert verdict.p_value == (1 + np.sum(costs >= cost)) / (len(window) + 1)
            assert verdict.alert == (cost > threshold) == (verdict.p_value <= 0.2)
            status = "blind" if math.isinf(threshold) else "alert" if verdict.alert else "ok"
            assert verdict.status == status
            finite += math.isfinite(threshold)
        if len(window) < 39 or not options.get("frozen"):
            window = [*window, arrival][-39:]
    assert finite > 20


@pytest.mark.parametrize("alpha", [0.002, 0.05, 0.5, 0.98])
@pytest.mark.parametrize("values", ["continuous", "tied", "spiky"])
def test_the_threshold_is_the_right_one_of_the_modified_costs(alpha, values):
    rng = np.random.default_rng(1)
    Y = {
        "continuous": rng.normal(size=1500),
        "tied": rng.integers(3, size=1500),
        "spiky": rng.standard_cauchy(1500) ** 3,
    }[values]
    monitor = Monitor(499, alpha, min_window=400)
    monitor.update_many(None, Y[:400])
    for y in Y[400:]:
        expected = naive.threshold(monitor.thresholds(), alpha)
        assert monitor.update(None, y).threshold == expected


def test_coefficients_and_inverse_match_statsmodels_in_the_users_units():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(333, 20)) * np.geomspace(0.01, 100, 20) + 5
    Y = X[:, :2] + rng.normal(size=(333, 2))
    monitor = Monitor(100, 0.1)
    monitor.update_many(X, Y)
    for target in range(2):
        fit = sm.OLS(Y[-100:, target], sm.add_constant(X[-100:])).fit()
        assert_allclose(monitor.coef[:, target], fit.params, rtol=1e-7)
        assert_allclose(monitor.gram_inverse, fit.normalized_cov_params, rtol=1e-7)
        assert monitor.predict(X[0])[target] == pytest.approx(fit.predict([1, *X[0]])[0])


def test_a_singular_window_reports_the_minimum_norm_fit():
    X, Y, _ = ordinary("row", 75)
    X = np.c_[X[:, 0], np.full(75, 21.7), X[:, 1], X.sum(axis=1)]
    monitor = Monitor(50, 0.1)
    monitor.update_many(X, Y)
    design = sm.add_constant(X[-50:], has_constant="add")
    inverse = np.linalg.pinv(design, rtol=1e-10)
    assert_allclose(monitor.coef, inverse @ Y[-50:], rtol=1e-9)
    assert_allclose(monitor.gram_inverse, inverse @ inverse.T, rtol=1e-9)


def test_ridge_penalises_each_row_and_spares_the_intercept():
    X, Y, _ = ordinary("row", 75)
    monitor = Monitor(50, 0.1, ridge=0.4)
    monitor.update_many(X, Y)
    design = sm.add_constant(X[-50:])
    inverse = np.linalg.inv(design.T @ design + 50 * 0.4 * np.diag([0, 1, 1]))
    assert_allclose(monitor.gram_inverse, inverse, rtol=1e-10)
    assert_allclose(monitor.coef, inverse @ design.T @ Y[-50:], rtol=1e-10)


@pytest.mark.parametrize("size", [8, 19, 200])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_example_2_inflates_each_cost_by_six_over_n_minus_one(size, as_matrix):
    points = np.random.default_rng(size).random((3 * size + 2, 2))
    monitor = Monitor(size, 0.2, intercept=not as_matrix)
    monitor.update_many(np.tile(np.eye(2), (len(points), 1, 1)) if as_matrix else None, points)
    costs = np.sort(((points[-size:] - points[-size:].mean(axis=0)) ** 2).sum(axis=1))
    assert_allclose(monitor.thresholds(), costs * (1 + 6 / (size - 1)), rtol=1e-10)


def test_example_3_leaves_the_costs_as_they_are():
    heights = np.random.default_rng(3).random(30)
    monitor = Monitor(8, 0.2, intercept=False)
    monitor.update_many(np.tile(np.eye(3, 2), (30, 1, 1)), np.outer(heights, [0, 0, 1]))
    assert_allclose(monitor.coef, 0, atol=1e-15)
    assert_allclose(monitor.thresholds(), np.sort(heights[-8:] ** 2), rtol=1e-14)


@pytest.mark.parametrize("ridge", [0, 1])
def test_a_leverage_of_exactly_one_seventh_is_infinite(ridge):
    Y = np.random.default_rng(4).normal(size=500)
    assert set(Monitor(7, 0.5, ridge=ridge).update_many(None, Y).status[7:]) == {"blind"}
    assert set(Monitor(8, 0.5, ridge=ridge).update_many(None, Y).status[8:]) == {"ok", "alert"}
