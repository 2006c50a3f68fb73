"""Long windows: the lazy sweep against the plain one, and against the equations."""

import numpy as np
import polars as pl
import pytest
from msgspec.structs import astuple
from numpy.testing import assert_allclose, assert_array_equal

from streamcov import Committee, Monitor, backtest
from streamcov.engine import monitors
from streamcov.engine.kernels import rules
from streamcov.engine.kernels.lazy import bounds
from tests import naive

N, ROWS = 1999, 9000
pytestmark = pytest.mark.slow


def stream(kind, features=3):
    rng, steps = np.random.default_rng(len(kind)), np.arange(ROWS)
    X, noise = rng.normal(size=(ROWS, features)), rng.standard_t(3, ROWS)
    y, spikes = (
        X.sum(axis=1) + noise,
        (rng.random((2, ROWS)) < 0.002) * 10 ** rng.uniform(1, 9, ROWS),
    )
    return {
        "clean": (X, y),
        "no features": (X[:, :0], 1e9 + noise),
        "three targets": (X, np.c_[y, 100 * rng.normal(size=ROWS), X[:, 0]]),
        "target spikes": (X, y + spikes[0]),
        "feature spikes": (X + np.outer(spikes[1], [1, 0, 0]), y),
        "heavy features": (rng.standard_t(2, X.shape), y),
        "a change of slope": (X, y + 20 * X[:, 0] * (steps > 4500)),
        "a trend": (np.c_[X, 1.7e9 + steps], y + steps**2 / 1e5),
        "growth": (X, y * np.exp(steps / 100)),
        "a redundant column": (np.c_[X, X[:, 0] - X[:, 1]], y),
        "stuck and freed": (np.c_[X, noise[::-1] * (steps % 5000 > 2500)], y),
        "rounded": (X.round(), y.round()),
        "ties": (X[:, :0], rng.integers(8, size=ROWS) * 1.0),
        "exact for a while": (X, X.sum(axis=1) + noise * (steps % 6000 < 3000)),
        "mostly zeros": (X[:, :0], noise * (rng.random(ROWS) < 0.005)),
    }[kind]


KINDS = ["clean", "no features", "three targets", "target spikes", "feature spikes"]
KINDS += ["heavy features", "a change of slope", "a trend", "growth", "a redundant column"]
KINDS += ["stuck and freed", "rounded", "ties", "exact for a while", "mostly zeros"]


def lazy_and_plain(monkeypatch, run):
    found = run()
    monkeypatch.setattr(monitors, "SHORTEST", np.inf)
    return found, run()


def assert_same(found, expected):
    assert_array_equal(found.status, expected.status)
    assert_array_equal(found.p_value, expected.p_value)
    assert_allclose(found.threshold, expected.threshold, rtol=1e-8)


