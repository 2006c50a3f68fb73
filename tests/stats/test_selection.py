import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import KFold, cross_val_predict

from streamcov import stats
from streamcov.stats import spectral

SPARSE = [stats.lasso, stats.lasso_ols, stats.elastic_net, stats.adaptive_lasso]
EVERY = [stats.forward_selection, *SPARSE, stats.ridge, stats.principal_components]


def planted(rows=300, columns=20, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns)) + 0.3 * rng.normal(size=(rows, 1)) + 5
    return X, 7 + X[:, [2, 5, 11]] @ [2, -1.5, 1] + rng.normal(size=rows)


def gradient(X, y, selection):
    """Xᵀ(y − Xθ), after checking that the intercept is unpenalised."""
    residual = y - selection.coef[0] - X @ selection.coef[1:]
    assert residual.mean() == pytest.approx(0, abs=1e-9)
    return X.T @ residual


@pytest.mark.parametrize("shape", [(300, 20), (25, 60)])
@pytest.mark.parametrize("penalty", [None, 3.0, 20.0])
@pytest.mark.parametrize("method", [stats.lasso, stats.elastic_net, stats.adaptive_lasso])
def test_the_optimality_conditions_hold_with_half_the_squares_plus_the_penalty(
    method, penalty, shape
):
    X, y = planted(*shape)
    found = method(X, y, penalty)
    theta, pull, limit = found.coef[1:], gradient(X, y, found), np.full(shape[1], found.penalty)
    assert penalty in (None, found.penalty)
    if method is stats.elastic_net:
        pull, limit = pull - limit * theta / 2, limit / 2
    if method is stats.adaptive_lasso:
        deviations = X.std(axis=0)
        least_squares = LinearRegression().fit(X / deviations, y).coef_
        limit /= np.sqrt(np.abs(least_squares / deviations))
    assert found.features == np.flatnonzero(theta).tolist() != []
    assert_allclose(pull[theta != 0], (limit * np.sign(theta))[theta != 0], rtol=1e-6)
    assert np.all(np.abs(pull) <= limit * (1 + 1e-6))


def test_lasso_ols_is_least_squares_on_what_the_lasso_keeps():
    X, y = planted()
    found = stats.lasso_ols(X, y, 30)
    assert found.features == stats.lasso(X, y, 30).features
    expected = sm.OLS(y, sm.add_constant(X[:, found.features])).fit().params
    assert_allclose(found.coef[found.coef != 0], expected)


@pytest.mark.parametrize("shape", [(300, 20), (100, 150)])
def test_a_planted_sparse_model_is_recovered(shape):
    exact = {"forward": 0, "lasso_ols": 0}
    for seed in range(10):
        X, y = planted(*shape, seed)
        found = {method.__name__: method(X, y).features for method in SPARSE}
        found["forward"] = sorted(stats.forward_selection(X, y, 0.001 / shape[1]).features)
        for features in found.values():
            assert {2, 5, 11} <= set(features) and len(features) < 0.7 * shape[1]
        exact = {name: count + (found[name] == [2, 5, 11]) for name, count in exact.items()}
    assert min(exact.values()) >= 7


def test_forward_selection_takes_the_steps_of_separate_regressions_on_the_residual():
    X, y = load_diabetes(return_X_y=True)
    residual, chosen = y, []
    while True:
        rest = (k for k in range(10) if k not in chosen)
        fits = {k: sm.OLS(residual, sm.add_constant(X[:, k])).fit() for k in rest}
        best = max(fits, key=lambda k: abs(fits[k].tvalues[1]))
        if fits[best].pvalues[1] >= 0.05:
            break
        residual, chosen = fits[best].resid, [*chosen, best]
    assert stats.forward_selection(X, y).features == chosen and chosen[:2] == [2, 8]


def test_forward_selection_takes_one_of_two_copies_and_stops_at_an_exact_fit():
    X = np.random.default_rng(0).normal(size=(500, 30))
    X[:, 1], X[:, 2] = X[:, 0], 0.1
    assert stats.forward_selection(X, 0.3 - 0.7 * X[:, 0], 0.5).features == [0]


