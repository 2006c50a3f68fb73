"""Ugly streams against answers in rational arithmetic."""

import csv
import json
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcov import Monitor
from tests import naive
from tests.streams import KINDS, columns, same, ugly


def assert_right(verdicts, costs, thresholds, zero=1e-18):
    """To 1e-6: a threshold of itself, and a cost of the larger of itself and its threshold."""
    assert_allclose(verdicts.threshold, thresholds, rtol=1e-6, atol=zero)
    assert_array_equal(np.isnan(verdicts.cost), np.isnan(costs))
    scale = np.fmax(costs, np.where(np.isfinite(thresholds), thresholds, 0))
    assert not any(abs(verdicts.cost - costs) > 1e-6 * scale + zero)
    assert_array_equal(verdicts.alert, costs > thresholds)


def assert_matches_exact_arithmetic(kinds, seed):
    size, rule = 39, ("qbar", "qtilde")[seed % 3 > 0]
    X, Y = ugly(kinds, 130, seed)
    gaps = np.random.default_rng(seed).choice(len(X), 4, replace=False)
    costs, thresholds = np.full((2, len(X)), np.nan)
    kept = [row for row in range(len(X)) if row not in gaps]
    for end, row in enumerate(kept[size:], size):
        window = kept[end - size : end]
        answer = naive.judge_exactly(X[window], Y[window], X[row], Y[row], rule)
        costs[row] = answer[0] if answer else np.nan
        thresholds[row] = naive.threshold(answer[1], 0.2) if answer else np.inf
    X, Y = X.astype(float), Y.astype(float)
    X[gaps[:2], 0], Y[gaps[2:], 0] = [np.nan, -np.inf], [np.inf, 1.1e100]
    assert_right(Monitor(size, 0.2, rule=rule).update_many(X, Y), costs, thresholds, zero=0)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_ugly_stream_matches_exact_arithmetic(kind):
    assert_matches_exact_arithmetic([kind], seed=KINDS.index(kind))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_mixed_kinds_match_exact_arithmetic(seed):
    kinds = np.random.default_rng(seed).choice(KINDS, 2 + seed % 3, replace=False)
    assert_matches_exact_arithmetic(kinds, seed)


def read_case(path):
    if path.suffix == ".jsonl":
        rows = [json.loads(line) for line in path.read_text().splitlines()]
        table = {name: np.array([row.get(name) for row in rows], float) for name in rows[-1]}
        return table, {"window": 39, "alpha": 0.2, "intercept": False}
    header, *rows = csv.reader(path.read_text().splitlines())
    numbers = np.array([[float(cell or "nan") for cell in row] for row in rows])
    table = dict(zip(header, numbers.T, strict=True))
    for letter in "xy":
        table[letter] = numbers[:, [name[0] == letter for name in header]]
    return table, {"window": 59, "alpha": 0.1, "ridge": 0.25 * (path.stem == "ridge")}


def test_the_reference_cases_match_their_exact_answers(shared, subtests):
    paths = [path for path in (shared / "cases").iterdir() if path.suffix in (".csv", ".jsonl")]
    assert paths
    for path in paths:
        table, settings = read_case(path)
        for rule in ["qbar"] if settings.get("ridge") else ["qbar", "qtilde"]:
            with subtests.test(case=path.name, rule=rule):
                verdicts = Monitor(rule=rule, **settings).update_many(table["x"], table["y"])
                assert_right(verdicts, table["cost"], table[rule])
                if f"p_{rule}" in table:
                    assert_allclose(verdicts.p_value, table[f"p_{rule}"], rtol=1e-12)
                update = Monitor(rule=rule, **settings).update
                assert same(list(map(update, table["x"], table["y"])), verdicts)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("features", [1, 3, 25])
def test_an_exactly_linear_stream_never_alerts(scale, offset, features):
    rng = np.random.default_rng(features)
    X = rng.standard_t(3, (5000, features)) + offset
    Y = (X @ rng.normal(size=features) + 0.1) * scale
    verdicts = Monitor(299, 0.1, rule="qtilde").update_many(X, Y)
    assert not verdicts.cost[299:].any()
    assert set(verdicts.status[299:]) == {"ok"}


def test_a_huge_exact_target_does_not_hide_a_tiny_noisy_one():
    rng = np.random.default_rng(7)
    X, small = rng.normal(size=(400, 1)), rng.normal(size=400) * 1e-9
    together = Monitor(99, 0.1).update_many(X, np.c_[1e9 * X + 0.1, small])
    alone = Monitor(99, 0.1).update_many(X, small)
    assert_allclose(together.threshold, alone.threshold, rtol=1e-9)
    assert_array_equal(together.alert, alone.alert)


