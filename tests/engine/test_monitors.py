"""Many streams in one loop, and separate fits, against single monitors and the equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from streamcov import Committee, Monitor
from streamcov.engine.monitors import Layout, Monitors
from streamcov.engine.settings import CommitteeSettings
from tests import naive


def update(monitors, X, Y, keys=None):
    keys = np.zeros(len(Y), int) if keys is None else keys
    return monitors.update(keys, np.ones(len(Y), bool), X, Y)


@pytest.mark.parametrize("options", [{}, {"ridge": 0.1}, {"members": 3}, {"adapt": 0.05}])
def test_each_of_many_streams_is_judged_as_if_it_were_alone(options):
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(2, 6000, 2))
    keys = rng.integers(1 + np.arange(6000) // 300)  # so that the fleet grows as it goes
    monitors, parts = Monitors(CommitteeSettings(29, 0.2, **options), Layout(2, 2)), []
    for at in np.split(np.arange(6000), 20):
        monitors.reserve(keys[at].max() + 1)
        parts.append(update(monitors, X[at], Y[at], keys[at]).threshold)
    for key in range(20):
        alone = (Committee if "members" in options else Monitor)(29, 0.2, **options)
        expected = alone.update_many(X[keys == key], Y[keys == key]).threshold
        assert_array_equal(np.concatenate(parts)[keys == key], expected)


@pytest.mark.parametrize("key", [-1, 1])
def test_a_key_with_no_room_is_refused(key):
    monitors = Monitors(CommitteeSettings(), Layout(0, 1))
    with pytest.raises(ValueError, match="no room was reserved"):
        update(monitors, np.zeros((1, 0)), np.ones(1), np.array([key]))


@pytest.mark.parametrize("rule", ["qbar", "qtilde"])
def test_separate_fits_are_the_general_form_with_a_block_for_each_target(rule):
    rng = np.random.default_rng(0)
    X, Y = rng.standard_t(4, (200, 3, 2)), rng.normal(size=(200, 3))
    Y[60, 1] = 1e4  # as it leaves, its fit must be rebuilt and the others need not be
    monitors = Monitors(CommitteeSettings(49, 0.2, rule), Layout(2, 1, fits=3))
    found = update(monitors, X, Y)
    arrivals = [(block_diag(*np.c_[np.ones(3), x]), y) for x, y in zip(X, Y, strict=True)]
    for row in (49, 97, 98, 111, 120, 150, 199):
        cost, prediction, costs = naive.judge(arrivals[row - 49 : row], arrivals[row], rule)
        expected = [cost, naive.threshold(costs, 0.2), *prediction]
        assert_allclose(
            [found.cost[row], found.threshold[row], *found.prediction[row].flat], expected
        )
    _, _, costs = naive.judge(arrivals[-49:], arrivals[0], rule)
    assert_allclose(monitors.thresholds(0), costs)


@pytest.mark.parametrize("options", [{}, {"min_window": 9}, {"frozen": True}, {"members": 2}])
def test_separate_fits_that_lose_digits_at_different_times_resume_to_the_bit(options):
    rng = np.random.default_rng(1)
    X, Y = rng.normal(size=(300, 3, 1)), rng.normal(size=(300, 3))
    Y[rng.random(Y.shape) < 0.02] = 1e9
    X[100:160, 2] = 4

    def fresh():
        return Monitors(CommitteeSettings(29, 0.2, "qtilde", **options), Layout(1, 1, fits=3))

    expected, monitors, found = update(fresh(), X, Y), fresh(), []
    for row in range(300):
        saved, monitors = monitors.save(0), fresh()
        monitors.restore([0], [saved])
        found.append(update(monitors, X[row : row + 1], Y[row : row + 1]))
    for ours, theirs in zip(zip(*found, strict=True), expected, strict=True):
        assert_array_equal(np.concatenate(ours), theirs)
