"""The joint rule, against the hat matrix of all N + 1 rows in floats and in rational arithmetic."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcov import Committee, Monitor
from tests import naive, streams
from tests.streams import KINDS, related, same, ugly


def joint(window, alpha=0.1, **settings):
    return Monitor(window, alpha, rule="joint", **settings)


def numbers(verdicts, rows):
    return np.c_[verdicts.cost, verdicts.threshold, verdicts.p_value][rows]


@pytest.mark.parametrize(
    ("settings", "rows"),
    [
        ({}, lambda i: slice(i - 39, i)),
        ({"intercept": False}, lambda i: slice(i - 39, i)),
        ({"frozen": True}, lambda i: slice(39)),
        ({"min_window": 19}, lambda i: slice(max(i - 39, 0), i)),
        ({"min_window": 19, "frozen": True}, lambda i: slice(min(i, 39))),
        ({"delay": 7}, lambda i: slice(max(i - 46, 0), max(i - 7, 39))),
    ],
)
def test_every_verdict_is_that_of_the_equations(settings, rows):
    Z = related(400, 5) + np.random.default_rng(1).standard_t(2, (400, 5))
    start, intercept = settings.get("min_window", 39), settings.get("intercept", True)
    verdicts = joint(39, **settings).update_many(Z[:, :2], Z[:, 2:])
    windows = [Z[rows(i)] for i in range(start, 400)]
    expected = [
        naive.judge_jointly(window, z, (len(window) + 1) // 10, intercept)
        for window, z in zip(windows, Z[start:], strict=True)
    ]
    assert_allclose(numbers(verdicts, slice(start, None)), expected, rtol=1e-7)
    assert_array_equal(verdicts.alert, verdicts.cost > verdicts.threshold)
    assert set(verdicts.status[start:]) == {"ok", "alert"}


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("columns", [3, 21])
def test_a_prediction_is_the_regression_on_the_other_columns(columns, frozen):
    Z = related(500, columns)
    verdicts = joint(99, frozen=frozen).update_many(Z[:, :2], Z[:, 2:])
    for i in range(99, 500, 13):
        values, blame = naive.implied(Z[:99] if frozen else Z[i - 99 : i], Z[i])
        assert_allclose(verdicts.prediction[i], values[2:], rtol=1e-9)
        assert_allclose(verdicts.shares[i], np.roll(blame, -2) / blame.sum(), atol=1e-8)


def test_a_long_frozen_window_skips_no_row_that_matters():
    Z = related(2300, 4) * np.random.default_rng(2).lognormal(0, 0.02, (2300, 1))
    Z[2000::7, 0] += np.geomspace(1, 1e4, 43)
    verdicts = joint(1999, 0.05, frozen=True).update_many(None, Z)
    expected = [naive.judge_jointly(Z[:1999], z, 100) for z in Z[1999:]]
    assert_allclose(numbers(verdicts, slice(1999, None)), expected, rtol=1e-7)


def left_out_ranks(Z, before):
    """Each row's p-value among the others, times N + 1, once the rows `before` have slid out."""
    ranks = []
    for i in range(len(Z)):
        monitor = joint(len(Z) - 1, 0.5)
        monitor.update_many(None, np.vstack([before, np.delete(Z, i, axis=0)]))
        ranks.append(round(monitor.check(None, Z[i]).p_value * len(Z)))
    return sorted(ranks)


@pytest.mark.parametrize("seed", range(12))
def test_leaving_each_row_out_gives_each_p_value_once(seed):
    rng = np.random.default_rng(seed)
    columns = rng.integers(1, 20)
    Z = rng.standard_t(1 + seed % 3, (columns + 2 + seed % 4 * 9 + 10, columns))
    Z[rng.integers(10), rng.integers(columns)] = 10.0 ** rng.integers(3, 40)  # it leaves
    Z = (Z + 10.0 ** rng.integers(0, 10, columns)) * 10.0 ** rng.integers(-12, 12, columns)
    if seed % 4:
        Z = np.c_[Z, np.full(len(Z), 21.7), Z[:, 0] * 2]
    assert left_out_ranks(Z[10:], Z[:10]) == [*range(1, len(Z) - 9)]