def test_ridge_has_the_least_cross_validated_error_from_one_svd_a_fold(monkeypatch):
    X, y = planted(40, 25)
    calls, decomposed = [], spectral._decomposed
    monkeypatch.setattr(
        spectral, "_decomposed", lambda s, X: calls.append(len(X)) or decomposed(s, X)
    )
    found = stats.ridge(X, y, folds=5)
    assert calls.count(32) == 5

    def error(penalty):
        return np.sum((cross_val_predict(Ridge(32 * penalty), X, y, cv=KFold(5)) - y) ** 2)

    assert error(found.penalty) < min(error(found.penalty * f) for f in (0.01, 0.5, 2, 100))
    assert_allclose(found.coef, stats.ols(X, y, ridge=found.penalty).coef)
    assert_allclose(found.coef[1:], Ridge(40 * found.penalty).fit(X, y).coef_)


def test_components_are_counted_and_predict_as_pca_then_least_squares():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(300, 3))
    X = factors @ rng.normal(size=(3, 12)) + 0.05 * rng.normal(size=(300, 12)) + 100
    Y = factors @ rng.normal(size=(3, 2)) + rng.normal(size=(300, 2))
    found, scores = stats.principal_components(X, Y), PCA(3).fit_transform(X)
    expected = LinearRegression().fit(scores, Y).predict(scores)
    assert found.projection.shape == (3, 12)
    assert_allclose(found.coef[0] + X @ found.coef[1:], expected, atol=1e-9)
    projected = X @ found.projection.T
    assert_allclose(stats.ols(projected, Y).predict(projected), expected, atol=1e-9)


@pytest.mark.parametrize("method", EVERY[1:])
def test_standardized_choices_do_not_depend_on_units(method):
    (X, y), units = planted(), np.geomspace(1e-9, 1e9, 20)
    plain, mixed = method(X, y, standardize=True), method(X * units, y, standardize=True)
    assert plain.features == mixed.features
    assert_allclose(mixed.coef[1:] * units, plain.coef[1:], rtol=1e-6)


@pytest.mark.parametrize("method", EVERY)
def test_a_constant_target_needs_no_feature(method):
    found = method(planted()[0], np.full(300, 0.1))
    assert found.features == [] and found.coef[0] == 0.1


@pytest.mark.parametrize("method", EVERY)
def test_a_wrong_call_names_its_cause(method):
    X, y = planted()
    with pytest.raises(ValueError, match="got -1"):
        method(X, y, -1)
    X[7, 3] = np.nan
    with pytest.raises(ValueError, match="X has nan in row 7"):
        method(X, y)


@pytest.mark.filterwarnings("ignore:Objective did not converge")  # its gap is swamped too
@pytest.mark.parametrize("columns", [2, 40])
def test_a_column_in_huge_units_does_not_hide_the_others(columns):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, columns))
    y = 2 * X[:, 0] + rng.normal(size=500)
    X[:, 1] = 1.7e18 + 3.6e12 * np.arange(500)
    assert_allclose(stats.ridge(X, y, 0.01).coef, stats.ols(X, y, ridge=0.01).coef, rtol=1e-6)
    for method in (stats.ridge, stats.lasso, stats.lasso_ols):
        assert method(X, y).coef[1] == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize("offset", [1e3, 1e9])
def test_the_rounding_of_a_total_is_not_taken_for_a_feature(offset):
    a, b, noise = np.random.default_rng(0).normal(size=(3, 100))
    X, y = np.c_[a + offset, b + offset, (a + offset) + (b + offset)], a + 2 * b + noise
    zero = (method(X, y, 0) for method in (stats.ridge, stats.lasso))
    for found in (*zero, *(method(X, y) for method in EVERY)):
        assert np.abs(found.coef[1:]).max() < 3


def test_the_lasso_keeps_one_of_two_copies():
    for seed in range(10):
        x, noise = np.random.default_rng(seed).normal(size=(2, 100))
        assert stats.lasso_ols(np.c_[x, x], 2 * x + noise, 20).features == [0]
