"""A stream that cannot alert says so, and says when it can again."""

import json

import numpy as np
import pytest

from streamcov import Monitor
from streamcov.config.settings import Settings
from streamcov.sinks.notify.messages import is_trouble, notification_of
from tests.driver import Driver, of_state, process


def noise(count):
    return np.random.default_rng(0).normal(size=count).tolist()


def told(events):
    return [(e["row"], e["state"]) for e in of_state(events, "deaf", "hearing")]


@pytest.mark.parametrize("cuts", [(), range(0, 400, 7)])
def test_a_stream_that_skips_most_of_its_records_is_deaf_until_that_is_mended(cuts):
    records = [
        {"v": "?!" if 100 <= row < 300 and row % 4 else v} for row, v in enumerate(noise(400))
    ]
    events = process(records, cuts, targets=["v"], frequency_every=10).events
    assert told(events) == [(134, "deaf"), (343, "hearing")]
    assert "most of its records are being skipped" in of_state(events, "deaf")[0]["reason"]
    states = {
        e["now"]["deaf"] == (134 <= e["row"] < 343) for e in events if e["kind"] == "frequency"
    }
    assert states == {True}


def test_a_few_bad_records_are_no_deafness():
    records = [{"v": None if row % 3 == 0 else v} for row, v in enumerate(noise(400))]
    assert told(process(records, targets=["v"]).events) == []


@pytest.mark.parametrize("row", [10, 120])
def test_the_plain_rule_learns_a_wild_value_and_says_that_its_threshold_is_useless(row):
    (values := noise(300))[row] = 4294967295
    found = process([{"v": value} for value in values])
    np.testing.assert_array_equal(
        found.thresholds, Monitor(49, 0.1).update_many(None, values).threshold
    )
    assert told(found.events) == [(max(row + 1, 49), "deaf"), (row + 50, "hearing")]
    assert "set reject_above" in of_state(found.events, "deaf")[0]["remedy"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"time": "t", "max_gap": "1s", "lags": 1}, "lack the past"),
        ({"features": [f"x{i}" for i in range(20)], "targets": ["v"]}, "infinite"),
    ],
)
def test_a_stream_that_never_gets_a_usable_verdict_says_so(settings, words):
    rng = np.random.default_rng(0)
    columns = ["v", *settings.get("features", ())]
    records = [{"t": 60 * row} | {name: rng.normal() for name in columns} for row in range(400)]
    (event,) = of_state(process(records, **settings).events, "deaf", "hearing")
    assert words in event["reason"]


def test_notify_sends_both_with_the_remedy():
    driver = Driver(Settings.of({"targets": ["v"], "window": 49, "alpha": 0.1}))
    published = driver.send([{"v": None}] * 30 + [{"v": value} for value in noise(60)])
    statuses = (event for event in published if event.kind == "status")
    sent = [*filter(None, (notification_of(event, "series", False) for event in statuses))]
    assert [(each["state"], is_trouble(each)) for each in sent] == [
        ("deaf", True),
        ("hearing", False),
    ]
    assert "mend the feed" in json.dumps(sent[0]["text"])
