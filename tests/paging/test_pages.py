"""What is paged, when, and in what words."""

import pickle

import numpy as np
import polars as pl
import pytest

from streamcov import Pipeline, backtest
from streamcov.errors import UsageError
from streamcov.paging.messages import shared_pattern
from tests.paging.scripts import DAY, MODEL, MONDAY, brief, fleet, lasting


def pages(data, **settings):
    return backtest(data, **MODEL | settings).pages


def test_with_no_paging_there_are_no_pages():
    result = backtest(fleet({("a", 50): 5}), **MODEL)
    assert len(result.incidents) == 1 and result.pages.is_empty() and "pages" not in result.summary


def test_a_page_opens_and_closes_with_its_incident_and_has_its_date_severity_and_link():
    settings = {"min_severity": 2, "link": "https://example.org/{id}?s={stream}"}
    data = fleet({("a", 50): 1.5, ("b/&", 100): 4}, names=("a", "b/&"))
    result = backtest(data, **MODEL, **settings, timezone="Asia/Tokyo")
    assert brief(result.pages) == [(100, "open", "b/&"), (105, "closed", "b/&")]
    page, incident = result.pages.row(0, named=True), result.incidents.row(1, named=True)
    assert (page["incidents"], page["severity"]) == ([incident["id"]], incident["severity"])
    assert page["link"] == f"https://example.org/{page['id']}?s=b%2F%26"
    assert page["text"].startswith("2025-03-03 10:40 JST, severity 4. b/&: v was 4,")
    assert page["text"].endswith(page["link"])


def test_a_wide_outage_is_one_page_that_names_the_worst_and_what_they_share():
    names = [f"{zone}/db{n}" for zone in ("eu-west", "us-east") for n in range(20)]
    faults = {(name, 100 + n % 3): 20 + n for n, name in enumerate(names[:20])}
    opened, closed = pages(fleet(faults, names), budget="2/7d").to_dicts()
    assert sorted(opened["streams"]) == sorted(names[:20]) and len(opened["incidents"]) == 20
    assert "20 streams have incidents, all named like eu-west/db*" in opened["text"]
    assert "The worst are eu-west/db19 (39), eu-west/db18 (38), eu-west/db17" in opened["text"]
    assert "All 20 streams have recovered" in closed["text"]


@pytest.mark.parametrize(
    ("names", "shared"),
    [
        (["pump1/flow", "pump22/flow"], ("pump*/flow", 2)),
        ([*(f"db-{n}" for n in range(9)), "web"], ("db-*", 9)),
        (["XOM", "CVX"], None),
    ],
)
def test_what_names_share(names, shared):
    assert shared_pattern(names) == shared


def test_an_outage_that_spreads_past_the_wait_widens_its_page():
    faults = {**lasting("a", 100, *[20] * 9), ("b", 102): 20, ("c", 104): 20}
    assert [each[1:] for each in brief(pages(fleet(faults), group_wait="2m"))] == [
        ("open", "a", "b"),
        ("escalated", "a", "b", "c"),
        ("closed", "a", "b", "c"),
    ]


def test_a_rolling_outage_is_one_page_that_can_still_get_worse():
    names = [f"s{n}" for n in range(24)]
    faults = {(name, minute): 20 for n, name in enumerate(names) for minute in range(50 + n, 150)}
    found = pages(fleet(faults | {("s0", 120): 900}, names), budget="2/7d")
    assert found["id"].n_unique() == 1 and "s0: v was 900" in found["text"][-2]
    assert found["reason"].to_list() == ["critical", *["wider"] * 3, "worse", "recovered"]
    assert found["streams"].list.len().to_list() == [3, 6, 12, 24, 24, 24]


def test_a_relapse_escalates_a_page_that_is_still_open_unless_it_is_slight():
    faults = {("a", 50): 20, ("a", 70): 1.5, ("a", 90): 12}
    found = pages(fleet(faults), budget="2/7d", group_wait="0s", close_after=50)
    assert [each[:2] for each in brief(found)] == [(50, "open"), (90, "escalated"), (140, "closed")]
    assert "and again. a: v was 12" in found["text"][1] and "v was 20" in found["text"][2]


def test_a_budget_that_critical_faults_have_filled_says_so(caplog):
    pages(daily_faults([50] * 9), budget="2/7d")
    assert "have filled the budget's history" in caplog.text


