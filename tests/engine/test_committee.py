import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from streamcov import Committee, Monitor
from streamcov.engine import saved
from tests import naive
from tests.streams import FORMS, batch, ordinary, same

SETTINGS = {"window": 39, "alpha": 0.3, "confidence": 0.9, "members": 3}
MEMBER_ALPHA = 0.3 * 0.1 ** (1 / 3)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_it_alerts_when_the_equations_alert_on_every_disjoint_window(form):
    X, Y, settings = ordinary(form, 150)
    verdicts = Committee(**SETTINGS, **settings).update_many(batch(X), Y)
    assert set(verdicts.status[:117]) == {"warmup"}
    for row in range(117, 150):
        opinions = []
        for member in range(3):
            window = [(X[i], Y[i]) for i in range(member, row, 3)][-39:]
            cost, _, costs = naive.judge(window, (X[row], Y[row]), **settings)
            p_value = (1 + np.sum(costs >= cost)) / 40
            opinions.append((cost, naive.threshold(costs, MEMBER_ALPHA), p_value))
        costs, thresholds, p_values = np.array(opinions).T
        assert verdicts.alert[row] == np.all(costs > thresholds)
        assert (verdicts.status[row] == "blind") == np.isinf(thresholds).any()
        assert verdicts.p_value[row] == pytest.approx(min(1, p_values.max() / 0.1 ** (1 / 3)))
        shown = verdicts.cost[row], verdicts.threshold[row]
        assert any(np.allclose(shown, opinion[:2]) for opinion in opinions)


def test_one_frozen_window_often_exceeds_alpha_and_a_committee_seldom_does():
    rng, rates = np.random.default_rng(0), []
    grid = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    for _ in range(400):
        history = rng.normal(size=5 * 199)
        single, committee = (kind(199, 0.05, frozen=True) for kind in (Monitor, Committee))
        single.update_many(None, history)
        committee.update_many(None, history)
        rates.append([one.update_many(None, grid).alert.mean() for one in (single, committee)])
    single, committee = np.mean(np.array(rates) > 0.05, axis=0)
    assert single > 0.3 and committee <= 0.05


def test_the_confidence_holds_with_heavy_tails_features_and_sliding_windows():
    rng, exceeded = np.random.default_rng(1), []
    X = rng.normal(size=(6000, 2))
    y = X[:, 0] ** 2 + rng.standard_cauchy(6000)
    for _ in range(100):
        committee, rows = Committee(79, 0.2, 0.8, 2, rule="qtilde"), rng.integers(6000, size=300)
        committee.update_many(X[rows], y[rows])
        rate = np.mean([committee.check(X[i], y[i]).alert for i in rng.integers(6000, size=150)])
        exceeded.append((rate > 0.2, rate))
    share, mean = np.mean(exceeded, axis=0)
    assert share <= 0.2 and mean > 0.03


@pytest.mark.parametrize("form", ["level", "targets", "tall matrix", "ridge"])
@pytest.mark.parametrize("options", [{}, {"min_window": 9}, {"min_window": 9, "frozen": True}])
def test_single_arrivals_batches_checks_and_saves_agree_to_the_bit(form, options):
    X, Y, settings = ordinary(form, 200)
    Y[[0, 50, 51, 170]] = np.nan
    whole, single, cut = (Committee(**SETTINGS, **settings, **options) for _ in range(3))
    expected, verdicts = whole.update_many(batch(X), Y), []
    for x, y in zip(X, Y, strict=True):
        single = Committee.from_bytes(single.to_bytes())
        checked = single.check(x, y)
        verdicts.append(single.update(x, y))
        assert same([checked], verdicts[-1:])
    assert same(verdicts, expected)
    pieces = [cut.update_many(batch(X, slice(i, i + 7)), Y[i : i + 7]) for i in range(0, 200, 7)]
    assert_array_equal(np.concatenate([piece.p_value for piece in pieces]), expected.p_value)
    assert single.to_bytes() == cut.to_bytes() == whole.to_bytes()


