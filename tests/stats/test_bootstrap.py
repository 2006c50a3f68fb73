import math
import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from streamcov.stats import conformal, simultaneous_intervals
from streamcov.stats.bounds import member_alpha
from streamcov.stats.conformal import Draws, prepivoted_thresholds

STATISTICS = ["max", "prepivoted"]


def normal(rows, columns, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, columns))


def errors_wide(intervals):
    return (intervals.high - intervals.low) / 2 / intervals.stderr


@pytest.mark.parametrize(
    ("bound", "expected"),
    [("bernstein", [0, 0.01431]), ("bentkus", [0.0025, 0.025]), ("product", [0.04304, 0.04926])],
)
def test_the_bounds_give_the_known_values(bound, expected):
    got = [member_alpha(0.05, 0.05, members, 0, bound) for members in (20, 200)]
    assert_allclose(got, expected, atol=5e-6, rtol=0)


def test_with_trimming_each_bound_meets_its_inequality_exactly():
    log = math.log(20)
    rate = member_alpha(0.1, 0.05, 300, 1.5, "bernstein")
    assert rate + math.sqrt(2 * rate * log / 300) + 2.5 * log / 300 == pytest.approx(0.1)
    rate, counts, total = member_alpha(0.1, 0.05, 300, 1.5, "bentkus"), np.arange(301), 29.6
    chances = stats.binom.pmf(counts, 300, rate)
    ratios = [chances @ np.maximum(counts - t, 0) / (total - t) for t in np.arange(-5, 29.5, 0.05)]
    assert min(ratios) == pytest.approx(0.05)


@pytest.mark.parametrize(("trim", "bound"), [(0, "product"), (1, "bentkus")])
def test_the_default_bound_is_the_sharpest(trim, bound):
    found = simultaneous_intervals(normal(20, 2), 0.2, members=40, trim=trim)
    assert found.member_alpha == member_alpha(0.2, 0.05, 40, trim, bound)


def test_prepivoted_thresholds_are_the_edge_of_the_set_that_the_statistic_defines(monkeypatch):
    monkeypatch.setattr(conformal, "HELD", 1700)  # so that the columns come in several blocks
    draws = Draws(normal(30, 5), seed=1)
    first, later = np.split(np.vstack([*draws.chunks(800)]), 2)

    def pivot(values):
        return (first <= values[:, None]).mean(axis=1)

    worst = np.maximum.accumulate(pivot(first), axis=1)

    def score(values):
        return (worst <= pivot(values)[:, None]).mean(axis=1)

    t = np.sort(score(later).max(axis=1))[math.ceil(0.9 * 401) - 1]
    thresholds = prepivoted_thresholds(draws, 800, 0.1)
    assert np.all(score(thresholds[None] - 1e-9) <= t)
    assert np.all(score(thresholds[None] + 1e-9) > t)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((40, 5), {}),
        ((15, 60), {}),
        ((15, 60), {"members": 3, "draws": 12}),
        ((15, 20), {"statistic": "prepivoted", "members": 3}),
        ((40, 5), {"bound": "bernstein", "members": 40, "draws": 30}),
        ((15, 60), {"trim": 1, "members": 20, "draws": 30}),
    ],
)
def test_the_set_holds_its_share_of_the_bootstrap_distribution(shape, options, monkeypatch):
    """Theorem 1, on the set itself, before it is widened for the small sample."""
    monkeypatch.setattr("streamcov.stats.bootstrap._widened", lambda thresholds, rows: thresholds)
    rng = np.random.default_rng(0)
    data = rng.exponential(size=shape)
    means = data[rng.integers(len(data), size=(4000, len(data)))].mean(axis=1)
    held = []
    for seed in range(60):
        found = simultaneous_intervals(data, 0.2, 0.1, seed=seed, **options)
        held.append(np.all((found.low <= means) & (means <= found.high), axis=1).mean())
    assert np.mean(np.array(held) < 0.8) <= 0.1 and min(held) < 1


@pytest.mark.parametrize("shape", [(60, 5), (20, 100)])
def test_the_intervals_cover_the_true_means(shape):
    covered = []
    for seed in range(200):
        found = simultaneous_intervals(normal(*shape, seed), 0.2, seed=seed, members=5)
        covered.append(np.all((found.low < 0) & (found.high > 0)))
    assert 0.8 <= np.mean(covered) < 0.99