@pytest.mark.parametrize("always", [False, True])
@pytest.mark.parametrize("rule", ["qbar", "qtilde"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_answer_is_that_of_the_plain_sweep(monkeypatch, kind, rule, always):
    """With `always`, it is kept from handing over, so that its bounds meet the worst cases."""
    X, y = stream(kind)

    def run():
        monitor, parts = Monitor(N, 0.01, rule=rule), []
        for start in range(0, ROWS, 2):
            parts.append(monitor.update_many(X[start : start + 2], y[start : start + 2]))
            if always and (its := monitor._machine.first.members[0].lazy):
                its.saved[0] = 1e9
        columns = map(np.concatenate, zip(*map(astuple, parts), strict=True))
        return type(parts[0])(*columns), monitor.thresholds(), monitor.frequencies()

    found, expected = lazy_and_plain(monkeypatch, run)
    assert_same(found[0], expected[0])
    assert_allclose(found[1], expected[1], rtol=1e-6, atol=1e-12 * np.median(expected[1]))
    assert found[2] == expected[2]


@pytest.mark.parametrize(
    "settings",
    [
        {"alpha": 1 / (N + 1)},
        {"alpha": 0.5},
        {"alpha": 0.9995},
        {"adapt": 0.3},
        {"min_window": 5, "early": True},
        {"intercept": False},
        {"delay": 50, "reject_above": 3, "relearn_after": 40, "min_window": 300},
    ],
)
def test_so_it_is_under_other_settings(monkeypatch, settings):
    X, y = stream("a change of slope")
    y = y + 500 * (np.arange(ROWS) > 6000)
    assert_same(*lazy_and_plain(monkeypatch, lambda: Monitor(N, **settings).update_many(X, y)))


def test_so_it_is_for_a_committee(monkeypatch):
    X, y = stream("clean")
    assert_same(*lazy_and_plain(monkeypatch, lambda: Committee(999, members=2).update_many(X, y)))


@pytest.mark.parametrize("rule", ["qbar", "qtilde"])
def test_so_it_is_for_separate_fits_with_gaps(monkeypatch, rule):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((3, 2 * ROWS)) < 0.002, np.nan, rng.standard_t(5, (3, 2 * ROWS)))
    frame = pl.DataFrame(dict(zip("abc", values, strict=True)))
    frame = frame.with_columns(k=np.arange(2 * ROWS) % 2)
    settings = {"lags": 1, "own_lags": True, "key": "k", "checks": ["cost", "missing"]}
    found, expected = lazy_and_plain(
        monkeypatch, lambda: backtest(frame, window=N, rule=rule, **settings).verdicts
    )
    assert_array_equal(found["p_value"], expected["p_value"])
    assert_allclose(found["threshold"], expected["threshold"], rtol=1e-8)


@pytest.mark.parametrize("frozen", [False, True])
def test_the_answers_are_those_of_the_equations(frozen):
    X, y = stream("clean")
    monitor = Monitor(N, 0.01, frozen=frozen)
    monitor.update_many(X[:2600], y[:2600])
    assert frozen or monitor._machine.first.members[0].lazy.is_on[0]
    for i in range(2600, 2603):
        rows = slice(0, N) if frozen else slice(i - N, i)
        design = np.c_[np.ones(N), X[rows]]
        expected = np.sort(naive.modified_costs(design[:, None], y[rows, None], "qbar")[1])
        listed, verdict = monitor.thresholds(), monitor.update(X[i], y[i])
        assert_allclose(np.sqrt(listed), np.sqrt(expected), rtol=0, atol=1e-9)  # as residuals
        assert verdict.threshold == listed[-20]
        assert verdict.p_value == (1 + np.sum(expected >= verdict.cost)) / (N + 1)


@pytest.mark.parametrize("kind", ["clean", "feature spikes", "a trend", "exact for a while"])
def test_batches_saving_and_questions_change_no_bit(kind):
    X, y = stream(kind)
    expected, monitor = Monitor(N, delay=3).update_many(X, y), Monitor(N, delay=3)
    for start in range(0, ROWS, 311):
        found = monitor.update_many(X[start : start + 311], y[start : start + 311])
        for name in ("cost", "threshold", "p_value"):
            assert_array_equal(getattr(found, name), getattr(expected, name)[start : start + 311])
        monitor = Monitor.from_bytes(monitor.to_bytes())
        monitor.check(X[0], 1e3), monitor.thresholds()


@pytest.mark.parametrize(("kind", "is_on"), [("clean", True), ("exact for a while", False)])
def test_it_hands_over_only_where_it_would_be_slow(kind, is_on):
    X, y = stream(kind)
    (monitor := Monitor(N)).update_many(X[:5900], y[:5900])
    assert monitor._machine.first.members[0].lazy.is_on[0] == is_on


def test_the_bound_on_inflation_holds_for_both_rules():
    h = np.linspace(0, bounds.SMALL, 1000)[1:]
    gamma = rules.gamma(h)
    w = 1 + (4 + 2 * gamma) * gamma
    assert np.all(np.maximum(1 + 6 * gamma, 2 * w / (2 - w * h)) < 1 + bounds.SLOPE * h)
