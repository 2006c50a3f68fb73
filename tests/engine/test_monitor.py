"""The monitor as a Python object."""

import itertools
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamcov import Monitor
from tests.streams import FORMS, KINDS, batch, ordinary, same, ugly


@pytest.mark.parametrize("form", FORMS)
def test_any_cutting_into_batches_gives_the_same_bits(form):
    X, Y, settings = ordinary(form, 400)
    Y[[50, 200]], Y[120] = np.nan, 1e12
    settings = settings | {"window": 39, "alpha": 0.2, "min_window": 20, "adapt": 0.01}
    whole, pieces, singly = (Monitor(**settings) for _ in range(3))
    expected = whole.update_many(batch(X), Y)
    cuts = [0, 0, *sorted(np.random.default_rng(0).integers(400, size=40)), 400]
    rows = itertools.starmap(slice, itertools.pairwise(cuts))
    assert same([pieces.update_many(batch(X, part), Y[part]) for part in rows], expected)
    assert same(list(map(singly.update, X, Y)), expected)
    assert whole.to_bytes() == pieces.to_bytes() == singly.to_bytes()


def test_check_gives_the_verdict_of_update_and_changes_nothing():
    X, Y = (values.astype(float) for values in ugly(KINDS[:5], 200, seed=1))
    monitor, checks = Monitor(39, 0.2, adapt=0.01), []
    for x, y in zip(X, Y, strict=True):
        monitor.check(x * 1e9, y + 1e9)
        checks.append(monitor.check(x, y))
        monitor.update(x, y)
    assert same(checks, Monitor(39, 0.2, adapt=0.01).update_many(X, Y))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, -1.1e100, None, np.ma.masked])
def test_an_unusable_number_is_skipped_and_leaves_no_trace(bad):
    X, Y, _ = ordinary("row", 50)
    monitor = Monitor(30, 0.1)
    monitor.update_many(X, Y)
    before = monitor.to_bytes()
    for verdict in (monitor.update(X[0], bad), monitor.update(np.ma.masked_less([1, -1], 0), 1)):
        assert (verdict.status, verdict.alert) == ("skipped", False)
        assert np.isnan(
            [verdict.cost, verdict.threshold, verdict.p_value, verdict.prediction]
        ).all()
    assert monitor.to_bytes() == before


def test_frequencies_count_each_levels_own_threshold():
    Y = np.random.default_rng(1).normal(size=1400)
    # In floating point 0.07 × 100 is above 7 and 0.57 × 100 is below 57.
    monitor = Monitor(99, 0.57, levels=[0.9, 0.07, 0.555])
    monitor.update_many(None, Y[:99])
    covered = []
    for y in Y[99:]:
        thresholds, verdict = monitor.thresholds(), monitor.update(None, y)
        covered.append(verdict.cost <= thresholds[[6, 55, 89]])
        assert verdict.threshold == thresholds[42]
    expected = zip([0.07, 0.555, 0.9], [0.07, 0.56, 0.9], np.transpose(covered), strict=True)
    for got, (level, guaranteed, hits) in zip(monitor.frequencies(), expected, strict=True):
        assert (got.level, got.guaranteed, got.judged) == (level, guaranteed, 1301)
        assert (got.covered, got.observed, got.recent) == (
            sum(hits),
            hits.mean(),
            hits[-1000:].mean(),
        )


@pytest.mark.parametrize(
    ("window", "alpha", "levels"),
    [
        (250, 0.01, [0.5, 0.9, 0.95, 0.99]),
        (9, 0.1, [0.5, 0.9]),
        (99, 0.07, [0.5, 0.9, 0.93, 0.95]),
        (2, 1 / 3, [0.5, 2 / 3]),
    ],
)
def test_the_default_levels_are_those_the_window_can_serve(window, alpha, levels):
    assert [frequency.level for frequency in Monitor(window, alpha).frequencies()] == levels


def test_the_interval_holds_exactly_the_values_that_would_not_alert():
    X, Y, _ = ordinary("row", 150)
    monitor = Monitor(99, 0.05)
    monitor.update_many(X, Y)
    low, high = monitor.interval(X[0])
    assert_allclose([(low + high) / 2, monitor.predict(X[0])], monitor.coef @ [1, *X[0]])
    edges = (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)
    assert [monitor.check(X[0], y).alert for y in edges] == [True, False, False, True]


