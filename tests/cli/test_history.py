"""`history`: the past is learnt quietly and once, and what still holds at its end is told."""

import numpy as np
import polars as pl
import pytest

from streamcov import backtest
from tests.cli.feeds.runs import log_of
from tests.driver import events_in, of_state
from tests.processes import ANY_PORT, announced, eventually, pusher, streamcov
from tests.receivers import Receiver

START, HOUR = 1_750_032_000, 3600
MODEL = {"time": "t", "key": "k", "window": 99, "checks": "value", "margin": 1, "close_after": 5}
FLAGS = [word for name, value in MODEL.items() for word in (f"--{name.replace('_', '-')}", value)]


def hours(start, stop, *faults):
    """Two streams, a record an hour. A fault is a stream, an hour, and a rise."""
    values = np.random.default_rng(0).uniform(10, 11, (2000, 2))
    for stream, hour, rise in faults:
        values[hour, "ab".index(stream)] += rise
    times = START + HOUR * np.arange(2000).repeat(2)
    frame = pl.DataFrame({"t": times, "k": ["a", "b"] * 2000, "v": values.ravel()})
    return frame[2 * start : 2 * stop]


@pytest.fixture
def run(tmp_path):
    """Runs over a file after a history, and returns the events that it added to the store."""

    def run(history, live, *flags):
        store = tmp_path / "s.db"
        before = len(events_in(store)) if store.exists() else 0
        history.write_csv(tmp_path / "past.csv")
        more = "--history", tmp_path / "past.csv", "--store", store, "--publish", ANY_PORT
        result = streamcov("run", "-", *FLAGS, *more, *flags, input=live.write_csv())
        assert result.returncode == 0, result.stderr
        return events_in(store)[before:]

    return run


def told(events, kind):
    return [(e["stream"], e["state"]) for e in events if e["kind"] == kind]


@pytest.mark.parametrize("flags", [[], ["--separately"], ["--every", "2h"]], ids=str)
def test_the_past_is_quiet_the_first_live_record_is_judged_and_an_overlap_counts_once(run, flags):
    faults = ("a", 300, 30), ("b", 400, 30), ("a", 600, 50)
    events = run(hours(0, 600, *faults), hours(550, 700, *faults), "--verdicts", *flags)
    extra = {"separately": "--separately" in flags, "every": "2h" if "2h" in flags else None}
    whole = backtest(hours(0, 700, *faults), **MODEL | extra | {"checks": ["value"]}).verdicts
    verdicts = [event for event in events if event["kind"] == "verdict"]
    assert len(verdicts) == (102 if extra["every"] else 200)  # with the spans that were open
    assert [e["severity"] for e in verdicts] == whole["severity"][-len(verdicts) :].to_list()
    assert [state for _, state in told(events, "incident")] == ["open", "closed"]
    assert sum(event["kind"] == "alert" for event in events) == 1


def test_an_incident_that_is_still_open_is_told_with_its_time(run):
    events = run(hours(0, 600, ("a", 300, 30), ("b", 598, 30)), hours(600, 620))
    opened, closed = (event for event in events if event["kind"] == "incident")
    assert (opened["stream"], opened["id"], closed["state"]) == ("b", closed["id"], "closed")
    assert "It opened at 2025-07-10T22:00:00+00:00." in opened["text"]


@pytest.mark.parametrize("paging", [[], ["--min-severity", 2]], ids=str)
def test_a_store_that_resumes_fills_only_the_gap_and_closes_what_it_had_told(run, paging):
    kind, faults = "page" if paging else "incident", [("a", 648, 30), ("b", 700, 30)]
    first = run(hours(0, 600), hours(600, 650, *faults), *paging)
    second = run(hours(0, 800, *faults, ("b", 799, 900)), hours(790, 802), *paging)
    assert told(first, kind) == [("a", "open")]
    assert told(second, kind) == [("a", "closed"), ("b", "open")]
    assert [event["rows"] for event in second if event["kind"] == "frequency"][-2:] == [802, 802]
    third = run(hours(0, 800, *faults), hours(802, 803), "--verdicts", *paging)
    assert len({e["row"] for e in [*second, *third] if e["kind"] == "verdict"}) == 2
    assert [event["rows"] for event in third if event["kind"] == "frequency"][-2:] == [803, 803]