def test_a_page_escalates_at_three_times_the_severity_and_at_most_three_times():
    found = pages(fleet(lasting("a", 100, 2, 5, 7, 8, 22, 70, 300, 5000)), min_severity=1)
    states = [(100, "open"), (102, "escalated"), (104, "escalated"), (105, "escalated")]
    assert [each[:2] for each in brief(found)] == [*states, (112, "closed")]
    assert "v was 70," in found["text"][3] and found["id"].n_unique() == 1


def test_an_incident_that_was_too_slight_is_paged_when_it_gets_worse():
    found = pages(fleet(lasting("a", 100, 1.5, 0, 0, 30)), min_severity=2)
    assert brief(found)[0] == (103, "open", "a") and "v was 30," in found["text"][0]


def test_page_after_lets_a_blip_pass_unless_it_is_critical():
    faults = {("a", 50): 5, ("b", 80): 50, **lasting("c", 120, *[5] * 9)}
    opened = [each for each in brief(pages(fleet(faults), page_after="3m")) if each[1] == "open"]
    assert opened == [(80, "open", "b"), (123, "open", "c")]


def test_a_young_budget_pages_only_what_is_critical_and_says_so(caplog):
    found = pages(fleet({("a", 50): 9, ("b", 100): 11}), budget="2/7d")
    assert found["reason"].to_list() == ["critical", "recovered"] and "too young" in caplog.text


def test_a_waiting_page_goes_out_when_the_input_ends():
    assert brief(pages(fleet({("a", 199): 20}), group_wait="1h")) == [(199, "open", "a")]


@pytest.mark.parametrize("wrong", [-3e8, -3000, 3000, 4e9])
@pytest.mark.parametrize("row", [0, 1, 301])
def test_one_wrong_time_moves_nothing(wrong, row):
    data, settings = fleet({("a", 100): 20, ("c", 104): 20}), {"group_wait": "10m"}
    spoilt = data.with_columns(t=pl.col("t") + wrong * (pl.int_range(pl.len()) == row))
    found = pages(spoilt, **settings, silent_after="5m")
    assert (
        brief(found)
        == brief(pages(data, **settings))
        == [(111, "open", "a", "c"), (111, "closed", "a", "c")]
    )


def test_a_clock_that_is_set_back_for_good_is_followed(caplog):
    data = fleet({("a", 400): 20}, minutes=500)
    data = data.with_columns(t=pl.col("t") - 30 * DAY * (pl.int_range(pl.len()) >= 300))
    assert pages(data, group_wait="10m")["row"][0] == 3 * 411 and "gone far back" in caplog.text


def test_silences_are_found_by_the_records_time_and_share_a_page():
    gone = {"a": range(100, 150), "b": range(101, 150), "c": range(60, 63)}
    found = pages(fleet({}, gone=gone), group_wait="2m", silent_after="5m")
    assert brief(found) == [(107, "open", "a", "b"), (150, "closed", "a", "b")]
    assert "01:44 UTC" in found["text"][0] and "2 streams are silent: a, b." in found["text"][0]


def test_a_gap_in_the_whole_feed_is_a_silence_unless_it_is_a_pause():
    data = fleet({}, gone=dict.fromkeys("abc", range(100, 160)))
    assert pages(data, group_wait="2m", silent_after="5m")["reason"].to_list() == [
        "silent",
        "recovered",
    ]
    assert pages(data, group_wait="2m", silent_after="5m", pause="Mon 01:40-02:40").is_empty()


def test_streams_that_cannot_see_share_a_page():
    faults = {(name, minute): np.nan for name in "ab" for minute in range(100, 140)}
    opened, closed = pages(fleet(faults, minutes=250), budget="2/7d").to_dicts()
    assert opened["reason"] == "deaf" and "2 streams cannot alert: a, b." in opened["text"]
    assert closed["reason"] == "recovered"


def test_a_pause_holds_a_page_back_until_it_ends():
    data = fleet(lasting("a", 98, *[20] * 60) | {("b", 90): 20})
    found = brief(pages(data, group_wait="15m", pause="Mon 01:40-02:20"))
    assert found[0] == (141, "open", "a")  # b's incident was over by then


