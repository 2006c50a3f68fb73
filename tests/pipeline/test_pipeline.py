"""Records to verdicts and events, against monitors fed by hand."""

import re
from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamcov import Committee, Monitor
from streamcov.config.settings import Settings
from streamcov.core.events import Kind
from streamcov.core.statuses import WARMUP
from streamcov.errors import RunError, UsageError
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.objects import Objects
from streamcov.records.reader import Reader
from tests import naive
from tests.driver import SMALL, of_state, process
from tests.processes import price_records


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize(
    ("transform", "formula"),
    [
        ("none", lambda prices: prices),
        ("diff", lambda prices: np.diff(prices, axis=0)),
        ("returns", lambda prices: np.diff(prices, axis=0) / prices[:-1]),
        ("log_returns", lambda prices: np.diff(np.log(prices), axis=0)),
    ],
)
def test_the_transform_and_lags_make_the_expected_design(transform, formula, lags):
    records = price_records(200)
    values = formula(np.array([[record["bid"], record["ask"]] for record in records]))
    X = [[values[i, 1], *values[i - lags : i, 0]] for i in range(lags, len(values))]
    expected = Monitor(rule="qtilde", **SMALL).update_many(X, values[lags:, 0])
    _, thresholds, statuses, _ = process(
        records, features=["ask"], transform=transform, lags=lags, rule="qtilde"
    )
    assert_allclose(thresholds[-len(X) :], expected.threshold, rtol=1e-8)
    assert list(statuses) == ["warmup"] * (200 - len(X)) + list(expected.status)


def test_each_key_is_judged_as_if_it_were_alone():
    records = price_records(600, keys=["007", "7", "a/b"])
    pipeline, thresholds, *_ = process(records, key="symbol", transform="returns", lags=1)
    assert list(pipeline.summaries()) == ["007", "7", "a/b"]
    for first, key in enumerate(pipeline.summaries()):
        alone, expected, *_ = process(
            records[first::3], targets=["bid", "ask"], transform="returns", lags=1
        )
        assert_array_equal(thresholds[first::3], expected)
        assert pipeline.summaries()[key] == alone.summaries()["default"]


@pytest.mark.parametrize("seed", range(5))
def test_any_cutting_gives_the_same_verdicts_and_events(seed):
    rng = np.random.default_rng(seed)
    records = price_records(700, keys=["a", "b"], seed=seed)
    for row in rng.choice(700, 15):
        records[row][rng.choice(["bid", "symbol"])] = None
    settings = {"key": "symbol", "time": "t", "targets": ["bid"], "features": ["ask"], "lags": 1}
    settings |= {"transform": "log_returns", "verdicts": True, "frequency_every": 7}
    settings |= {"scale": "auto", "open_after": "2/9", "close_after": 4}
    settings |= {"group_wait": "5s"}
    _, *whole = process(records, **settings)
    assert {event["kind"] for event in whole[2]} == set(get_args(Kind))
    for cuts in (range(700), sorted(rng.integers(700, size=30).tolist())):
        _, *cut = process(records, cuts, **settings)
        assert cut[0].tobytes() == whole[0].tobytes()
        assert cut[2] == whole[2]


def test_frequencies_come_every_so_many_verdicts_with_that_rows_counts():
    _, _, statuses, events = process(price_records(200), transform="returns", frequency_every=40)
    frequencies = [event for event in events if event["kind"] == "frequency"]
    assert [(f["row"], f["judged"]) for f in frequencies] == [(89, 40), (129, 80), (169, 120)]
    for frequency in frequencies:
        assert frequency["alerts"] == sum(statuses[: frequency["row"] + 1] == "alert")


def test_an_alert_names_its_values_and_each_targets_share():
    records = [{"t": i, "a": i % 2, "b": 1} for i in range(50)] + [{"t": 50, "a": 3.5, "b": 5}]
    *_, (alert, _) = process(records, time="t", window=50)
    assert (alert["row"], alert["time"], alert["alpha"], alert["p_value"]) == (50, 50, 0.1, 1 / 51)
    assert alert["observed"] == {"a": 3.5, "b": 5}
    assert alert["predicted"] == pytest.approx({"a": 0.5, "b": 1})
    assert alert["shares"] == pytest.approx({"a": 9 / 25, "b": 16 / 25})


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"ask": 1}, "'bid' is missing"),
        ({"bid": "high", "ask": 1}, "'bid' is 'high', not a number"),
        ({"bid": True, "ask": 1}, "'bid' is True, not a number"),
        ({"bid": [1], "ask": 1}, "'bid' is a nested value, not a number"),
        ({"bid": 1, "ask": float("nan")}, "'ask' is missing"),
        ({"bid": 10**400, "ask": 1}, "beyond the largest usable size"),
        ({"bid": 0, "ask": 1}, "returns need positive values"),
        ("text", "not a JSON object"),
    ],
)
def test_a_bad_record_is_reported_and_leaves_no_trace(bad, cause):
    records, settings = price_records(120), {"transform": "returns", "lags": 1}
    _, expected, *_ = process(records, **settings)
    pipeline, thresholds, statuses, events = process(
        [*records[:70], bad, *records[70:]], **settings
    )
    assert_array_equal(np.delete(thresholds, 70), expected)
    assert (statuses[70], pipeline.summaries()["default"].skipped) == ("skipped", 1)
    (report,) = of_state(events, "skipped")
    assert report["row"] == 70 and cause in report["reason"]


