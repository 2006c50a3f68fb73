"""The guarantee, in forms that hold for every data set and so need no sampling error."""

import numpy as np
import pytest

from streamcov import Monitor
from tests import naive
from tests.streams import KINDS, RULED_FORMS, batch, ordinary, ugly


def assert_leave_one_out(X, Y, **settings):
    """Of N + 1 observations judged by the rest, the i-th threshold covers at least i.

    Returns how many p-values were below one, to show that the monitor was not just blind.
    """
    size = len(Y) - 1
    below = []
    for left_out in range(size + 1):
        others = np.arange(size + 1) != left_out
        monitor = Monitor(size, 0.5, **settings)
        monitor.update_many(batch(X, others), Y[others])
        p_value = monitor.check(X[left_out], Y[left_out]).p_value
        below.append(round((1 - p_value) * (size + 1)))
    assert all(np.sort(below) <= np.arange(size + 1))
    return np.count_nonzero(below)


@pytest.mark.parametrize(("form", "rule"), RULED_FORMS)
def test_leave_one_out_coverage_holds_for_every_form(form, rule):
    seen = 0
    for seed, count in enumerate([3, 9, 12, 17, 25, 40, 60]):
        X, Y, settings = ordinary(form, count, seed)
        seen += assert_leave_one_out(X, Y**3, rule=rule, **settings)
    assert seen > 50


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("settings", [{"rule": "qbar"}, {"rule": "qtilde"}, {"ridge": 0.1}])
def test_leave_one_out_coverage_holds_on_ugly_and_singular_data(kind, settings):
    X, Y = ugly([kind], 50, seed=KINDS.index(kind))
    assert assert_leave_one_out(X.astype(float), Y.astype(float), **settings)


@pytest.mark.parametrize("rule", ["qbar", "qtilde"])
def test_leave_one_out_coverage_holds_when_one_matrix_leaves_the_span(rule):
    X, Y, settings = ordinary("tall matrix", 30)
    X[1:, :, 2] = X[1:, :, 0]
    assert assert_leave_one_out(X, Y, rule=rule, **settings)


def test_theorem_3_unmodified_costs_under_cover():
    size, rank = 39, 32
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (20_000, 2))
    Y = X.sum(axis=1) + rng.normal(size=len(X))
    monitor = Monitor(size, 0.2, rule="qtilde")
    monitor.update_many(X[:size], Y[:size])
    plain = modified = 0
    for i in range(size, len(Y)):
        intercept, *slopes = monitor.coef
        costs = np.sort((Y[i - size : i] - intercept - X[i - size : i] @ slopes) ** 2)
        verdict = monitor.update(X[i], Y[i])
        plain += verdict.cost <= costs[rank - 1]
        modified += not verdict.alert
    assert plain / (len(Y) - size) < 0.78 < rank / (size + 1) < modified / (len(Y) - size)


def assert_within_adaptive_bound(alerts, alpha, step):
    judged = np.arange(1, len(alerts) + 1)
    bound = (max(alpha, 1 - alpha) + step) / (step * judged)
    assert all(abs(np.cumsum(alerts) / judged - alpha) <= bound)


def test_adapt_keeps_its_bound_on_a_drifting_stream():
    Y = np.random.default_rng(5).normal(size=5000) * 1.02 ** np.arange(5000)
    assert Monitor(99, 0.05).update_many(None, Y).alert[99:].mean() > 0.15
    alerts = Monitor(99, 0.05, adapt=0.02).update_many(None, Y).alert[99:]
    assert_within_adaptive_bound(alerts, 0.05, 0.02)


@pytest.mark.parametrize("wants_alerts", [True, False])
def test_adapt_keeps_its_bound_against_an_adversary(wants_alerts):
    monitor = Monitor(49, 0.1, adapt=0.05)
    monitor.update_many(None, np.random.default_rng(6).normal(size=49))
    alerts = []
    for _ in range(2000):
        y = monitor.predict() + wants_alerts * 1.001 * np.sqrt(monitor.thresholds()[-1])
        verdict = monitor.update(None, y)
        assert verdict.alert == (verdict.cost > verdict.threshold)
        alerts.append(verdict.alert)
    assert len(alerts) == monitor.frequencies()[0].judged
    assert_within_adaptive_bound(alerts, 0.1, 0.05)


@pytest.mark.parametrize("step", [1, 1e30])
def test_once_adapt_raises_alpha_to_one_every_arrival_alerts(step):
    monitor = Monitor(9, 0.5, adapt=step)
    monitor.update_many(np.zeros(10), np.zeros(10))
    for x in (0, 1):  # inside the span and outside it
        verdict = monitor.check(x, 0)
        assert (verdict.status, verdict.threshold) == ("alert", -np.inf)


def test_early_alerts_on_a_cost_above_all_modified_ones_until_alpha_can_be_served():
    rng, alerts = np.random.default_rng(0), []
    for _ in range(1500):
        y = rng.standard_t(2, 60)
        early, plain = (Monitor(99, 0.02, min_window=19, early=e) for e in (True, False))
        ours, theirs = early.update_many(None, y), plain.update_many(None, y)
        assert set(theirs.status[19:49]) == {"blind"} and "blind" not in ours.status
        assert np.array_equal(ours.threshold[49:], theirs.threshold[49:])
        alerts.append(ours.alert[19:49])
    *_, costs = naive.judge([(None, value) for value in y[:30]], (None, y[30]))
    assert ours.threshold[30] == pytest.approx(costs[-1])
    bound = np.mean(1 / np.arange(20, 50))
    assert 0.7 * bound < np.mean(alerts) <= bound


def test_early_does_not_go_with_adapt():
    with pytest.raises(ValueError, match="early would void the bound of adapt"):
        Monitor(early=True, adapt=0.01)
