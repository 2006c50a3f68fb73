"""Incidents, against their definition applied a row at a time."""

import numpy as np
import pytest

import streamcov
from streamcov.config.settings import Settings
from streamcov.pipeline.pipeline import Pipeline
from streamcov.records.raw import Objects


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
    pipeline = Pipeline(Settings.of(settings | {"window": 49, "alpha": 0.3}), publishing=True)
    parts = (Objects(records[start : start + size], {}) for start in range(0, 900, size))
    outcomes = [outcome for part in parts for outcome in pipeline.judge(pipeline.read(part))]
    statuses, costs, column = (
        np.concatenate([getattr(outcome, name) for outcome in outcomes])
        for name in ("status", "cost", "incident")
    )
    events = [event for outcome in outcomes for event in outcome.events if event.kind == "incident"]
    expected_column, changes = by_definition(statuses, costs, alerts, among, close_after)
    assert column.tolist() == expected_column
    assert [(event.row, *event.details.values()) for event in events] == changes
    assert pipeline.summaries()["default"].incidents == (len(changes) + 1) // 2 > 5


def test_the_papers_alerts_make_31_incidents(shared):
    result = streamcov.backtest(
        shared / "data/aerospace.csv", transform="returns", window=19, alpha=0.2
    )
    assert result.summary["streams"]["default"]["incidents"] == 31