def test_a_return_too_large_to_use_is_reported_too():
    *_, events = process([{"a": 1e-300}, {"a": 1e99}, {"a": 1e99}], transform="returns")
    assert [(event["row"], event["state"]) for event in events] == [(1, "skipped")]


def test_a_record_with_no_key_is_counted_under_default():
    pipeline, *_ = process([{"k": "a", "v": 1}, {"v": 2}, {"k": " ", "v": 3}], key="k")
    assert {name: s.skipped for name, s in pipeline.summaries().items()} == {"a": 0, "default": 2}


def test_fail_judges_the_rows_before_the_bad_one_and_then_stops():
    settings = Settings.of({"on_bad_record": "fail", "key": "k"})
    records = [{"k": k, "a": a} for k, a in zip("ppqr", [1, 2, "x", 3], strict=True)]
    pipeline = BatchPipeline(reader := Reader(settings))
    result = pipeline.process(reader.read(Objects(records, {})))
    assert (result.verdicts.status.tolist(), [*pipeline.summaries()]) == ([WARMUP] * 2, ["p"])
    assert isinstance(result.failure, RunError)
    assert str(result.failure).startswith("row 2: 'a' is 'x', not a number")


def test_default_targets_survive_a_stray_word_and_ignore_a_stray_number():
    records = [{"price": 1.5, "note": "fine", "rare": None, "on": True} for _ in range(10)]
    records[0] |= {"price": "n/q", "note": "12", "rare": "3"}
    assert Reader(Settings.of({})).read(Objects(records, {})).targets == ("price", "rare")


