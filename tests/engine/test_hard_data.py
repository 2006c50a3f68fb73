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
