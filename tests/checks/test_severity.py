"""A row's severity is its distance from what was expected, over the distance that alerts."""

import numpy as np
import polars as pl
import pytest

from streamcov import backtest
from streamcov.config.files import load_settings
from tests.driver import Driver
from tests.release import cases

CASES = [*cases.CASES, *cases.LATER_CASES]


@pytest.mark.parametrize("case", CASES)
def test_it_is_finite_and_over_one_exactly_when_the_row_alerts(case):
    driver = Driver(load_settings(None, cases.settings_of(case)))
    driver.send(cases.faulty_records())
    verdicts = [event for event in driver.events if event["kind"] == "verdict"]
    scored = [v for v in verdicts if v["status"] in ("ok", "alert", "blind")]
    assert all(0 <= verdict["severity"] <= 1e100 for verdict in scored)
    assert all(((v["severity"] or 0) > 1) == (v["status"] == "alert") for v in verdicts)
    alerts = [event["severity"] for event in driver.events if event["kind"] == "alert"]
    assert alerts == [v["severity"] for v in verdicts if v["status"] == "alert"] != []


def last_verdict(values, **settings):
    frame = pl.DataFrame({"v": values}, schema={"v": float})
    return backtest(frame, window=49, alpha=0.1, **settings).verdicts.row(-1, named=True)


@pytest.mark.parametrize("check", ["cost", "value", "spike"])
@pytest.mark.parametrize(
    ("usual", "moved", "severity"), [(200, 210, 5), (-200, -260, 30), (0, 7, 7), (200, 200.5, 1)]
)
def test_a_stream_that_never_moved_is_measured_against_a_hundredth(check, usual, moved, severity):
    verdict = last_verdict([usual] * 100 + [moved], checks=[check])
    assert (verdict["status"], verdict["severity"]) == ("alert", pytest.approx(severity))


@pytest.mark.parametrize("check", ["cost", "value"])
@pytest.mark.parametrize("filters", [{"direction": "down"}, {"min_change": 1000}])
def test_what_a_filter_holds_back_counts_as_at_most_one(check, filters):
    values = [*np.random.default_rng(0).normal(size=100), 100]
    assert last_verdict(values, checks=[check])["severity"] > 10
    verdict = last_verdict(values, checks=[check], **filters)
    assert (verdict["status"], verdict["severity"]) == ("ok", 1)


def test_a_row_that_the_fit_cannot_judge_has_the_severity_of_the_checks_that_can():
    values = [*np.random.default_rng(0).normal(size=100)]
    dead = last_verdict(values + [None] * 25, checks=["cost", "missing"])
    assert (dead["status"], dead["severity"], dead["cost"]) == ("alert", 2.5, None)
    frame = pl.DataFrame({"v": [*values, 50], "t": range(101)})
    early = backtest(frame, window=99, checks=["value"], time="t", season="1d").verdicts[-1]
    assert early["severity"].item() > 10 and early["cost"].item() is None


def test_a_row_has_the_largest_of_its_checks_severities():
    values, checks = [*np.random.default_rng(0).normal(size=100), 30], ["cost", "value", "spike"]
    each = [last_verdict(values, checks=[check])["severity"] for check in checks]
    assert last_verdict(values, checks=checks)["severity"] == max(each) > min(each)
