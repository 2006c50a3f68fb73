"""`delay`, `reject_above` and `relearn_after`, against lists and a fresh fit for every arrival."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcov import Committee, Monitor
from tests import naive
from tests.engine.saving import assert_resumes_anywhere
from tests.streams import batch, ordinary, same

FORMS = ["row", "targets", "ridge", "tall matrix"]


def naive_thresholds(X, Y, window, alpha, delay=0, reject_above=np.inf, relearn_after=0, **model):
    learnt, waiting, withheld, thresholds = [], [], [], []
    for row in zip(X, Y, strict=True):
        if len(thresholds) < window:
            learnt.append(row)
            thresholds.append(np.nan)
            continue
        cost, _, costs = naive.judge(learnt[-window:], row, **model)
        thresholds.append(naive.threshold(costs, alpha))
        if cost > reject_above * thresholds[-1]:
            withheld.append(row)
            if len(withheld) == relearn_after:
                learnt, waiting, withheld = withheld, [], []
        else:
            waiting, withheld = [*waiting, row], []
            if len(waiting) > delay:
                learnt.append(waiting.pop(0))
    return thresholds


def shifted(form):
    X, Y, settings = ordinary(form, 260)
    Y[70:73] += 300
    Y[110:] += 1000
    return X, Y, {"window": 49, "alpha": 0.2} | settings


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "options",
    [
        {"delay": 7},
        {"reject_above": 4},
        {"reject_above": 4, "relearn_after": 40, "delay": 5},
        {"reject_above": 4, "relearn_after": 60},
    ],
)
def test_the_window_holds_the_rows_that_the_settings_say(form, options):
    X, Y, settings = shifted(form)
    found = Monitor(**settings | options).update_many(batch(X), Y).threshold
    assert_allclose(found, naive_thresholds(X, Y, **settings | options), rtol=1e-7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("more", [{}, {"min_window": 20, "adapt": 0.01}, {"frozen": True}])
def test_it_resumes_to_the_bit_wherever_it_is_saved(form, more):
    X, Y, settings = shifted(form)
    options = {"reject_above": 4, "relearn_after": 25, "delay": 5}
    assert_resumes_anywhere(X, Y, settings | options | more)


@pytest.mark.parametrize("delay", [1, 13])
def test_leave_one_out_coverage_holds_with_a_delay_whatever_is_waiting(delay):
    X, Y, _ = ordinary("row", 41)
    below = []
    for left_out in range(41):
        others, monitor = np.arange(41) != left_out, Monitor(40, 0.5, rule="qtilde", delay=delay)
        monitor.update_many(X[:40] * 7, Y[:40] + 100)  # a warm-up, which is pushed out
        monitor.update_many(X[others], Y[others] ** 3)
        monitor.update_many(X[:delay], np.full(delay, 1e9))
        below.append(round((1 - monitor.check(X[left_out], Y[left_out] ** 3).p_value) * 41))
    assert all(np.sort(below) <= np.arange(41)) and np.count_nonzero(below) > 20


@pytest.mark.parametrize(
    ("noise", "most"), [("standard_normal", 0.0115), ("standard_cauchy", 0.02)]
)
def test_the_rate_is_at_most_alpha_plus_the_share_that_is_not_learnt(noise, most):
    monitor, y = (
        Monitor(299, 0.01, reject_above=9),
        getattr(np.random.default_rng(0), noise)(200_000),
    )
    verdicts = monitor.update_many(None, y)
    assert monitor.unlearnt == np.sum(verdicts.cost > 9 * verdicts.threshold)
    assert 0.008 < verdicts.alert.mean() < min(0.0105 + monitor.unlearnt / len(y), most)


@pytest.mark.parametrize("share", [1, 0.3, 0.05])
def test_a_stream_that_was_flat_learns_to_move(share):
    rng = np.random.default_rng(0)
    y = np.r_[np.zeros(300), rng.uniform(1, 2, 4000) * (rng.random(4000) < share)]
    assert Monitor(reject_above=9).update_many(None, y).alert[-2000:].mean() < 0.02


def test_an_outage_on_a_flat_stream_does_not_hide_the_next():
    y = np.zeros(600)
    y[300:305], y[400:405], y[500:505] = 900, 600, 1
    assert_array_equal(Monitor(reject_above=9).update_many(None, y).alert, y > 0)


def test_a_new_normal_too_short_for_alpha_is_blind_until_it_has_grown():
    y = np.random.default_rng(0).normal(size=700) + 50 * (np.arange(700) >= 400)
    status = Monitor(reject_above=9, relearn_after=30).update_many(None, y).status
    assert set(status[400:430]) == {"alert"} and set(status[430:499]) == {"blind"}
    assert np.mean(status[499:] == "ok") > 0.97


def test_a_check_changes_nothing_and_a_skipped_row_does_not_wait():
    X, Y, settings = shifted("row")
    plain, troubled = (Monitor(**settings, delay=5, reject_above=4) for _ in range(2))
    verdicts = []
    for x, y in zip(X, Y, strict=True):
        troubled.check(x, y + 1e4)
        assert troubled.update(x, np.nan).status == "skipped"
        verdicts.append(troubled.update(x, y))
    assert same(verdicts, plain.update_many(X, Y))


def test_a_committee_judges_against_the_rows_before_its_delay():
    y, settings = (
        np.random.default_rng(0).normal(size=200),
        {"window": 39, "alpha": 0.2, "members": 2},
    )
    delayed = Committee(**settings, delay=9)
    delayed.update_many(None, y[:150])
    delayed, plain = Committee.from_bytes(delayed.to_bytes()), Committee(**settings)
    plain.update_many(None, y[:141])
    for row in range(150, 200):
        assert delayed.update(None, y[row]) == plain.check(None, y[row])
        plain.update(None, y[row - 9])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Monitor(delay=-1), "delay must be from 0"),
        (lambda: Monitor(reject_above=1), "reject_above must be over 1"),
        (lambda: Monitor(relearn_after=0), "relearn_after must be at least 1"),
        (lambda: Committee(999, reject_above=9), "void a committee's confidence"),
    ],
)
def test_a_setting_that_would_void_the_bound_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