def test_the_default_is_little_wider_than_the_exact_answer():
    exact = stats.t.isf((1 - 0.9 ** (1 / 20)) / 2, 199)
    for seed in range(5):
        widths = errors_wide(simultaneous_intervals(normal(200, 20, seed), 0.1, seed=seed))
        assert np.all((exact < widths) & (widths < 3.2))


def test_copies_of_a_column_cost_no_width():
    column = normal(200, 1)
    one, many = (simultaneous_intervals(np.tile(column, n), seed=0) for n in (1, 50))
    assert_allclose(many.high, one.high[0])


def test_prepivoting_favours_the_earlier_columns():
    widths = errors_wide(simultaneous_intervals(normal(100, 12), 0.1, 0.05, "prepivoted", 0))
    assert widths[0] < widths[-1] - 0.3


def test_trimming_passes_over_the_widest_sets(monkeypatch):
    sets = iter(np.random.default_rng(0).permutation(30) / 10)
    tables = {"max": lambda *_: np.array([next(sets)])}
    monkeypatch.setattr("streamcov.stats.bootstrap._THRESHOLDS", tables)
    found = simultaneous_intervals(normal(100_000, 1), 0.3, members=30, trim=1)
    assert errors_wide(found) == pytest.approx(2.7, abs=1e-3)  # ⌊log 20⌋ = 2 are above it


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_seed_repeats_and_units_do_not_matter(statistic):
    data = np.round(normal(30, 3) * 1000)
    first, again, other = (simultaneous_intervals(data, 0.2, 0.1, statistic, s) for s in (1, 1, 2))
    assert_array_equal(first.high, again.high)
    assert np.any(first.high != other.high)
    moved = simultaneous_intervals(data * [1e-20, 1, 1] + [0, 1e9, 0], 0.2, 0.1, statistic, 1)
    assert_allclose(errors_wide(moved), errors_wide(first), rtol=1e-6)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_constant_and_rare_columns_get_bounded_intervals(statistic):
    data = np.c_[np.full(30, 0.1), np.arange(30) == 3, np.arange(30) % 2]
    found = simultaneous_intervals(data, statistic=statistic, seed=0)
    assert found.low[0] == found.high[0] == 0.1
    assert np.all(found.low[1:] < found.mean[1:]) and np.all(found.high < 1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("members", {"bound": "bernstein", "draws": 10**4}),
        ("members", {"trim": 2}),
        ("draws", {}),
        ("draws", {"members": 1, "delta": 0.1}),
    ],
)
def test_an_impossible_choice_names_the_smallest_that_works(name, options):
    def attempt(value):
        return simultaneous_intervals([1, 2, 4], 0.4, seed=0, **options | {name: value})

    with pytest.raises(ValueError, match=f"{name} must be at least") as caught:
        attempt(1)
    smallest = int(re.search(r"at least (\d+)", str(caught.value))[1])
    assert np.isfinite(attempt(smallest).high).all()
    with pytest.raises(ValueError, match=f"at least {smallest}"):
        attempt(smallest - 1)


def test_too_few_draws_to_prepivot_are_named_as_the_cause():
    with pytest.raises(ValueError, match="unbounded, since 100 draws are too few") as caught:
        simultaneous_intervals(normal(30, 20), 0.2, statistic="prepivoted", seed=0, draws=100)
    enough = int(re.search(r"about ([\d,]+)", str(caught.value))[1].replace(",", ""))
    found = simultaneous_intervals(normal(30, 20), 0.2, 0.05, "prepivoted", 0, draws=enough)
    assert np.isfinite(found.high).all()


@pytest.mark.parametrize(
    ("shape", "options"),
    [((20_000, 2), {"draws": 1000}), ((20, 600), {"draws": 35_000, "statistic": "prepivoted"})],
)
def test_the_draws_are_never_all_in_memory(shape, options):
    data = normal(*shape)
    tracemalloc.start()
    simultaneous_intervals(data, 0.5, 0.5, seed=0, members=1, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 120e6  # all of them would take 160 MB or more


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"data": [[1, 2]]}, "too few rows"),
        ({"data": [1, np.inf]}, "row 1"),
        ({"alpha": 0}, "alpha"),
        ({"delta": 1}, "delta"),
        ({"statistic": "min"}, "prepivoted"),
        ({"bound": "product", "trim": 1}, "with trim"),
        ({"draws": 2.5}, "whole number"),
        ({"alpha": 1e-9}, "raise alpha"),
    ],
)
def test_a_wrong_call_names_its_cause(arguments, words):
    with pytest.raises(ValueError, match=words):
        simultaneous_intervals(**{"data": [1, 2, 3]} | arguments)