def test_a_stream_says_once_that_it_is_blind_and_once_that_it_sees_again():
    rng = np.random.default_rng(1)
    records = [{"x": x, "y": y} for x, y in rng.uniform(size=(300, 2)).tolist()]
    records[100]["x"] = 50
    pipeline, _, statuses, events = process(records, features=["x"], alpha=0.02)
    blind, seeing = of_state(events, "blind", "seeing")
    assert (blind["row"], seeing["row"]) == (101, 159)
    assert blind["remedy"] == "try rule qtilde, a longer window or fewer features"
    assert pipeline.summaries()["default"].blind == sum(statuses == "blind") == 49


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"features": ["x"]}, "features moved"), ({"targets": ["y"], "min_window": 5}, "5 rows")],
)
def test_blindness_is_put_down_to_its_own_cause(settings, reason):
    *_, events = process([{"x": i // 60, "y": i % 7} for i in range(61)], **settings)
    assert reason in of_state(events, "blind")[0]["reason"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"windw": 9}, "no setting 'windw'; did you mean 'window'?"),
        ({"targets": 3}, "targets must be a list"),
        ({"targets": ["a"], "features": ["a"]}, "named in targets and again in features"),
        ({"intercept": False}, "nothing to fit"),
        ({"silent_after": 0}, "silent_after must be a positive number of seconds"),
        ({"lags": -1}, "lags must be from 0"),
        ({"rate": 0}, "rate must be a positive number"),
        ({"frequency_every": 0}, "frequency_every must be at least 1"),
        ({"wait_for_subscribers": -1}, "wait_for_subscribers must be zero or more"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        Settings.of(settings)


@pytest.mark.parametrize("own", [{"confidence": 0.8}, {"members": 2}])
def test_either_setting_of_a_committee_turns_it_on(own):
    records = price_records(600)
    pipeline, thresholds, statuses, _ = process(records, [7, 300], transform="diff", **own)
    committee = Committee(**SMALL, **own)
    expected = committee.update_many(None, np.diff([[r["bid"], r["ask"]] for r in records], axis=0))
    assert_array_equal(thresholds[1:], expected.threshold)
    assert_array_equal(statuses[1:], expected.status)
    assert [*pipeline.summaries()["default"].frequencies] == committee.frequencies()


def test_a_growing_committee_says_why_it_is_blind():
    *_, events = process(price_records(200), transform="diff", members=2, min_window=20)
    (blind,) = of_state(events, "blind")
    assert blind["reason"].startswith("20 rows are too few")


def test_a_projection_replaces_the_features_however_the_records_are_cut():
    values = np.random.default_rng(0).normal(size=(200, 10))
    records = [dict(zip("yabcdefghi", row, strict=True)) for row in values.tolist()]
    weights = np.random.default_rng(1).normal(size=(2, 9))
    model = {"features": list("abcdefghi"), "projection": weights, "lags": 1, "rule": "qtilde"}
    whole, cut = (process(records, cuts, **model)[1] for cuts in ([], range(1, 200)))
    X = np.c_[values[1:, 1:] @ weights.T, values[:-1, 0]]
    assert_allclose(
        whole[1:], Monitor(**SMALL, rule="qtilde").update_many(X, values[1:, 0]).threshold
    )
    assert_array_equal(whole, cut)


@pytest.mark.parametrize("projection", [[[1, 2]], [[np.nan]], [[]], [1]])
def test_a_projection_must_match_the_features(projection):
    with pytest.raises(UsageError, match="projection"):
        Settings.of({"features": ["a"], "projection": projection})


@pytest.mark.parametrize(("lags", "offsets"), [(0, [24]), (2, [1, 2, 24]), (24, range(1, 25))])
def test_a_season_adds_one_lag(lags, offsets):
    y = np.sin(np.arange(400) * np.pi / 12) + np.random.default_rng(0).normal(size=400) / 9
    settings = {"window": 199, "rule": "qtilde"}
    records = [{"y": value} for value in y.tolist()]
    _, thresholds, *_ = process(records, [1, 20, 30], season=24, lags=lags, **settings)
    X = np.column_stack([y[24 - offset : -offset] for offset in offsets])
    assert_array_equal(
        thresholds[24:], Monitor(alpha=0.1, **settings).update_many(X, y[24:]).threshold
    )


@pytest.mark.parametrize("intercept", [True, False])
def test_own_lags_fit_each_target_alone_and_add_up_their_modified_costs(intercept):
    values = np.random.default_rng(0).uniform(size=(140, 3)) + np.array([0, 5, 0])
    records = [dict(zip("abx", row, strict=True)) for row in values.tolist()]
    model = {"features": ["x"], "lags": 1, "season": 3, "own_lags": True, "scale": [1, 10]}
    _, thresholds, *_ = process(records, [2, 50], window=99, intercept=intercept, **model)
    modified = 0
    for y in (values[:, :2] / [1, 10]).T:
        X = np.c_[np.ones((137, intercept * 1)), values[3:, 2], y[2:-1], y[:-3]]
        modified += naive.modified_costs(X[-100:-1, None], y[-100:-1, None], "qbar")[1]
    assert thresholds[-1] == pytest.approx(naive.threshold(np.sort(modified), 0.1))
    assert np.isfinite(thresholds[-1])


def test_own_lags_let_many_sensors_see_where_shared_lags_are_blind():
    values = np.random.default_rng(0).uniform(size=(110, 20)).tolist()
    records = [{f"s{j}": value for j, value in enumerate(row)} for row in values]
    settings = {"lags": 1, "window": 99, "frozen": True}
    assert set(process(records, **settings)[2][100:]) == {"blind"}
    assert "blind" not in process(records, own_lags=True, **settings)[2]
    with pytest.raises(UsageError, match="ridge is not defined with own_lags"):
        process(records, own_lags=True, ridge=1, **settings)


@pytest.mark.parametrize("cuts", [[], [3, 301, 303, 330]])
def test_bad_records_do_not_put_a_season_out_of_step(cuts):
    y = 10.0 * (np.arange(500) % 24 < 12) + np.random.default_rng(0).uniform(size=500)
    y[400] += 3
    records = [{"y": None if 300 <= row < 305 else value} for row, value in enumerate(y.tolist())]
    _, thresholds, statuses, events = process(records, cuts, season=24, window=199, alpha=0.01)
    assert np.flatnonzero(statuses == "skipped").tolist() == [*range(300, 305), *range(324, 329)]
    assert statuses[400] == "alert" and np.nanmax(thresholds[:420]) < 1.5
    assert of_state(events, "skipped")[0]["reason"] == "'y' is missing"
