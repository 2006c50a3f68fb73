import copy
import pickle
import zlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamcov import Monitor
from streamcov.engine import saved
from tests import naive
from tests.engine.saving import assert_resumes_anywhere
from tests.streams import FORMS, KINDS, ordinary, same, ugly

FIXTURES = Path(__file__).parent / "saved"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "options", [{}, {"min_window": 9, "adapt": 0.05}, {"min_window": 9, "frozen": True}]
)
def test_a_monitor_resumes_to_the_bit_wherever_it_is_saved(form, options):
    X, Y, settings = ordinary(form, 100)
    assert_resumes_anywhere(X, Y, {"window": 29, "alpha": 0.2} | settings | options)


def test_a_wide_fit_stays_right_and_resumes_across_its_rarer_rebuilds():
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(500, 17)), rng.normal(size=500)
    settings = {"window": 99, "alpha": 0.2, "rule": "qtilde"}
    assert_resumes_anywhere(X, Y, settings)
    verdicts = Monitor(**settings).update_many(X, Y)
    for row in (250, 395, 396, 499):
        window = list(zip(X[row - 99 : row], Y[row - 99 : row], strict=True))
        *_, costs = naive.judge(window, (X[row], Y[row]), "qtilde")
        assert verdicts.threshold[row] == pytest.approx(naive.threshold(costs, 0.2), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_an_ugly_stream_resumes_to_the_bit(kind):
    X, Y = ugly([kind], 130, seed=3)
    assert_resumes_anywhere(X.astype(float), Y.astype(float), {"window": 39, "alpha": 0.2})


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_goes_its_own_way_from_the_same_state(clone):
    X, Y, _ = ordinary("targets", 1500)
    monitor = Monitor(50, 0.1)
    monitor.update_many(X[:1300], Y[:1300])
    twin = clone(monitor)
    assert same(twin.update_many(X[1300:], Y[1300:]), monitor.update_many(X[1300:], Y[1300:]))
    assert twin.frequencies() == monitor.frequencies()


def test_damage_to_any_byte_and_a_cut_at_any_byte_are_refused():
    monitor = Monitor(9, 0.1)
    monitor.update_many(None, np.arange(12))
    data = monitor.to_bytes()
    for at in range(len(data)):
        with pytest.raises(ValueError, match="cut short"):
            Monitor.from_bytes(data[:at])
        with pytest.raises(ValueError, match=r"damaged|not a saved"):
            Monitor.from_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])


def test_a_newer_format_is_refused_by_name():
    content = saved.MONITOR.magic + (saved.MONITOR.version + 1).to_bytes(2, "little") + b"anything"
    with pytest.raises(ValueError, match="newer streamcov"):
        Monitor.from_bytes(content + zlib.crc32(content).to_bytes(4, "little"))


@pytest.mark.parametrize("version", range(1, saved.MONITOR.version + 1))
def test_every_format_opens_whole(version):
    """Each fixture is this monitor after the first 1,100 of these rows. Never rewrite one."""
    rows = np.arange(1200.0)
    X, Y = np.c_[rows * 7 % 13, rows * 5 % 17], np.c_[rows**2 % 101, rows**3 % 103]
    settings = {"rule": "qtilde", "levels": [0.5, 0.8], "min_window": 30, "adapt": 0.01}
    backlog = {"delay": 7, "reject_above": 1.2, "relearn_after": 40} if version > 1 else {}
    unbroken = Monitor(49, 0.1, **settings | backlog)
    unbroken.update_many(X[:1100], Y[:1100])
    opened = Monitor.from_bytes((FIXTURES / f"monitor-{version}.bin").read_bytes())
    assert repr(opened) == repr(unbroken)
    got, expected = (monitor.update_many(X[1100:], Y[1100:]) for monitor in (opened, unbroken))
    assert_allclose(got.threshold, expected.threshold, rtol=1e-9)
    assert opened.frequencies() == unbroken.frequencies()
    assert opened.unlearnt == unbroken.unlearnt and bool(opened.unlearnt) == (version > 1)
