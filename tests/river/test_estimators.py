"""The estimators under river's own checks and inside its own tools."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from river import anomaly, checks, compose, datasets, evaluate, metrics, preprocessing

from streamcov import Monitor
from streamcov.river import CoverageDetector, SupervisedCoverageDetector, WindowRegressor
from tests.streams import related

RNG = np.random.default_rng(0)
X = RNG.normal(size=(600, 2))
Y = X @ [2, -1] + RNG.normal(size=600) / 10
PAIRS = [({"a": a, "b": b}, y) for (a, b), y in zip(X.tolist(), Y.tolist(), strict=True)]


class Frauds:
    """Stands in for river's CreditCard data, which is a download."""

    is_downloaded = True

    def take(self, count=1000):
        rng = np.random.default_rng(0)
        labels = (rng.random(count) < 0.02).tolist()
        return [(dict(enumerate(rng.normal(5 * y, size=6).tolist())), y) for y in labels]


@pytest.mark.parametrize("window", [{}, {"window": 99, "min_window": 20}])
@pytest.mark.parametrize("kind", [CoverageDetector, SupervisedCoverageDetector, WindowRegressor])
def test_rivers_checks_pass_with_none_skipped(monkeypatch, kind, window):
    monkeypatch.setattr(datasets, "CreditCard", Frauds)
    assert not kind()._unit_test_skips()
    checks.check_estimator(kind(**window))


def test_without_rivers_download_just_the_checks_that_need_it_are_skipped(monkeypatch):
    monkeypatch.setattr(datasets, "CreditCard", Frauds)
    monkeypatch.setattr(Frauds, "is_downloaded", False)
    on_data = {
        c.__name__ for c in checks.yield_checks(CoverageDetector()) if hasattr(c, "keywords")
    }
    assert CoverageDetector()._unit_test_skips() == on_data


def test_ten_days_of_the_sp500_pass_a_threshold_filter():
    gate = anomaly.ThresholdFilter(CoverageDetector(window=99), 0.99)
    flagged = 0
    for x, _ in datasets.SP500Stocks():
        flagged += gate.classify(gate.score_one(x))
        gate.anomaly_detector.learn_one(x)
    assert flagged == 10


def test_scores_and_intervals_are_the_monitors_whatever_the_order_of_the_dicts():
    models = CoverageDetector(99), SupervisedCoverageDetector(99), WindowRegressor(99, 0.05)
    plain, supervised, regressor = models
    seen = []
    for i, (x, y) in enumerate(PAIRS):
        x = dict(reversed(x.items())) if i % 3 == 0 else x
        interval = regressor.predict_one(x, with_interval=True)
        seen.append(
            (plain.score_one(x), supervised.score_one(x, y), interval.lower, interval.upper)
        )
        plain.learn_one(x), supervised.learn_one(x, y), regressor.learn_one(x, y)
    level, fit = Monitor(99).update_many(None, X), Monitor(99, 0.05).update_many(X, Y)
    edges = fit.prediction - np.sqrt(fit.threshold), fit.prediction + np.sqrt(fit.threshold)
    assert_allclose(seen[99:], np.column_stack([1 - level.p_value, 1 - fit.p_value, *edges])[99:])
    assert set(seen[:99]) == {(0, 0, -math.inf, math.inf)}


def test_the_joint_rule_scores_a_value_that_breaks_with_the_others():
    Z = related(200, 4)
    Z[-1] = Z[:-1].mean(axis=0) + np.array([0, 0, 0, 15])
    plain, supervised = (
        CoverageDetector(199, rule="joint"),
        SupervisedCoverageDetector(199, rule="joint"),
    )
    for *x, y in Z[:-1].tolist():
        plain.learn_one(dict(enumerate([*x, y])))
        supervised.learn_one(dict(enumerate(x)), y)
    assert plain.score_one(dict(enumerate(Z[-1]))) == 0.995
    assert supervised.score_one(dict(enumerate(Z[-1, :3])), Z[-1, 3]) == 0.995
    with pytest.raises(ValueError, match="rule joint predicts no y from x alone"):
        WindowRegressor(rule="joint")


