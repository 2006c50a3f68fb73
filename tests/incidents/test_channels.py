"""The checks `stuck` and `missing`."""

import itertools

import numpy as np
import pytest

from tests.story import alerts_of, brief, story

CHECKS = {"checks": ["cost", "stuck", "missing"], "margin": {"cost": 0.4}, "rule": "qtilde"}
MODELS = [
    {},
    {"lags": 1, "own_lags": True, "scale": "auto", "delay": 20},
    {"lags": 1},
    {"transform": "diff"},
    {"volatility": True},
    {"season": 5, "own_lags": True},
]


def sensors(rows=2000):
    values = np.random.default_rng(0).normal(size=(3, rows)) + [[10], [20], [30]]  # noqa: RUF005
    return dict(zip("abc", values, strict=True))


def naive_outages(runs, needs_changes):
    """`runs` has each run's rows."""
    lengths, alerts = [0, 0], []
    for count, run in enumerate(runs, 1):
        second = sorted(lengths)[-2]
        own = [row for row in run[max(4 * second, 10) :] if row >= 250 and count > needs_changes]
        lengths += [max(2 * second, 2)] * 2 if own else [len(run)]
        alerts += own
    return alerts


@pytest.mark.parametrize("seed", range(3))
def test_an_outage_is_a_run_far_longer_than_those_before(seed):
    rng = np.random.default_rng(seed)
    lengths = np.r_[np.ones(300, int), rng.zipf(1.7, 400).clip(max=3000)]
    y = np.repeat(np.arange(700.0), lengths)
    runs = [list(run) for _, run in itertools.groupby(range(len(y)), y.__getitem__)]
    assert alerts_of(story({"y": y}, checks=["stuck"])[0]) == naive_outages(runs, 20) != []
    gappy = np.where(y % 2, np.nan, y)
    assert alerts_of(story({"y": gappy}, checks=["missing"])[0]) == naive_outages(runs[1::2], 0)


def test_a_frozen_sensor_is_one_incident_and_its_return_is_no_fault():
    y = sensors()["a"]
    y[500:900] = y[499]
    verdicts, incidents = story({"y": y}, **CHECKS)
    assert brief(incidents, "check", "reason") == [
        (509, "stuck", None),
        (909, "stuck", "recovered"),
    ]
    assert alerts_of(verdicts) == [*range(509, 900)] and incidents[1]["alerts"] == 391


@pytest.mark.parametrize("kind", ["coarse", "constant", "switch", "seldom"])
def test_a_channel_that_is_only_being_itself_is_not_out(kind):
    t, columns = np.arange(6000), sensors(6000)
    columns["a"] = {
        "coarse": (columns["a"] / 3).round(),
        "constant": np.ones(6000),
        "switch": t // 1000 % 2.0,
        "seldom": np.where(t % 60, np.nan, columns["a"]),
    }[kind]
    assert story(columns, checks=["stuck", "missing"])[1] == []


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("check", ["missing", "stuck"])
def test_the_others_are_watched_while_one_is_out_and_it_is_watched_when_back(model, check):
    columns = sensors()
    columns["b"][600:1500] = np.nan if check == "missing" else 20.5
    columns["c"][1200] += 15
    columns["b"][1800] += 15
    verdicts, incidents = story(columns, **CHECKS | model)
    opened = [each for each in incidents if each["state"] == "open"]
    assert brief(opened, "check", "cause") == [
        (610, check, "b"),
        (1200, "cost", "c"),
        (1800, "cost", "b"),
    ]
    assert verdicts["incident"][610:1509].all() and not verdicts["incident"][1509]
    assert verdicts["check", "cause"].row(1200) == ("cost", "c")
    assert verdicts["predicted_b"][700] is None and verdicts["status"][700] == "alert"


def test_the_others_go_on_learning_while_one_is_dead():
    columns = sensors(6000)
    columns["a"] += np.arange(6000) / 500
    columns["b"][600:] = np.nan
    verdicts, incidents = story(columns, **CHECKS)
    assert len(incidents) == 1 and verdicts["predicted_a"][-1] == pytest.approx(21.75, abs=0.3)


def test_a_sensor_that_jumps_as_it_sticks_is_still_one_incident():
    columns = sensors()
    columns["b"][600:1000] = 0
    _, incidents = story(columns, **CHECKS, reject_above=9)
    assert brief(incidents, "first_row", "check", "reason") == [
        (600, 600, "cost", None),
        (1009, 600, "stuck", "recovered"),
    ]