@pytest.mark.parametrize("seed", range(6))
def test_ties_only_lower_the_rate(seed):
    rng = np.random.default_rng(seed)
    Z = 0.1 * (rng.random((50, 4)) < [0.5, 0.3, 0.05, 0.02]) + 1e3 * (seed % 2)
    ranks = left_out_ranks(Z[10:], Z[:10])
    assert all(ranks >= np.arange(1, 41)) and len(set(ranks)) > 2


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_ugly_data_gets_the_verdicts_of_rational_arithmetic(kind, frozen):
    Z = np.hstack(ugly([kind], 140, seed=KINDS.index(kind)))
    verdicts = joint(29, frozen=frozen).update_many(None, Z.astype(float))
    for i in range(29, 140, 3):
        cost, threshold, p_value = naive.judge_jointly(Z[:29] if frozen else Z[i - 29 : i], Z[i], 3)
        if cost < 1e8:  # beyond that, leverages within rounding of 1 tie
            assert verdicts.p_value[i] == pytest.approx(p_value), i
            assert verdicts.cost[i] == pytest.approx(cost, rel=1e-5), i
            assert verdicts.threshold[i] == pytest.approx(threshold, rel=1e-5), i
        assert verdicts.alert[i] == (cost > threshold), i


def test_on_off_columns_tie_as_they_do_in_rational_arithmetic():
    flags = np.random.default_rng(3).random((300, 3)) < [0.5, 0.2, 0.03]
    Z = flags * Fraction("0.1") + Fraction("1000.7")
    verdicts = joint(39).update_many(None, Z.astype(float))
    expected = [naive.judge_jointly(Z[i - 39 : i], Z[i], 4) for i in range(39, 300, 2)]
    assert_allclose(numbers(verdicts, slice(39, None, 2)), expected, rtol=1e-6)


def test_no_linear_change_of_the_columns_alters_a_verdict():
    Z, rng = related(600, 6), np.random.default_rng(4)
    changed = Z @ rng.normal(size=(6, 6)) * 10.0 ** rng.integers(-9, 9, 6)
    first, second = (joint(99).update_many(None, values) for values in (Z, changed))
    assert_array_equal(first.p_value, second.p_value)


def test_a_sensor_that_breaks_with_its_neighbours_is_caught_and_named():
    for seed in range(20):
        Z, ours, summed = related(500, 20, seed), joint(499, 0.01), Monitor(499, 0.01)
        Z[-1] = Z[:-1].mean(axis=0) + 10 * (np.arange(20) == seed)
        assert not summed.update_many(None, Z).alert[-1]
        verdicts = ours.update_many(None, Z)
        assert verdicts.alert[-1] and verdicts.shares[-1].argmax() == seed
        assert verdicts.prediction[-1, seed] == pytest.approx(Z[-1, seed] - 10, abs=1e-6)


@pytest.mark.parametrize("level", [0.0, 21.7, 1e9])
def test_a_column_that_never_moved_alerts_when_it_moves(level):
    Z, monitor = related(100, 4), joint(99, 0.01)
    Z[:, 1] = level
    monitor.update_many(None, Z[:-1])
    assert not monitor.check(None, Z[-1]).alert
    Z[-1, 1] += 0.001
    verdict = monitor.check(None, Z[-1])
    assert (verdict.status, verdict.cost, verdict.p_value) == ("alert", np.inf, 0.01)
    assert verdict.shares.tolist() == [0, 1, 0, 0] and verdict.prediction[1] == level


@pytest.mark.parametrize("faulty", [0, 1, 5])
def test_a_broken_sum_is_blamed_on_the_part_that_also_breaks_with_the_rest(faulty):
    Z, monitor = related(200, 6), joint(199, 0.01)
    Z[:, 5] = Z[:, 0] + 0.3 * Z[:, 1]
    monitor.update_many(None, Z[:-1])
    verdict = monitor.check(None, Z[-1] + 100 * (np.arange(6) == faulty))
    assert verdict.alert and verdict.shares[faulty] == 1
    assert verdict.prediction[faulty] == pytest.approx(Z[-1, faulty])


def test_it_sees_with_the_shortest_window_and_refuses_a_shorter():
    Z = related(200, 30)
    assert "blind" not in joint(31).update_many(None, Z).status
    with pytest.raises(ValueError, match=r"on 30 columns.* at least 31 rows.* window is 30"):
        joint(30).update(Z[0, :10], Z[0, 10:])


def test_it_says_so_when_rows_like_no_other_fill_the_alerting_ranks():
    Z = np.c_[related(120, 3), np.arange(120) == 50]
    Z[110, 0] += 1000
    assert set(joint(99, 0.01, frozen=True).update_many(None, Z).status[99:]) == {"blind"}
    assert joint(99, 0.02, frozen=True).update_many(None, Z).alert[110]