def test_a_regressor_learns_in_a_pipeline_under_progressive_validation():
    model = compose.Select("a", "b") | WindowRegressor(99, min_window=10)
    assert evaluate.progressive_val_score(PAIRS, model, metrics.MAE()).get() < 0.15
    x, y = PAIRS[-1]
    assert y in model.predict_one(x, with_interval=True)


@pytest.mark.parametrize("filtered", [False, True])
def test_progressive_validation_scores_a_detectors_pipeline_before_it_learns(filtered):
    monitor, expected = Monitor(99, min_window=10), metrics.ROCAUC()
    for x, is_fraud in Frauds().take():
        score = np.nan_to_num(1 - monitor.check(None, [x[0], x[1]]).p_value)
        expected.update(is_fraud, score >= 0.95 if filtered else score)
        if not (filtered and score >= 0.95):
            monitor.update(None, [x[0], x[1]])
    model = compose.Select(0, 1) | CoverageDetector(99, min_window=10)
    model = anomaly.ThresholdFilter(model, 0.95) if filtered else model
    metric = evaluate.progressive_val_score(Frauds().take(), model, metrics.ROCAUC())
    assert metric.get() == expected.get() > 0.5


def test_a_supervised_detector_works_in_a_filter_and_in_a_pipeline():
    gate = anomaly.ThresholdFilter(SupervisedCoverageDetector(99, rule="qtilde"), 0.99)
    piped = compose.Select("a", "b") | SupervisedCoverageDetector(99, rule="qtilde")
    for x, y in PAIRS:
        gate.learn_one(x, y), piped.learn_one(x, y)
    for y, score in ((9, 0.99), (1, pytest.approx(0, abs=0.5))):
        assert gate.score_one({"a": 1, "b": 1}, y) == score
        assert piped.score_one({"a": 1, "b": 1}, y=y) == score


def test_a_dict_that_lacks_a_feature_is_skipped_and_a_new_feature_is_ignored(caplog):
    clean, rough, detector = WindowRegressor(99), WindowRegressor(99), CoverageDetector(99)
    for i, (x, y) in enumerate(PAIRS):
        clean.learn_one(x, y), detector.learn_one(x)
        rough.learn_one(x | {"new": "text"} if i else x, y)
        rough.learn_one({"a": 1, "b": None} if i % 2 else {"a": 1}, 1e6)
    x = {"a": 1, "b": 1}
    assert rough.predict_one(x | {"new": 5}, True) == clean.predict_one(x, True)
    assert rough.predict_one({"a": 1}) == pytest.approx(Y.mean())
    assert rough.predict_one({"a": 1}, with_interval=True).width == math.inf
    assert (detector.score_one({"a": 99}), detector.score_one({"a": 99, "b": 0})) == (0, 0.99)
    assert caplog.text.count("the features differ") == 1


def test_a_dict_with_no_values_fixes_no_features():
    clean, late = WindowRegressor(99, intercept=False), WindowRegressor(99, intercept=False)
    late.learn_one({}, 1), late.learn_one({"z": None}, 1)
    for x, y in PAIRS:
        clean.learn_one(x, y), late.learn_one(x, y)
    assert late.predict_one(x) == clean.predict_one(x)


def test_a_feature_that_is_no_number_is_named_and_nothing_is_learnt():
    detector = CoverageDetector(9)
    with pytest.raises(ValueError, match="'city' is 'Bern', not a number"):
        detector.learn_one({"city": "Bern", "a": 1})
    for i in range(9):
        detector.learn_one({"a": i})
    assert pickle.loads(pickle.dumps(detector)).score_one({"a": 99}) == 0.9


@pytest.mark.parametrize("is_scaled", [True, False])
def test_a_scaler_before_the_model_is_warned_of(caplog, is_scaled):
    model = preprocessing.StandardScaler() | WindowRegressor() if is_scaled else WindowRegressor()
    evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.MAE())
    assert caplog.text.count("least squares needs no scaler") == is_scaled


def test_the_adapters_take_the_monitors_arguments():
    settings = {"window": 99, "delay": 5, "reject_above": 1.5, "relearn_after": 9}
    model, predictions = WindowRegressor(**settings).clone(), []
    for x, y in PAIRS:
        predictions.append(model.predict_one(x))
        model.learn_one(x, y)
    expected = Monitor(**settings).update_many(X, Y).prediction
    assert_allclose(predictions[200:], expected[200:].ravel())