def daily_faults(sizes):
    """One stream, read each hour, with a fault of each size a day apart."""
    values = np.arange(24 * (len(sizes) + 2)) % 3 - 1.0
    values[36 + 24 * np.arange(len(sizes))] = sizes
    return pl.DataFrame({"t": MONDAY + 3600 * np.arange(len(values)), "k": "a", "v": values})


def test_labelled_faults_do_not_raise_the_bar_and_the_trade_counts_them():
    data = daily_faults([2] * 10 + [9] * 10 + [5, 1.5]).with_columns(
        real=pl.col("v").is_in([5.0, 9.0])
    )
    assert 5.0 not in pages(data, budget="2/7d")["severity"].round(6)
    result = backtest(data, **MODEL, budget="2/7d", labels="real")
    opened = result.pages.filter(state="open")["severity"].round(6).to_list()
    assert opened[-11:] == [9] * 10 + [5]
    budgets = {each["budget"]: each for each in result.summary["budgets"]}
    assert [*budgets] == ["0.5/7d", "1/7d", "2/7d", "4/7d", "10/7d"]
    own, weeks = budgets["2/7d"], (len(data) - 22) / 168
    assert (own["pages"], own["faults_paged"], own["faults_missed"]) == (len(opened), 11, 0)
    assert own["false_pages_a_week"] == pytest.approx((len(opened) - 11) / weeks, rel=0.01)
    assert budgets["0.5/7d"]["faults_missed"] > 0


def test_a_pandas_frame_gets_pages_with_its_own_times():
    data = fleet({("a", 50): 5}).with_columns(t=pl.from_epoch(pl.col("t").cast(int))).to_pandas()
    (opened, _) = pages(data, min_severity=2).itertuples()
    assert opened.time == data["t"][150] and [*opened.streams] == ["a"]


def test_a_backtest_with_pages_can_be_pickled():
    result = backtest(fleet({("a", 50): 50}), **MODEL, budget="2/7d")
    assert pickle.loads(pickle.dumps(result)).pages.equals(result.pages)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"budget": "two"}, "pages over a duration"),
        ({"budget": "0/7d"}, "pages over a duration"),
        ({"min_severity": 0.5}, "1 or more"),
        ({"page_after": "soon"}, "must be a duration"),
        ({"link": "not a url"}, "must be a URL"),
        ({"link": "https://example.org/{service}"}, "only {stream} and {id}"),
        ({"budget": "2/7d", "time": None}, "budget: that needs each row's time"),
        ({"silent_after": "5m"}, "except with paging"),
    ],
)
def test_wrong_settings_are_refused(settings, words):
    with pytest.raises(UsageError, match=words):
        Pipeline(**MODEL | settings).update({"k": "a", "v": 1})


def test_times_that_cannot_be_read_hold_no_page_back(caplog):
    data = fleet({("a", 50): 20}).with_columns(t=pl.format("shift {}", pl.int_range(pl.len())))
    assert pages(data, group_wait="5m")["row"][0] == 150 and "times cannot be read" in caplog.text


@pytest.mark.parametrize(
    ("after", "states"),
    [(300, ["open"]), (2000, ["open", "escalated"]), (20, ["open", "escalated"])],
)
def test_a_return_to_the_earlier_level_is_no_escalation_but_another_jump_is(after, states):
    """The prediction follows the fault, so that its end alerts again after many quiet rows."""
    rng = np.random.default_rng(0)
    levels = np.r_[np.full(8000, 300), np.full(45, 700), np.full(30, after), np.full(200, 300)]
    values = levels + rng.normal(0, 25, len(levels))
    frame = pl.DataFrame({"t": MONDAY + 60 * np.arange(len(values)), "v": values})
    result = backtest(frame, preset="metrics", checks=["surprise"], time="t", min_severity=1.5)
    told = result.pages.filter(pl.col("state") != "closed", pl.col("row").is_between(8000, 8070))
    assert told["state"].to_list() == states
    assert (result.verdicts["status"][8030:8045] == "ok").all()
    assert result.verdicts["severity"][8045] > 1.5


@pytest.mark.parametrize(("budget", "is_young"), [("2/7d", True), ("20/d", False)])
def test_a_backtest_is_doubted_only_if_its_budget_never_earned_a_page(budget, is_young):
    page = backtest(fleet({}), **MODEL, budget=budget)._repr_html_()
    assert ("Doubtful" in page, "too young" in page) == (is_young, is_young)