def test_nothing_is_known_during_the_warm_up():
    monitor = Monitor(20, 0.1)
    assert monitor.check([1, 2, 3], 4).status == "warmup"
    assert np.isnan(monitor.predict([1]))
    monitor.update([1.0], [2.0, 3.0])
    assert monitor.coef.shape == monitor.gram_inverse.shape == (2, 2)
    assert np.isnan([monitor.coef, monitor.gram_inverse, monitor.interval([1.0])]).all()
    assert len(monitor.thresholds()) == 0


def test_any_array_layout_and_number_type_gives_the_same_verdicts():
    rows = np.random.default_rng(2).integers(100, size=(60, 3))
    X, Y = rows[:, :2].astype(float), rows[:, 2].astype(float)
    expected = Monitor(30, 0.2).update_many(X, Y)
    read_only = np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)
    for same_X in (rows[:, :2], X.tolist(), X.astype(">f4"), np.asfortranarray(X), read_only):
        assert same(
            Monitor(np.int64(30), np.float64(0.2)).update_many(same_X, rows[:, 2]), expected
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": 0.001}, "alpha 0.001 needs a window of at least 999 rows; window is 250"),
        ({"alpha": 0.003}, "at least 333 rows"),
        ({"levels": [0.999]}, "level 0.999 needs a window of at least 999 rows"),
        ({"alpha": 1}, "alpha must be between 0 and 1"),
        ({"alpha": np.nan}, "alpha must be between 0 and 1"),
        ({"levels": [0]}, "levels must be between 0 and 1"),
        ({"levels": []}, "levels must hold"),
        ({"levels": 0.5}, "levels must be a list, each item a number"),
        ({"window": 0}, "window must be from 1 to"),
        ({"window": 99.5}, "window must be a whole number; got 99.5"),
        ({"rule": "q"}, "rule must be 'conformal' or 'joint' or 'qbar' or 'qtilde'"),
        ({"frozen": "no"}, "frozen must be true or false"),
        ({"min_window": 251}, "min_window must be from 1 to the window, 250"),
        ({"ridge": -1}, "ridge must be zero or positive"),
        ({"adapt": np.inf}, "adapt must be zero or positive, and finite"),
        ({"ridge": 1, "rule": "qtilde"}, "qbar only"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        Monitor(**settings)


@pytest.mark.parametrize(
    ("method", "x", "y", "message"),
    [
        ("update", [1, 2, 3], 1, "the first arrival had x of shape (2,)"),
        ("update", 1, 1, "this one has x of shape ()"),
        ("update", None, 1, "this one has no x"),
        ("check", [1, 2], [1, 2], "y of shape (2,)"),
        ("update", [[1, 2]], 1, "a matrix x needs intercept=False"),
        ("update", [1, 2], [[1]], "a number or a vector"),
        ("update", [1, "two"], 1, "x must hold real numbers"),
        ("update", [1, 2], 1j, "y must hold real numbers"),
        ("update", {"a": 1}, 1, "x must hold real numbers"),
        ("update_many", [[1, 2], [3]], [1, 2], "X must hold real numbers"),
        ("update_many", [[1, 2]], [1, 2], "one row for each arrival"),
        ("update_many", None, 1, "one row for each arrival"),
    ],
)
def test_a_wrong_shape_is_named_and_changes_nothing(method, x, y, message):
    monitor = Monitor(20, 0.1)
    monitor.update_many(*ordinary("row", 30)[:2])
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match=re.escape(message)):
        getattr(monitor, method)(x, y)
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(("x", "y"), [(None, 1), (np.eye(2), [1, 2, 3]), (np.ones((1, 1, 1)), 1)])
def test_a_refused_first_arrival_fixes_no_shapes(x, y):
    monitor = Monitor(intercept=False)
    with pytest.raises(ValueError, match=r"nothing to fit|must"):
        monitor.update(x, y)
    assert monitor.update([1, 2, 3], 1).status == "warmup"


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, streamcov; print({'numba', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_long_update_lets_another_thread_run_but_not_use_the_monitor():
    values, monitor = np.random.default_rng(0).normal(size=1_000_000), Monitor()
    monitor.update(None, 0.0)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(monitor.update_many, None, values)
        with pytest.raises(RuntimeError, match="one thread at a time"):
            while not running.done():
                monitor.check(None, 0.0)
    expected = Monitor().update_many(None, np.append(0.0, values)).p_value[1:]
    assert running.result().p_value.tobytes() == expected.tobytes()