def test_the_budget_is_learnt_too(run):
    faults = [("a", hour, 3 + hour % 7 / 10) for hour in range(200, 1200, 110)]
    faults += ("b", 1210, 2.0), ("b", 1330, 9)
    events = run(hours(0, 1200, *faults), hours(1200, 1400, *faults), "--budget", "1/7d")
    whole = backtest(hours(0, 1400, *faults), **MODEL | {"checks": ["value"]}, budget="1/7d").pages
    pages = [event for event in events if event["kind"] == "page"]
    assert [page["id"] for page in pages] == whole.filter(pl.col("row") >= 2400)["id"].to_list()
    assert [page["reason"] for page in pages] == ["budget", "recovered"] * 2


def test_a_page_that_is_still_open_has_only_the_incidents_that_last(run):
    faults = [("a", 590, 40), *(("b", hour, 30 * 2 ** (hour - 590)) for hour in range(590, 600))]
    events = run(hours(0, 600, *faults), hours(0, 0), "--group-wait", "10m")
    (page,) = (event for event in events if event["kind"] == "page")
    assert (page["state"], page["streams"]) == ("open", ["b"])


@pytest.mark.parametrize("live", [["a"], ["a", "b"]])
def test_neither_an_ended_stream_nor_the_gap_before_the_source_is_news(run, live):
    is_live = pl.col("k").is_in(live)
    past = hours(0, 600, ("b", 299, 30)).filter(is_live | (pl.col("t") < START + 300 * HOUR))
    flags = "--silent-after", "3h", "--min-severity", 2
    events = run(past, hours(700, 720).filter(is_live), *flags)
    assert told(events, "page") == told(events, "incident") == []


def test_one_wrong_time_at_the_end_of_the_past_hides_no_live_record(run):
    past = pl.concat([hours(0, 600), hours(600, 601)[:1].with_columns(t=pl.col("t") * 2)])
    events = run(past, hours(601, 610), "--verdicts")
    assert sum(event["kind"] == "verdict" for event in events) == 18


def test_an_overlap_is_still_known_after_a_kill_and_nobody_is_notified(start, sockets, tmp_path):
    hours(0, 600, ("a", 300, 30)).write_parquet(past := tmp_path / "past.parquet")
    store = tmp_path / "s.db"
    with Receiver() as hook:
        flags = "--history", past, "--store", store, "--publish", ANY_PORT, "--notify", hook.url
        for live in (hours(500, 550), hours(550, 601)):
            process = start("run", f"pull+{ANY_PORT}", *FLAGS, *flags, "--verdicts")
            pusher(sockets, announced(process, "receiving on")).send_json(live.to_dicts())
            announced(process, "are not judged again")
            if len(live) == 100:
                process.kill()
                process.wait()
        eventually(lambda: events_in(store, "verdict/"))
        log_of(process)
    assert [event["time"] for event in events_in(store, "verdict/")] == [START + 600 * HOUR] * 2
    assert hook.events == [] and len(of_state(events_in(store), "ready")) == 2


def test_a_file_resumes_at_its_own_place_after_a_history(tmp_path):
    hours(0, 300).write_csv(tmp_path / "past.csv")
    flags = "--history", "past.csv", "--store", "s.db", "--publish", ANY_PORT, "--verdicts"
    for stop in (350, 400):
        hours(300, stop).write_csv(tmp_path / "now.csv")
        assert streamcov("run", "now.csv", *FLAGS, *flags, cwd=tmp_path).returncode == 0
    assert [e["row"] for e in events_in(tmp_path / "s.db", "verdict/")] == [*range(600, 800)]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run now.csv --history none.csv", "cannot read none.csv"),
        ("run now.csv --history 14d", "only for Prometheus"),
        (
            "run now.csv --history other.csv --key k --time t",
            "history: targets: there is no column 'v'",
        ),
        ("run - --history now.csv --preset metrics", "history: season needs each row's time"),
        ("backtest now.csv --history now.csv", "it is for streamcov run"),
    ],
)
def test_a_wrong_history_is_refused(command, words, tmp_path):
    hours(0, 10).write_csv(tmp_path / "now.csv")
    hours(0, 10).rename({"v": "w"}).write_csv(tmp_path / "other.csv")
    more = ["--publish", ANY_PORT] * command.startswith("run")
    result = streamcov(*command.split(), *more, cwd=tmp_path, input="")
    assert result.returncode == 2 and words in result.stderr
