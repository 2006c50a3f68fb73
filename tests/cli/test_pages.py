"""Pages and incidents on the command line."""

import json

import polars as pl
import pytest

from streamcov import backtest
from tests.cli.test_alertmanager import FLAGS, MODEL
from tests.paging import scripts
from tests.processes import ANY_PORT, announced, eventually, pusher, stored, streamcov
from tests.receivers import Receiver

DATA = scripts.fleet({("=a", 50): 20, ("b", 51): 30, ("b", 150): 2}, names=("=a", "b"))


@pytest.fixture
def file(tmp_path):
    dated = DATA.with_columns(t=pl.from_epoch(pl.col("t").cast(int)).dt.to_string("%F %R"))
    dated.write_csv(tmp_path / "f.csv")
    return tmp_path / "f.csv"


def test_a_backtest_prints_its_pages_and_the_trade(file):
    lines = streamcov("backtest", file, *MODEL.split(), "--budget", "2/7d").stdout.splitlines()
    assert lines[0].startswith("page  2025-03-03 00:50 UTC, severity 30. 2 streams have incidents")
    assert lines[1] == "incidents: 3; pages: 1; escalations: 0"
    top = next(at for at, line in enumerate(lines) if line.startswith("budget"))
    assert lines[top].split() == ["budget", "0.5/7d", "1/7d", "2/7d", "4/7d", "10/7d"]
    assert lines[top + 2].split() == ["pages", *"11111"]
    assert "before the budget has earned a page" in " ".join(lines[top:])


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
@pytest.mark.parametrize("count", [3, 0])
def test_a_backtest_writes_its_incidents(file, suffix, count):
    out, more = file.with_name(f"incidents.{suffix}"), ["--min-change", 99] * (not count)
    assert streamcov("backtest", file, *MODEL.split(), *more, "--incidents", out).returncode == 0
    if suffix == "jsonl":
        found = [*map(json.loads, out.read_text().splitlines())]
    else:
        found = getattr(pl, f"read_{suffix}")(out).to_dicts()
    expected = backtest(file, **scripts.MODEL).incidents[:count]
    assert [each["text"] for each in found] == expected["text"].to_list()
    assert not count or found[0]["stream"] == "'" * (suffix == "csv") + "=a"


def test_events_are_chosen_by_their_records_time(file):
    store = file.with_name("s.db")
    streamcov("run", file, *FLAGS, "--store", store)

    def times(*flags):
        result = streamcov("events", store, "--topic", "incident/", *flags)
        return [json.loads(line)["time"][11:] for line in result.stdout.splitlines()]

    assert times("--since", "2025-03-03 00:51", "--until", "2025-03-03T02:30") == [
        *("00:51", "00:55", "00:56", "02:30")
    ]
    assert times("--since", "2h") == [] and len(times("--until", "2h")) == 6
    assert "must be a time" in streamcov("events", store, "--since", "lately").stderr


def test_a_person_gets_only_the_page_and_answers_it(start, sockets, tmp_path):
    with Receiver() as receiver:
        flags = "--group-wait", "2m", "--control", ANY_PORT, "--store", tmp_path / "s.db"
        run = start("run", f"pull+{ANY_PORT}", *FLAGS, *flags, "--notify", receiver.url)
        control = announced(run, "taking commands on")
        pusher(sockets, announced(run, "receiving on")).send_json(DATA[:108].to_dicts())
        eventually(lambda: receiver.posts)
        (page,) = receiver.posts
        for action in ("ack", "real"):
            done = streamcov("control", control, action, page["page_id"], "--note", "a leak")
            assert done.returncode == 0 and "=a" in done.stdout
    actions = [event for event in stored(tmp_path / "s.db", "status/") if event.get("action")]
    assert [(each["state"], each["note"]) for each in actions] == [
        ("acknowledged", "a leak"),
        ("real", "a leak"),
    ]
    assert page["streams"] == ["b", "=a"] and all(each["by"] and each["at"] for each in actions)
