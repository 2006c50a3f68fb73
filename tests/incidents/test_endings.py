"""A lasting fault is one incident, and its end says whether the readings came back."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from streamcov import Monitor
from tests.story import alerts_of, brief, story

X = np.random.default_rng(1).normal(size=1500)
SETTINGS = {
    "plain": {"margin": 0.3},
    "lags": {"lags": 1, "margin": 0.3, "rule": "qtilde"},
    "features": {"features": ["x"], "margin": 0.3, "rule": "qtilde"},
    "delay": {"delay": 100, "margin": 0.3},
    "rejection": {"reject_above": 9, "relearn_after": 150, "margin": 0.3},
    "hold": {"hold": True, "open_after": "2/5", "relearn_after": 150},
    "spike": {"checks": ["spike"], "margin": 1},
    "level": {"checks": ["level"], "margin": 1, "hold": True, "relearn_after": 150},
    "value": {"checks": ["value", "spike"], "margin": 1, "reject_above": 9, "relearn_after": 150},
}


def stream(start, stop, settings):
    y = np.random.default_rng(0).normal(size=1500) + 40 * X * ("features" in settings)
    y[start:stop] += 30
    return {"x": X, "y": y}


@pytest.mark.parametrize("case", SETTINGS)
@pytest.mark.parametrize(("stop", "reason"), [(705, "recovered"), (None, "relearned")])
def test_an_incident_is_recovered_only_if_the_readings_are_back(case, stop, reason):
    settings = SETTINGS[case] | {"targets": ["y"]}
    _, (opened, closed) = story(stream(700, stop, settings), **settings)
    assert 700 <= opened["row"] < 705 and (opened["reason"], closed["reason"]) == (None, reason)
    assert ("has recovered" in closed["text"]) == (reason == "recovered")


@pytest.mark.parametrize("seed", range(8))
def test_a_sensor_that_stays_loud_has_not_recovered(seed):
    values = np.random.default_rng(seed).normal(size=(3, 6000))
    values[0, 3000:] *= 5
    _, incidents = story(dict(zip("abc", values, strict=True)), preset="sensors")
    assert incidents[1]["reason"] == "relearned"


@pytest.mark.parametrize("seed", range(4))
def test_a_mean_that_is_back_in_its_band_has_recovered(seed):
    y = np.random.default_rng(seed).normal(size=1500)
    y[1000:1060] += 5
    _, incidents = story({"y": y}, checks=["level"], margin=2, delay=200, close_after=15)
    assert [each["reason"] for each in incidents] == [None, "recovered"]


@pytest.mark.parametrize(("stop", "reason"), [(3060, "recovered"), (None, "relearned")])
def test_an_incident_goes_by_its_worst_alert_since_lags_soon_follow_a_fault(stop, reason):
    y = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=4000))
    y[3000:stop] += 12
    settings = {"checks": ["cost"], "reject_above": 0, "close_after": 40}
    _, (opened, closed, *_) = story({"y": y}, preset="sensors", **settings)
    assert opened["row"] > 3003 and opened["observed"] == y[3000] and abs(opened["expected"]) < 3
    assert closed["reason"] == reason


def test_under_hold_the_window_skips_exactly_the_rows_of_the_incident():
    y = stream(700, 800, {})["y"]
    verdicts, incidents = story({"y": y}, hold=True, open_after="2/5")
    assert brief(incidents, "reason") == [(701, None), (809, "recovered")]
    monitor, thresholds = Monitor(), []
    for value, is_held in zip(y, verdicts["incident"], strict=True):
        thresholds.append((monitor.check if is_held else monitor.update)(None, value).threshold)
    assert_array_equal(verdicts["threshold"].to_numpy(), thresholds)


def test_the_pipeline_relearns_at_the_row_that_a_monitor_does():
    y, settings = stream(700, None, {})["y"], {"reject_above": 9, "relearn_after": 120, "delay": 9}
    verdicts, incidents = story({"y": y}, **settings, margin=0.3)
    assert brief(incidents, "reason") == [(700, None), (819, "relearned")]
    expected = Monitor(**settings).update_many(None, y).threshold
    assert_array_equal(verdicts["threshold"].to_numpy(), expected)


def test_a_fault_that_has_ended_is_not_relearned_while_its_incident_waits_to_close():
    settings = {"hold": True, "open_after": "2/5", "relearn_after": 50, "close_after": 100}
    verdicts, incidents = story(stream(700, 720, {}), targets=["y"], margin=0.3, **settings)
    assert brief(incidents, "reason") == [(701, None), (819, "recovered")]
    assert verdicts["threshold"][900] < 20


def test_a_lasting_fault_is_relearned_though_another_target_opened_the_incident():
    a, b = stream(697, 698, {})["y"], X + 30 * (np.arange(1500) >= 700)
    _, incidents = story({"a": a, "b": b}, reject_above=9, relearn_after=120, margin=0.3)
    assert brief(incidents, "reason") == [(697, None), (819, "relearned")]


@pytest.mark.parametrize("checks", [["cost"], ["value"], ["spike"]])
def test_one_outage_does_not_hide_the_next(checks):
    y = stream(0, 0, {})["y"]
    for start, size in ((340, 200), (424, 100), (523, 50)):
        y[start : start + 5] += size
    assert 523 not in alerts_of(story({"y": y}, checks=checks)[0])
    assert {340, 424, 523} < set(alerts_of(story({"y": y}, checks=checks, reject_above=9)[0]))


@pytest.mark.parametrize(
    ("usual", "seen", "text"),
    [
        (20, 31.23456, "was 31.23, where 20 was expected"),
        (1_000_000, 1_000_000.5, "was 1000000.5, where 1000000 was expected"),
        (120_000, 250_000, "was 250000, where 120000 was expected"),
    ],
)
def test_a_sentence_has_the_digits_that_tell_its_numbers_apart(usual, seen, text):
    _, (incident,) = story({"flow": [*[float(usual)] * 250, seen]})
    assert incident["text"] == f"flow {text} (cost check)."


def test_a_sentence_says_that_its_numbers_are_transformed():
    _, (incident,) = story({"close": [*[8.0] * 251, 6]}, transform="returns")
    assert incident["text"].startswith("the return of close was -0.25, where 0 was expected")
