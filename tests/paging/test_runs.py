"""Paging in a run and in a `Pipeline`: the same pages across kills, and an operator's answers."""

import numpy as np
import polars as pl
import pytest

from streamcov import Pipeline, backtest
from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.transport.commands import Command
from tests.driver import Driver, events_in, of_state, resumed
from tests.paging.scripts import MODEL, MONDAY, brief, fleet, lasting
from tests.paging.test_pages import daily_faults

BUSY = MODEL | {"budget": "1/30m", "critical": 30.0, "silent_after": "4m", "page_after": "1m"}
BUSY |= {"checks": ["value", "stuck", "missing"], "pause": "Mon 05:00-05:20"}
FIELDS = "row", "id", "state", "reason", "streams", "incidents", "severity", "text"


def busy_fleet():
    rng, names = np.random.default_rng(0), [f"s{n}" for n in range(5)]
    faults = {}
    for _ in range(90):
        sizes = 1 + rng.pareto(1, rng.integers(1, 5))
        faults |= lasting(str(rng.choice(names)), int(rng.integers(30, 600)), *sizes)
    faults |= lasting("s1", 400, *[0] * 60)
    return fleet(faults, names, 600, {"s2": range(200, 230), "s3": range(295, 340)})


def told(messages):
    return [[m[name] for name in FIELDS] for m in messages if m.get("kind", "page") == "page"]


@pytest.mark.parametrize("more", [{}, {"every": "2m", "aggregate": "max"}])
def test_a_backtest_a_pipeline_and_a_killed_run_give_the_same_pages(more, tmp_path):
    data, settings = busy_fleet(), BUSY | more
    expected = told(backtest(data, **settings).pages.to_dicts())
    assert {"budget", "critical", "silent", "worse", "recovered"} <= {each[3] for each in expected}
    pipeline, found, records = Pipeline(**settings), [], data.to_dicts()
    for row, record in enumerate(records):
        pipeline = pipeline if row % 97 else Pipeline.from_bytes(pipeline.to_bytes())
        found += pipeline.update(record).events
    before_the_end = told(found)
    assert before_the_end + told(pipeline.flush().events) == expected
    for start in range(0, len(records), 131):
        with resumed(tmp_path / "s.db", **settings) as driver:
            driver.send(records[start : start + 7])
            driver.send(records[start + 7 : start + 131])
    assert told(events_in(tmp_path / "s.db")) == before_the_end


class Desk:
    """A run that is fed by the minute, and an operator."""

    def __init__(self, data, **settings):
        self.run, self._data, self._done = Driver(Settings.of(MODEL | settings)), data, 0

    def until(self, minute):
        stop = int((self._data["t"] <= MONDAY + 60 * minute).sum())
        self.run.send(self._data[self._done : stop].to_dicts())
        self._done = stop
        return brief(self.run.events)

    def act(self, action, name, **more):
        return self.run.loop.obey(Command(action, name, **more))

    def last(self, kind):
        return [event for event in self.run.events if event["kind"] == kind][-1]


def test_a_waiting_page_and_a_silence_go_out_by_the_wall_clock_when_the_feed_dies():
    desk = Desk(fleet({("a", 100): 20}), group_wait="2m", silent_after="5m")
    assert desk.until(100) == []
    for now, count in ((119, 0), (121, 1), (419, 1), (421, 2)):
        desk.run.send([], now)
        assert len(brief(desk.run.events)) == count
    assert desk.last("page")["streams"] == ["a", "b", "c"]


@pytest.mark.parametrize("what", ["page", "incident", "stream"])
def test_ack_stops_the_escalation_and_keeps_who_when_and_a_note(what):
    desk = Desk(fleet(lasting("a", 100, 2, 2, 90)), min_severity=1)
    desk.until(100)
    name = "a" if what == "stream" else desk.last(what)["id"]
    assert desk.act("ack", name, by="ada", note="on it") == ["a"]
    assert desk.until(199) == [(100, "open", "a"), (107, "closed", "a")]
    (event,) = of_state(desk.run.events, "acknowledged")
    assert (event["by"], event["note"], event["at"][:2]) == ("ada", "on it", "20")


def test_a_dismissed_page_still_escalates():
    desk = Desk(fleet(lasting("a", 100, 2, 2, 90)), min_severity=1)
    desk.until(100)
    desk.act("dismiss", desk.last("page")["id"])
    assert desk.until(103)[-1] == (102, "escalated", "a")


