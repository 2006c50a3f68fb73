"""The budget, against its rule written out, and its bound by simulation."""

import numpy as np
import pytest

from streamcov.config.settings import Settings
from streamcov.paging.clock import Timeline
from streamcov.paging.pager import Pager
from streamcov.paging.signals import Signal
from streamcov.paging.state import PagerState
from tests.paging.scripts import DAY, pages_of

WEEK = 7 * DAY
TAILS = {
    "light": lambda rng, n: 1 + np.abs(rng.normal(0, 0.2, n)),
    "heavy": lambda rng, n: 1 + rng.pareto(1, n),
    "tied": lambda rng, n: 1 + rng.geometric(0.4, n) / 2,
}


def naive(times, severities, rate, critical=10):
    horizon, paged = max(28 * DAY, 4 / rate), []
    for i, (time, severity) in enumerate(zip(times, severities, strict=True)):
        k = int(rate * min(time, horizon) + 1e-9)
        at_least = np.sum((times[:i] >= time - horizon) & (severities[:i] >= severity))
        paged += [i] * bool(at_least < k or severity >= critical)
    return paged


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize(
    ("budget", "rate"), [("2/7d", 2 / WEEK), ("1/30d", 1 / 30 / DAY), ("9/d", 9 / DAY)]
)
def test_a_group_is_paged_if_fewer_than_k_recent_ones_were_as_bad(tail, budget, rate):
    rng = np.random.default_rng(0)
    times, severities = np.sort(rng.uniform(0, 200 * DAY, 2500)), TAILS[tail](rng, 2500)
    found = pages_of(times, severities, budget=budget, group_wait="0s")
    assert [event.row for event in found] == naive(times, severities, rate) != []


@pytest.mark.parametrize("tail", ["light", "heavy"])
@pytest.mark.parametrize(("streams", "weeks"), [(10, 600), (100, 150), (1000, 30), (10_000, 12)])
def test_false_pages_keep_within_the_budget_for_any_fleet_and_tail(streams, weeks, tail):
    rng = np.random.default_rng(streams)
    times = np.sort(rng.uniform(0, weeks * WEEK, streams * weeks))  # an incident a stream-week
    pages = len(pages_of(times, TAILS[tail](rng, len(times)), budget="2/7d", critical=np.inf))
    assert weeks < pages <= 2 * weeks + 2 * np.sqrt(2 * weeks)  # the count's own deviation, twice


@pytest.mark.parametrize(("streams", "is_paged"), [(4, False), (16, False), (17, True), (60, True)])
def test_mild_incidents_are_paged_if_enough_of_them_come_together(streams, is_paged):
    """Each day has one incident of severity 5, and 16 of severity 2 score 1 + √16 = 5."""
    times = np.r_[np.arange(30.0) * DAY, np.full(streams, 30.5 * DAY), 31 * DAY]
    found = pages_of(times, np.r_[np.full(30, 5.0), np.full(streams, 2.0), 1.1], budget="2/7d")
    late = [event.details for event in found if event.row >= 30]
    assert [(page["reason"], len(page["streams"])) for page in late] == (
        [("budget", streams)] if is_paged else []
    )


def test_a_labelled_incident_that_widens_a_page_marks_it_real():
    settings = Settings.of({"key": "k", "budget": "2/7d", "group_wait": "60s"})
    pager, times = Pager(settings, PagerState(), lambda _: False), np.array([0.0, 55, 70, 71, 900])
    zeros = np.zeros(len(times))
    timeline = Timeline(times, times, zeros, zeros + 10, np.arange(5), lambda _: None, 0.0)
    signals = [Signal(timeline.at(i), "alerts", "incident", str(i), str(i), 20) for i in range(3)]
    pager.follow(timeline, [*signals, Signal(timeline.at(3), "is labelled", "incident", "2")])
    (page,) = pager.state.pages.values()
    assert len(page.members) == 3
    assert [peak.is_real for peak in pager.state.history.peaks.values()] == [True]