@pytest.mark.parametrize("spike", [1e9, 1e10, 1e30, 1e100])
def test_a_spike_in_the_only_feature_is_fitted_right(spike):
    for seed in range(10):
        x, noise = np.random.default_rng(seed).normal(size=(2, 130))
        y, x[120] = 2 * x + noise, spike
        verdicts = Monitor(99, 0.05, intercept=False).update_many(x, y)
        for row in (121, 129):
            window = slice(row - 99, row)
            leverage = x[window] ** 2 / (x[window] @ x[window])
            residuals = y[window] - x[window] * (x[window] @ y[window] / (x[window] @ x[window]))
            # The spike's row is infinite and the others have no leverage left.
            expected = np.sort(residuals[leverage < 0.5] ** 2)[94]
            assert verdicts.threshold[row] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("exponent", [6, 10, 13, 15, 18, 22, 26, 30, 37, 100])
@pytest.mark.parametrize("columns_hit", [[0, 1], [0, 2], [0, 1, 2]])
@pytest.mark.parametrize("rows_hit", [[60], [60, 61]])
def test_a_sentinel_row_gives_the_right_verdict_or_says_blind(exponent, columns_hit, rows_hit):
    rows = np.random.default_rng(exponent).normal(size=(125, 3))
    rows[np.ix_(rows_hit, columns_hit)] = 0.99 * 10.0**exponent
    verdicts = Monitor(49, 0.1, rule="qtilde").update_many(rows[:, :2], rows[:, 2])
    X, Y = np.hsplit(np.vectorize(naive.Fraction, otypes=[object])(rows), [2])
    for row in (62, 80, 105, 111, 124):
        if verdicts.status[row] == "blind" and exponent > 10 and row <= 110:
            continue
        window = slice(row - 49, row)
        cost, modified = naive.judge_exactly(X[window], Y[window], X[row], Y[row], "qtilde")
        threshold = naive.threshold(modified, 0.1)
        assert verdicts.threshold[row] == pytest.approx(threshold, rel=1e-6)
        assert abs(verdicts.cost[row] - cost) < 1e-6 * max(cost, threshold)


def test_a_sparse_exact_stream_is_neither_blind_nor_alerting():
    rng = np.random.default_rng(3)
    x = rng.uniform(1, 2, 3000) * (rng.random(3000) < 0.2)
    assert set(Monitor(199, 0.1).update_many(x, 0.3 * x).status[199:]) == {"ok"}


def test_the_interval_covers_an_exactly_linear_stream():
    X = np.random.default_rng(4).normal(size=(300, 2))
    Y = X @ [0.1, 0.7] + 0.3
    monitor = Monitor(99, 0.05)
    monitor.update_many(X[:99], Y[:99])
    low, high = np.transpose([monitor.interval(x) for x in X])
    assert all((low <= Y) & (high >= Y) & (high - low < 1e-13))


def test_a_prediction_that_overflows_is_blind():
    X = np.random.default_rng(5).normal(size=(99, 2))
    monitor = Monitor(99, 0.05)
    monitor.update_many(X * 1e-120, X.sum(axis=1) * 1e95)
    assert monitor.check([1e100, -1e100], 0).status == "blind"


def test_an_arrival_outside_the_span_is_blind():
    monitor = Monitor(30, 0.1)
    monitor.update_many(np.full((30, 1), 21.7), np.arange(30))
    assert monitor.check([21.7], 1000).alert
    verdict = monitor.check([21.7001], 1000)
    assert (verdict.status, verdict.threshold, verdict.p_value) == ("blind", np.inf, 1)
    assert np.isnan(verdict.cost)


@pytest.mark.parametrize("settings", [{}, {"ridge": 0.5}, {"intercept": False}])
def test_the_monitor_recovers_from_the_wildest_numbers(settings):
    rng = np.random.default_rng(8)
    rows = rng.normal(size=(2100, 3))
    rows[:2000] *= 10.0 ** rng.integers(-320, 100, (2000, 3))
    verdicts = Monitor(49, 0.1, **settings).update_many(rows[:, :2], rows[:, 2])
    fresh = Monitor(49, 0.1, **settings).update_many(rows[2000:, :2], rows[2000:, 2])
    assert not np.isnan(verdicts.threshold[49:]).any()
    assert_allclose(verdicts.threshold[2049:], fresh.threshold[49:], rtol=1e-9)


@pytest.mark.slow
def test_ten_million_arrivals_leave_no_drift_and_no_growth():
    rng = np.random.default_rng(9)
    monitor, held = Monitor(100, 0.05), []
    tracemalloc.start()
    for _ in range(100):
        X = rng.standard_t(5, (100_003, 2)) + np.array([0, 1e6])
        Y = X.sum(axis=1) + rng.standard_t(3, len(X))
        verdicts = monitor.update_many(X, Y)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[1] < 20_000

    exact = np.vectorize(naive.Fraction, otypes=[object])
    X, Y = exact(X[-130:]), exact(Y[-130:, None])
    _, _, costs, thresholds, p_values, _ = (column[-30:] for column in columns(verdicts))
    for i in range(30):
        rows = slice(i, i + 100)
        cost, modified = naive.judge_exactly(X[rows], Y[rows], X[i + 100], Y[i + 100], "qbar")
        assert_allclose([costs[i], thresholds[i]], [cost, naive.threshold(modified, 0.05)], 1e-8)
        assert p_values[i] == (1 + np.sum(modified >= cost)) / 101
