"""Incidents, against their definition applied a row at a time."""

import numpy as np
import pytest

import streamcov
from streamcov.config.settings import Settings
from streamcov.core.statuses import STATUSES
from tests.driver import Driver, process

FIELDS = "row", "state", "first_row", "alerts", "worst_cost"


def by_definition(statuses, costs, alerts, among, close_after):
    """Whether one is open at each row, and each change with its message's fields."""
    judged, members, is_open, closed_at, column, changes = [], [], False, -1, [], []
    for row, status in enumerate(statuses):
        was_open = is_open
        if status not in ("warmup", "skipped"):
            judged.append(row)
            recent = [r for r in judged[-among:] if statuses[r] == "alert"]
            if status == "alert" and is_open:
                members.append(row)
            elif status == "alert" and len(recent) >= alerts:
                is_open, members = True, [r for r in recent[-alerts:] if r > closed_at]
            elif is_open and all(statuses[r] != "alert" for r in judged[-close_after:]):
                is_open, closed_at = False, row
        if is_open != was_open:
            state = "open" if is_open else "closed"
            changes.append((row, state, members[0], len(members), max(costs[members])))
        column.append(is_open)
    return column, changes


@pytest.mark.parametrize("size", [1, 37, 900])
@pytest.mark.parametrize(
    ("alerts", "among", "close_after"), [(1, 1, 10), (1, 5, 1), (2, 12, 3), (3, 4, 2), (4, 10, 7)]
)
def test_incidents_open_and_close_by_their_definition(alerts, among, close_after, size):
    rng = np.random.default_rng(alerts)
    records = [{"v": None if rng.random() < 0.05 else rng.normal()} for _ in range(900)]
    settings = {"open_after": f"{alerts}/{among}", "close_after": close_after, "targets": ["v"]}
    driver = Driver(Settings.of(settings | {"window": 49, "alpha": 0.3}))
    for start in range(0, 900, size):
        driver.send(records[start : start + size])
    statuses, costs, column = (
        np.take(STATUSES, driver.block.status),
        driver.block.cost,
        driver.block.incident,
    )
    events = [event for event in driver.events if event["kind"] == "incident"]
    expected_column, changes = by_definition(statuses, costs, alerts, among, close_after)
    assert column.tolist() == expected_column
    assert [tuple(event[name] for name in FIELDS) for event in events] == changes
    assert driver.pipeline.summaries()["default"].incidents == (len(changes) + 1) // 2 > 5


@pytest.mark.parametrize("cuts", [(), range(400), [205, 207]])
def test_an_open_incident_can_stop_its_streams_learning_to_the_row(cuts):
    values = np.random.default_rng(0).uniform(size=(200, 2))
    values[100:140, 0] += 5  # a fault that a learning monitor would soon take for normal
    records = [{"k": k, "v": v} for row in values.tolist() for k, v in zip("ab", row, strict=True)]
    found = process(records, cuts, key="k", open_after="3/3", close_after=2, hold=True)
    for key in (0, 1):
        monitor, verdicts = streamcov.Monitor(49, 0.1), []
        for value in values[:, key]:
            verdicts.append(monitor.check(None, value))
            statuses, costs = [v.status for v in verdicts], np.array([v.cost for v in verdicts])
            if not by_definition(statuses, costs, 3, 3, 2)[0][-1]:
                monitor.update(None, value)
        np.testing.assert_array_equal(found.thresholds[key::2], [v.threshold for v in verdicts])
    assert set(found.statuses[200:280:2]) == {"alert"}


def test_the_papers_alerts_make_31_incidents(shared):
    result = streamcov.backtest(
        shared / "data/aerospace.csv", transform="returns", window=19, alpha=0.2
    )
    assert result.summary["streams"]["default"]["incidents"] == 31