def test_a_skipped_arrival_takes_no_turn():
    y = np.random.default_rng(0).normal(size=300)
    gappy = Committee(**SETTINGS).update_many(None, np.insert(y, [5, 130, 200], np.inf))
    clean = Committee(**SETTINGS).update_many(None, y)
    assert_array_equal(gappy.cost[gappy.status != "skipped"], clean.cost)


@pytest.mark.parametrize(
    ("window", "alpha", "confidence", "members"),
    [(99, 0.2, 0.95, 1), (99, 0.7, 0.9, 1), (49, 0.2, 0.99, 2), (250, 0.01, 0.95, 5)],
)
def test_p_values_thresholds_and_frequencies_tell_the_same_story(
    window, alpha, confidence, members
):
    committee = Committee(window, alpha, confidence, members)
    verdicts = committee.update_many(None, np.random.default_rng(0).standard_t(3, 20_000))
    assert verdicts.alert.any()
    assert_array_equal(verdicts.alert, verdicts.p_value <= alpha)
    assert_array_equal(verdicts.alert, verdicts.cost > verdicts.threshold)
    judged = verdicts.p_value[members * window :]
    for frequency in committee.frequencies():
        covered = judged > 1 - frequency.level + 1e-9
        assert (frequency.judged, frequency.covered) == (len(judged), covered.sum())
        assert frequency.recent == covered[-1000:].mean()
        assert frequency.level <= frequency.guaranteed < frequency.observed


def test_a_window_too_short_for_the_members_names_one_that_serves():
    with pytest.raises(ValueError, match="with 5 members needs a window of at least 182 rows"):
        Committee(99, 0.01)
    assert Committee(182, 0.01).update_many(None, [0, 1, 2] * 400 + [9]).alert[-1]


@pytest.mark.parametrize(
    "wrong",
    [{"confidence": 1}, {"confidence": "high"}, {"members": 0}, {"adapt": 0.01}, {"early": True}],
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Committee(**wrong)


def test_a_wrong_shape_changes_nothing():
    committee = Committee(**SETTINGS)
    committee.check([1, 2, 3], 4)
    committee.update([1, 2], 3)
    before = committee.to_bytes()
    with pytest.raises(ValueError, match="first arrival"):
        committee.update([1, 2, 3], 4)
    with pytest.raises(ValueError, match="first arrival"):
        committee.update_many(None, [1, 2])
    assert committee.to_bytes() == before
    assert len(committee.update_many(None, [])) == 0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_goes_on_from_the_same_state(clone):
    committee, y = Committee(**SETTINGS), np.random.default_rng(0).normal(size=400)
    committee.update_many(None, y[:200])
    assert same(clone(committee).update_many(None, y[200:]), committee.update_many(None, y[200:]))


def test_saved_monitors_and_committees_are_not_taken_for_each_other():
    with pytest.raises(ValueError, match="not a saved streamcov committee"):
        Committee.from_bytes(Monitor().to_bytes())
    with pytest.raises(ValueError, match="not a saved streamcov monitor"):
        Monitor.from_bytes(Committee().to_bytes())


@pytest.mark.parametrize("version", range(1, saved.COMMITTEE.version + 1))
def test_every_format_opens_whole(version):
    """Each fixture is this committee after the first 1,300 of these rows. Never rewrite one."""
    rows = np.arange(1400.0)
    X, Y = np.c_[rows * 7 % 13, rows * 5 % 17], np.c_[rows**2 % 101, rows**3 % 103]
    settings = {"rule": "qtilde", "levels": [0.5, 0.8], "min_window": 30}
    unbroken = Committee(49, 0.2, 0.9, 3, **settings, delay=7 if version > 1 else 0)
    unbroken.update_many(X[:1300], Y[:1300])
    fixture = Path(__file__).parent / f"saved/committee-{version}.bin"
    opened = Committee.from_bytes(fixture.read_bytes())
    assert repr(opened) == repr(unbroken)
    got, expected = (one.update_many(X[1300:], Y[1300:]) for one in (opened, unbroken))
    assert_allclose(got.threshold, expected.threshold, rtol=1e-9)
    assert opened.frequencies() == unbroken.frequencies()
