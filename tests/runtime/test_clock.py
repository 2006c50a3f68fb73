"""Heartbeats and silence, on a clock that the tests move."""

import json

from streamcov.config.settings import Settings
from streamcov.runtime.heartbeats import MAX_BEATS
from tests.driver import Driver


def clocked(**settings):
    """A function from a time and the keys that arrive then to (what, stream) of each event."""
    driver = Driver(Settings.of({"key": "k", "targets": ["v"]} | settings))

    def at(now, *keys):
        sent = driver.send([{"k": k, "v": 1} for k in keys], now)
        messages = [json.loads(event.body) for event in sent]
        return [(each.get("state", each["kind"]), each["stream"]) for each in messages]

    at.pipeline = driver.pipeline
    return at


def statuses(events):
    return [event for event in events if event[0] != "frequency"]


def test_a_stream_is_silent_once_until_it_resumes():
    at = clocked(silent_after=10)
    at(0, "a", "b", None)
    assert statuses(at(9, "a")) == []
    assert statuses(at(10)) == [("silent", "b")]
    assert statuses(at(18, "a") + at(27)) == []
    assert statuses(at(27.5, "b")) == [("resumed", "b")]
    assert statuses(at(40)) == [("silent", "a"), ("silent", "b")]


def test_a_sensor_that_is_called_default_can_be_silent():
    at = clocked(silent_after=1)
    at(0, "default", "a")
    assert at(1) == [("silent", "default"), ("silent", "a")]


def test_a_source_that_never_sends_is_silent_too():
    at = clocked(silent_after=1)
    assert at(1) == [("silent", "default")]
    assert at(1.5, "a") == [("resumed", "default")]
    assert at(4, "a") == [("frequency", "a")]


def test_each_stream_has_a_frequency_every_two_seconds_however_busy():
    at = clocked()
    at(0, "idle", "busy")
    events = [event for tick in range(1, 85) for event in at(tick / 8, "busy")]
    assert events == [("frequency", "idle"), ("frequency", "busy")] * 5


def test_a_dropped_stream_has_no_heartbeat_and_is_not_missed():
    at = clocked(silent_after=3)
    at(0, "gone", "kept")
    at.pipeline.drop(at.pipeline.keys.find(["gone"]))
    assert at(2) + at(3) == [("frequency", "kept"), ("silent", "kept")]


def test_a_large_fleet_takes_turns_at_a_bounded_rate():
    at, keys = clocked(), [str(i) for i in range(3000)]
    at(0, *keys)
    beats = [stream for tick in range(20, 121) for _, stream in at(tick / 10)]
    assert beats[:3000] == keys
    assert 10 * MAX_BEATS <= len(beats) <= 10.3 * MAX_BEATS