def test_a_stream_that_rode_along_on_an_acknowledged_page_gets_its_own():
    faults = lasting("a", 100, *[20] * 30) | lasting("b", 100, *[1.5] * 9, 50)
    desk = Desk(fleet(faults), budget="2/7d", group_wait="2m")
    desk.until(105)
    desk.act("ack", desk.last("page")["id"])
    assert desk.until(115) == [(103, "open", "a", "b"), (112, "open", "b"), (114, "closed", "b")]


@pytest.mark.parametrize("what", ["page", "incident", "stream"])
@pytest.mark.parametrize(
    ("answers", "is_paged"), [([], 0), (["real"], 1), (["real", "dismiss"], 0)]
)
def test_real_lowers_the_bar_and_dismiss_puts_it_back(answers, is_paged, what):
    desk = Desk(daily_faults([1.5] * 8 + [9, 5]), budget="1/7d")
    desk.until(60 * (36 + 24 * 8 + 10))
    assert desk.last("page")["state"] == "closed"
    for action in answers:
        desk.act(action, "a" if what == "stream" else desk.last(what)["id"])
    desk.until(10**6)
    assert (round(desk.last("page")["severity"]) == 5) == is_paged
    assert len(of_state(desk.run.events, "real", "dismissed")) == len(answers)


def test_an_unknown_id_is_refused():
    with pytest.raises(UsageError, match="no recent page or incident has that id"):
        Desk(fleet({}), min_severity=1).act("real", "0123456789abcdef")


def test_a_mute_holds_pages_back_and_what_is_over_by_its_end_is_not_told():
    desk = Desk(fleet(lasting("a", 100, *[20] * 40) | {("b", 100): 20}), min_severity=1)
    desk.until(90)
    desk.act("mute", "[ab]")
    assert desk.until(120) == []
    desk.act("unmute", "*")
    assert desk.until(199) == [(120, "open", "a"), (144, "closed", "a")]


def test_a_mute_holds_an_escalation_back_but_not_a_close():
    desk = Desk(fleet(lasting("a", 100, 2, 2, *[90] * 9)), min_severity=1)
    desk.until(100)
    for minute, action in ((100, "mute"), (105, "unmute"), (106, "mute")):
        desk.until(minute)
        desk.act(action, "a")
    assert desk.until(199) == [(100, "open", "a"), (105, "escalated", "a"), (115, "closed", "a")]
    assert "muted_until" not in desk.last("page")


@pytest.mark.parametrize("action", ["relearn", "forget"])
def test_a_page_that_an_operator_ends_claims_no_recovery(action):
    desk = Desk(fleet(lasting("a", 100, *[20] * 9)), min_severity=1, silent_after="5m")
    desk.until(102)
    desk.act(action, "a")
    assert (desk.last("page")["state"], desk.last("page")["reason"]) == ("closed", "ended")


def test_an_open_page_and_the_budgets_history_outlast_new_settings(tmp_path):
    data = daily_faults([1.5] * 8 + [9, 5])
    stop, settings = 36 + 24 * 8 + 2, MODEL | {"budget": "1/7d"}
    with resumed(tmp_path / "s.db", **settings) as driver:
        driver.send(data[:stop].to_dicts())
    changed = settings | {"close_after": 6, "reconfigure": True, "link": "https://example.org"}
    with resumed(tmp_path / "s.db", **changed) as driver:
        driver.send(data[stop:].to_dicts())
    *_, opened, closed = events_in(tmp_path / "s.db", "page/")
    assert (round(opened["severity"]), closed["id"], closed["reason"]) == (
        9,
        opened["id"],
        "recovered",
    )


def test_paging_that_is_turned_on_pages_what_is_open(tmp_path):
    records = fleet(lasting("a", 100, *[20] * 30)).filter(pl.col("t") < MONDAY + 6300).to_dicts()
    with resumed(tmp_path / "s.db", **MODEL) as driver:
        driver.send(records)
    for _ in range(2):
        with resumed(tmp_path / "s.db", **MODEL, min_severity=2):
            (page,) = events_in(tmp_path / "s.db", "page/")
    assert (page["state"], page["streams"], round(page["severity"])) == ("open", ["a"], 20)


def test_a_feed_that_returns_after_a_restart_closes_its_page_and_opens_none(tmp_path):
    records = fleet({}, gone=dict.fromkeys("abc", range(100, 160))).to_dicts()
    settings = MODEL | {"group_wait": "1m", "silent_after": "5m"}
    with resumed(tmp_path / "s.db", **settings) as driver:
        driver.send(records[:300])
        driver.send([], 400)
        assert driver.loop.obey(Command("ack", "b")) == ["b"]
    with resumed(tmp_path / "s.db", **settings) as driver:
        driver.send(records[300:])
    assert [page["reason"] for page in events_in(tmp_path / "s.db", "page/")] == [
        "silent",
        "recovered",
    ]