def test_channels_that_die_together_are_one_incident_and_a_later_death_is_another():
    columns = sensors()
    columns["a"][600:] = columns["b"][600:] = columns["c"][900:] = np.nan
    verdicts, incidents = story(columns, **CHECKS)
    assert brief(incidents, "cause") == [(610, "a"), (910, "c")]
    assert set(verdicts["status"][610:]) == {"alert"}
    assert incidents[1]["text"].startswith("c had no value for 11 rows, where about ")


@pytest.mark.parametrize(("check", "value"), [("missing", np.nan), ("stuck", 20)])
def test_a_late_start_does_not_hide_a_later_outage(check, value):
    columns = sensors()
    columns["b"][:200] = columns["b"][1500:1600] = value
    _, incidents = story(columns, checks=["stuck", "missing"], targets=[*"abc"])
    assert brief(incidents, "check") == [(1510, check), (1609, check)]


def test_a_channel_that_stays_dead_after_its_companion_is_back_gets_its_own_incident():
    columns = sensors()
    columns["a"][600:700] = columns["b"][600:] = np.nan
    _, incidents = story(columns, **CHECKS)
    assert brief(incidents, "cause", "state") == [
        (610, "a", "open"),
        (709, "a", "closed"),
        (710, "b", "open"),
    ]


def test_a_channel_that_comes_back_frozen_stays_in_an_incident():
    columns = sensors()
    columns["a"][600:700], columns["a"][700:] = np.nan, 0
    verdicts, incidents = story(columns, **CHECKS, reject_above=9, close_after=20)
    assert brief(incidents, "check", "state") == [
        (610, "missing", "open"),
        (700, "cost", "open"),
        (710, "missing", "closed"),
    ]
    assert verdicts["incident"][610:].all()


def test_the_end_of_an_outage_is_no_spike_on_a_metric_that_has_moved_meanwhile():
    y = sensors()["a"] + 50 * np.sin(np.arange(2000) / 50)
    y[1220:1280] = np.nan
    _, incidents = story({"y": y}, checks=["spike", "missing"], margin={"spike": 0.3}, window=999)
    assert {each["check"] for each in incidents} == {"missing"}


def test_the_increase_across_an_empty_cell_is_not_judged_as_one_rows():
    columns = {name: values.cumsum() for name, values in sensors().items()}
    columns["a"][300::100] = np.nan
    assert story(columns, **CHECKS, transform="counter")[1] == []


@pytest.mark.parametrize("gaps", [np.arange(4000) % 50 == 7, np.arange(4000) % 5 > 0])
def test_a_lasting_fault_of_a_channel_with_gaps_is_one_incident_and_is_relearned(gaps):
    columns = sensors(4000)
    columns["a"][3000:] += 50
    columns["a"][gaps] = np.nan
    _, incidents = story(columns, preset="sensors", targets=[*"abc"])
    assert brief(incidents, "cause", "reason") == [(3000, "a", None), (3399, "a", "relearned")]


@pytest.mark.parametrize(
    ("stop", "start", "reason"), [(1020, 1030, "recovered"), (None, 1390, "relearned")]
)
def test_a_second_sensors_fault_is_not_lost_in_the_first_ones_incident(stop, start, reason):
    columns = sensors()
    columns["a"][1000:stop] += 20
    columns["b"][start:] += 50
    told = [(each["cause"], each["reason"]) for each in story(columns, preset="sensors")[1]]
    assert told == [("a", None), ("a", reason), ("b", None), ("b", "relearned")]


def test_a_dead_feature_is_named_too():
    columns = sensors()
    columns["a"][600:700] = np.nan
    verdicts, incidents = story(columns, **CHECKS, features=["a"])
    assert brief(incidents, "cause", "reason") == [(610, "a", None), (709, "a", "recovered")]
    assert set(verdicts["status"][600:610]) == {"skipped"}


def test_a_channel_that_never_had_a_value_is_told_once_the_warm_up_is_over():
    columns = sensors() | {"b": np.full(2000, np.nan)}
    _, (incident,) = story(columns, **CHECKS, targets=["a", "b", "c"])
    assert (
        incident["text"] == "b had no value for 251 rows, where one was expected (missing check)."
    )


def test_a_value_that_a_channel_has_long_rested_at_is_no_fault():
    columns = {"standby": np.zeros(3000), "b": sensors()["b"].tolist() * 2}
    for start in (600, 700):
        columns["standby"][start : start + 30] = np.random.default_rng(start).normal(90, 1, 30)
    columns["b"] = columns["b"][:3000]
    assert story(columns, checks=["stuck"])[1] == []
    columns["standby"][730:] = 90
    assert brief(story(columns, checks=["stuck"])[1], "check", "observed") == [(1010, "stuck", 90)]