@pytest.mark.parametrize("size", [1e20, 1e100])
@pytest.mark.parametrize("unit", [1, 1e-100])
def test_any_spike_alerts_on_its_own_column(size, unit):
    Z = related(101, 4) * unit
    Z[-1, 2] = size
    verdicts = joint(99, 0.01).update_many(None, Z)
    assert verdicts.alert[-1] and verdicts.shares[-1, 2] == verdicts.shares[-1].max()
    expected = naive.implied(Z[1:-1] / unit, Z[-1] * [1, 1, 0, 1] / unit)[0][2]
    assert verdicts.prediction[-1, 2] / unit == pytest.approx(expected)


def test_a_rejected_fault_does_not_hide_the_next_and_a_lasting_change_is_relearnt():
    Z = np.c_[related(700, 4), np.arange(700) >= 400]
    Z[[150, 170], 0] += 1000
    Z[190, 0] += 30
    assert not joint(99, 0.01).update_many(None, Z).alert[190]
    monitor = joint(99, 0.01, reject_above=9, relearn_after=99)
    verdicts = monitor.update_many(None, Z)
    assert verdicts.alert[[150, 170, 190, 400]].all() and verdicts.alert[550:].mean() < 0.05
    assert 3 < monitor.unlearnt < 110


def test_the_rate_is_exact_at_every_level():
    monitor = joint(19, 0.05, levels=[0.5, 0.8, 0.95])
    monitor.update_many(None, np.random.default_rng(5).standard_t(1, (100_000, 6)))
    assert_allclose([f.observed for f in monitor.frequencies()], [0.5, 0.8, 0.95], atol=0.003)


def test_adapt_steers_the_rate_on_a_drifting_stream():
    Z = np.random.default_rng(6).normal(size=(3000, 3)) * 1.02 ** np.arange(3000)[:, None]
    assert joint(99, 0.05).update_many(None, Z).alert[99:].mean() > 0.15
    alerts = joint(99, 0.05, adapt=0.02).update_many(None, Z).alert[99:]
    assert abs(alerts.mean() - 0.05) <= 0.97 / (0.02 * len(alerts))


@pytest.mark.parametrize(
    "settings",
    [{}, {"frozen": True, "min_window": 12}, {"delay": 5, "reject_above": 4, "relearn_after": 9}],
)
def test_batches_checks_and_saving_change_no_bit(settings):
    X, Y = (v.astype(float) for v in ugly([streams.rare_flag, streams.prices], 300, seed=1))
    Y[200:] += 50
    whole, monitor, parts = joint(29, **settings).update_many(X, Y), joint(29, **settings), []
    for i in range(300):
        monitor.check(X[-i], Y[-i])
        parts.append(monitor.update(X[i], Y[i]))
        monitor = pickle.loads(pickle.dumps(monitor)) if i % 7 == 0 else monitor
    assert same(parts, whole)
    assert_array_equal([part.shares for part in parts], whole.shares)


@pytest.mark.slow
def test_a_committee_alerts_when_all_its_members_do():
    Z = related(600, 3)
    Z[-1, 1] += 20
    verdicts = Committee(49, 0.2, members=2, rule="joint").update_many(None, Z)
    for i in range(98, 600, 5):
        windows = (Z[m:i:2][-49:] for m in (0, 1))
        p_value = max(naive.judge_jointly(window, Z[i], 1)[2] for window in windows)
        assert verdicts.alert[i] == (p_value <= 0.2 * 0.05**0.5)
    assert verdicts.alert[-1] and verdicts.shares[-1].argmax() == 1


def test_what_has_no_meaning_under_it_is_refused_in_one_line():
    monitor, Z = joint(19), related(30, 3)
    monitor.update_many(Z[:, :2], Z[:, 2])
    for use in (
        lambda: monitor.predict(Z[0, :2]),
        lambda: monitor.interval(Z[0, :2]),
        lambda: monitor.coef,
        monitor.thresholds,
        lambda: joint(19, intercept=False).update(np.eye(2), [1, 2]),
    ):
        with pytest.raises(ValueError, match=r"^rule joint .*$"):
            use()
    with pytest.raises(ValueError, match="ridge is defined for rule qbar only"):
        joint(19, ridge=1)
    design = np.c_[np.ones(19), Z[-19:]]
    assert_allclose(monitor.gram_inverse, np.linalg.inv(design.T @ design), rtol=1e-6)
