"""The rule conformal, against the ranks of studentised residuals in rational arithmetic."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

from streamcov import Committee, Monitor
from streamcov.river import WindowRegressor


def exact_p_values(X, y):
    """The last row's lower and upper p-values, from a fit to all the rows with an intercept."""
    basis = []
    for column in [[1] * len(y), *np.transpose(X).tolist()]:
        vector = np.array([*map(Fraction, column)])
        for other in basis:
            vector = vector - other * (vector @ other) / (other @ other)
        basis += [vector] if vector.any() else []
    residuals = np.array([*map(Fraction, y.tolist())])
    for vector in basis:
        residuals = residuals - vector * (residuals @ vector) / (vector @ vector)
    slacks = 1 - sum(vector * vector / (vector @ vector) for vector in basis)
    # A signed square keeps the order of r/√(1 − h). A row with h = 1 ties with every other.
    scores = [r * abs(r) / s if s else None for r, s in zip(residuals, slacks, strict=True)]
    own = scores[-1]
    under = sum(own is None or s is None or s <= own for s in scores)
    over = sum(own is None or s is None or s >= own for s in scores)
    return under / len(y), over / len(y)


def conformal(window, alpha=0.2, **settings):
    return Monitor(window, alpha, rule="conformal", **settings)


def rows(kind, count, seed):
    rng = np.random.default_rng(seed)
    X, noise = rng.normal(size=(count, 3)), rng.standard_exponential(count)
    y = X @ [1, -2, 0.5] + noise
    if kind == "mixed units":
        X, y = X * [1e-9, 1, 1e9], y * 1e-6
    elif kind == "huge offsets":
        X, y = np.add(X, [1.7e9, 0, -4e6]), y + 1e10
    elif kind == "ties":
        X, y = rng.integers(2, size=(count, 1)) * 0.1, rng.integers(4, size=count) * 0.25
    elif kind == "singular":
        X[:, 1], X[:, 2] = 7.0, 2 * X[:, 0]
    elif kind == "rare flag":
        X[:, 2] = np.arange(count) % 13 == 0
    elif kind == "spike":
        y[count // 3] = 1e6
    return X, y


KINDS = "plain", "mixed units", "huge offsets", "ties", "singular", "rare flag", "spike"


@pytest.mark.parametrize("kind", KINDS)
def test_p_values_are_those_of_rational_arithmetic(kind):
    X, y = rows(kind, 90, 0)
    exact = np.array([exact_p_values(X[i - 19 : i + 1], y[i - 19 : i + 1]) for i in range(19, 90)])
    both = np.minimum(2 * exact.min(axis=1), 1)
    for direction, expected in {"down": exact[:, 0], "up": exact[:, 1], "both": both}.items():
        verdicts = conformal(19, direction=direction).update_many(X, y)
        assert verdicts.p_value[19:].tolist() == expected.tolist()
        assert verdicts.alert[19:].tolist() == (expected <= 0.2).tolist()
    assert verdicts.alert.tolist() == (verdicts.cost > verdicts.threshold).tolist()


@pytest.mark.parametrize("direction", ["down", "up"])
@pytest.mark.parametrize("kind", ["plain", "mixed units", "huge offsets", "singular"])
@pytest.mark.parametrize("seed", range(5))
def test_leaving_each_row_out_gives_each_p_value_once_after_a_spike_has_left(seed, kind, direction):
    size = 10 + 7 * seed
    X, y = rows(kind, 2 * size + 4, seed)
    X[size, 0], y[size + 1] = X[size, 0] * 1e7, 1e13
    own, found = np.arange(size + 3, len(y)), []
    for out in own:
        monitor, kept = conformal(size, direction=direction), np.arange(len(y)) != out
        monitor.update_many(X[kept], y[kept])
        found.append(round(monitor.check(X[out], y[out]).p_value * (size + 1)))
    assert sorted(found) == [*range(1, size + 2)]


@pytest.mark.parametrize("direction", ["down", "up", "both"])
@pytest.mark.parametrize("kind", ["plain", "ties", "spike"])
def test_a_row_alerts_exactly_when_it_is_outside_its_interval(kind, direction):
    monitor, alerts = conformal(39, 0.1, direction=direction, min_window=25), 0
    for x, y in zip(*rows(kind, 600, 1), strict=True):
        (low, high), verdict = monitor.interval(x), monitor.update(x, y)
        assert verdict.alert == (y < low or y > high)
        alerts += verdict.alert
    assert alerts and (low == -math.inf, high == math.inf) == (
        direction == "up",
        direction == "down",
    )


def test_with_no_features_the_bounds_are_the_windows_own_values():
    values = np.random.default_rng(0).standard_cauchy(3000)
    monitor = conformal(999, 0.01, direction="down")
    monitor.update_many(None, values)
    assert monitor.interval() == (pytest.approx(np.sort(values[-999:])[9], rel=1e-9), math.inf)


@pytest.mark.parametrize("settings", [{}, {"delay": 7}, {"adapt": 0.01}], ids=str)
def test_each_tail_of_skewed_noise_alerts_at_alpha(settings):
    X, y = rows("plain", 200_000, 2)
    for direction in ("down", "up"):
        verdicts = conformal(99, 0.02, direction=direction, **settings).update_many(X, y)
        assert verdicts.alert[99:].mean() == pytest.approx(0.02, abs=0.001)


def test_a_frozen_window_judges_as_its_first_rows_do():
    X, y = rows("plain", 60, 3)
    found = conformal(19, direction="up", frozen=True).update_many(X, y).p_value[19:]
    at = [[*range(19), i] for i in range(19, 60)]
    assert found.tolist() == [exact_p_values(X[own], y[own])[1] for own in at]


def test_a_wild_value_on_the_side_that_cannot_alert_is_still_not_learnt():
    monitor = conformal(99, 0.05, direction="down", reject_above=25)
    monitor.update_many(None, np.random.default_rng(0).normal(size=99))
    assert (monitor.update(None, 1e3).status, monitor.unlearnt) == ("ok", 1)


def test_a_flat_stream_alerts_only_when_it_moves_the_way_that_is_watched():
    monitor = conformal(19, 0.05, direction="up")
    assert not monitor.update_many(None, [0.1] * 60).alert.any()
    assert [monitor.check(None, y).alert for y in (0.0999, 0.1, 0.1001)] == [False, False, True]


def test_a_saved_monitor_goes_on_to_the_bit_and_keeps_its_direction():
    X, y = rows("plain", 400, 4)
    whole = conformal(39, 0.05, direction="down", delay=3, reject_above=9, adapt=0.01)
    whole.update_many(X[:217], y[:217])
    copy = pickle.loads(pickle.dumps(whole))
    assert repr(copy).endswith("direction='down')")
    ours, theirs = (each.update_many(X[217:], y[217:]) for each in (copy, whole))
    assert ours.threshold.tolist() == theirs.threshold.tolist()
    assert ours.p_value.tolist() == theirs.p_value.tolist()


def test_the_river_regressor_has_a_one_sided_interval():
    model = WindowRegressor(19, 0.05, rule="conformal", direction="up").clone()
    monitor = conformal(19, 0.05, direction="up")
    for x, y in zip(*rows("plain", 30, 5), strict=True):
        model.learn_one(dict(enumerate(x)), y)
        monitor.update(x, y)
    interval = model.predict_one(dict(enumerate(x)), with_interval=True)
    assert (interval.lower, interval.upper) == pytest.approx(monitor.interval(x))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: conformal(99, 0.01),
            "over 2 tails, without a direction, needs a window of at least 199",
        ),
        (lambda: conformal(19, ridge=1.0), "ridge is defined for rule qbar only"),
        (lambda: conformal(19, early=True), "early has no meaning"),
        (lambda: conformal(19, direction="left"), "direction must be"),
        (lambda: conformal(19).update(None, [1, 2]), "is for one target"),
        (lambda: conformal(19).thresholds(), "use interval"),
        (lambda: Monitor(direction="down"), "direction needs rule conformal"),
        (lambda: Committee(rule="conformal"), "no meaning under rule conformal"),
    ],
)
def test_what_has_no_meaning_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
