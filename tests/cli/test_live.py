"""Real sockets between real processes."""

import json
import signal
import time
from collections import defaultdict

import pytest
import zmq

from tests.cli.flags import MODEL, PUBLISH
from tests.processes import (
    ANY_PORT,
    announced,
    as_csv,
    as_json_lines,
    price_records,
    receive,
    receive_until,
    streamcov,
    strict_json,
    subscriber,
    summary,
)

FIELDS = ("row", "time", "stream", "cost", "threshold", "p_value")


@pytest.fixture
def prices(tmp_path):
    (tmp_path / "prices.csv").write_text(as_csv(price_records(600, keys=["AA", "007", "a/b%"])))
    return tmp_path / "prices.csv"


def assert_same_as_backtest(messages, path, flags, tmp_path):
    summaries = summary(path, *flags, "--out", tmp_path / "out.jsonl")
    rows = map(strict_json, (tmp_path / "out.jsonl").read_text().splitlines())
    expected = [[row[name] for name in FIELDS] for row in rows if row["status"] == "alert"]
    alerts = [[m[name] for name in FIELDS] for m in messages if m["kind"] == "alert"]
    assert alerts == expected != []
    last = {message["stream"]: message for message in messages if message["kind"] == "frequency"}
    for stream, counts in summaries.items():
        assert counts.items() <= last[stream].items()


def test_run_delivers_exactly_the_backtests_alerts(start, sockets, prices, tmp_path):
    run = start("run", prices, *MODEL, *PUBLISH)
    messages = receive_until(subscriber(sockets, announced(run, "publishing on")), state="stopped")
    assert run.wait() == 0
    assert_same_as_backtest(messages, prices, MODEL, tmp_path)
    assert messages[0]["state"] == "ready"
    sequences = defaultdict(list)
    for message in messages:
        assert {"v", "kind", "stream", "seq", "row", "time"} <= set(message)
        sequences[message["topic"]].append(message["seq"])
    assert {"alert/AA/", "alert/007/", "alert/a%2Fb%25/"} <= set(sequences)
    assert all(seen == list(range(1, len(seen) + 1)) for seen in sequences.values())


def test_run_delivers_the_papers_alerts(start, sockets, shared, tmp_path):
    path, flags = (
        shared / "data/aerospace.csv",
        ["--transform", "returns", "--window", "19", "--alpha", "0.2"],
    )
    run = start("run", path, *flags, *PUBLISH)
    messages = receive_until(subscriber(sockets, announced(run, "publishing on")), state="stopped")
    assert_same_as_backtest(messages, path, flags, tmp_path)


def test_a_slow_subscriber_gets_everything_before_the_run_exits(start, sockets, tmp_path):
    (tmp_path / "long.csv").write_text(as_csv(price_records(30_000)))
    run = start("run", tmp_path / "long.csv", *MODEL, *PUBLISH, "--verdicts")
    socket = subscriber(sockets, announced(run, "publishing on"), "verdict/", "status/")
    time.sleep(3)
    verdicts = [m for m in receive_until(socket, state="stopped") if m["kind"] == "verdict"]
    assert [verdict["row"] for verdict in verdicts] == list(range(30_000))
    assert (verdicts[0]["status"], verdicts[0]["cost"]) == ("warmup", None)


def test_subscribers_are_counted_by_peer_not_by_topic(start, sockets, prices):
    run = start("run", prices, *MODEL, "--publish", ANY_PORT, "--wait-for-subscribers", 2)
    endpoint = announced(run, "publishing on")
    first = subscriber(sockets, endpoint, "alert/", "status/")
    assert not first.poll(1000)
    second = subscriber(sockets, endpoint, "alert/", "status/")
    assert receive_until(first, state="stopped") == receive_until(second, state="stopped")


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_feed_to_a_pull_source_gives_the_backtests_alerts(
    start, sockets, prices, tmp_path, transport
):
    source = ANY_PORT if transport == "tcp" else f"ipc://{tmp_path}/in"
    run = start("run", f"pull+{source}", *MODEL, *PUBLISH, "--verdicts")
    inbox = announced(run, "receiving on")
    socket = subscriber(sockets, announced(run, "publishing on"))
    assert streamcov("feed", prices, "--to", inbox).returncode == 0
    messages = receive_until(socket, kind="verdict", row=599)
    run.terminate()
    assert_same_as_backtest(
        messages + receive_until(socket, state="stopped"), prices, MODEL, tmp_path
    )


def test_a_sub_source_takes_arrays_and_outlives_bad_messages(start, sockets):
    feed = sockets(zmq.XPUB)
    feed.bind(ANY_PORT)
    run = start(
        "run", f"sub+{feed.last_endpoint.decode()}", "--targets", "v", "--verdicts", *PUBLISH
    )
    socket = subscriber(sockets, announced(run, "publishing on"), "verdict/")
    feed.recv()
    for body in (b"\x80not json", b'{"w": 1}', b'[{"v": 1}, 7, {"v": "2"}]'):
        feed.send_multipart([b"topic", body])
    statuses = [message["status"] for message in receive_until(socket, row=4)]
    assert statuses == ["skipped", "skipped", "warmup", "skipped", "warmup"]
    assert run.poll() is None


@pytest.mark.parametrize("form", [as_csv, as_json_lines])
def test_standard_input_is_judged_line_by_line(start, sockets, form):
    run = start("run", "-", *MODEL, *PUBLISH, "--verdicts")
    socket = subscriber(sockets, announced(run, "publishing on"), "verdict/")
    lines = form(price_records(55)).splitlines(keepends=True)
    for row, line in enumerate(lines, 55 - len(lines)):
        run.stdin.write(line)
        run.stdin.flush()
        if row >= 0:
            assert receive(socket)["row"] == row
    run.stdin.close()
    assert run.wait() == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("source", [["-"], [f"pull+{ANY_PORT}"], ["dataset:sp500", "--rate", 0.01]])
def test_a_signal_stops_an_idle_run_cleanly(start, sockets, source, number):
    run = start("run", *source, *PUBLISH)
    socket = subscriber(sockets, announced(run, "publishing on"))
    receive_until(socket, state="ready")
    run.send_signal(number)
    *_, frequency, stopped = receive_until(socket, state="stopped")
    assert (frequency["kind"], stopped["reason"]) == ("frequency", "it was asked to stop")
    assert run.wait() == 0 and "Traceback" not in run.stderr.read()


def test_a_gap_in_the_first_live_record_does_not_drop_a_target(start, sockets):
    run = start("run", "-", "--verdicts", *PUBLISH)
    socket = subscriber(sockets, announced(run, "publishing on"))
    receive_until(socket, state="ready")
    print("a,b\n1,", file=run.stdin, flush=True)
    time.sleep(0.5)
    print("2,3", file=run.stdin, flush=True)
    assert receive_until(socket, row=1)[-1]["observed"] == {"a": 2, "b": 3}


def test_a_signal_ends_the_wait_for_subscribers(start, prices):
    run = start("run", prices, *PUBLISH)
    announced(run, "waiting for subscribers")
    run.terminate()
    time.sleep(0.02)
    run.terminate()  # as `timeout` does
    assert run.wait() == 0


@pytest.mark.parametrize("flags", [[], ["--key", "k"]])
def test_an_idle_run_sends_heartbeats(start, sockets, flags):
    run = start("run", "-", *flags, *PUBLISH)
    socket = subscriber(sockets, announced(run, "publishing on"), "frequency/")
    assert [(m["seq"], m["rows"]) for m in (receive(socket), receive(socket))] == [(1, 0), (2, 0)]


def test_a_fatal_record_is_published_as_the_reason_for_stopping(start, sockets, prices):
    prices.write_text(prices.read_text() + "late,AA,oops,1\n")
    run = start("run", prices, *MODEL, *PUBLISH, "--on-bad-record", "fail")
    messages = receive_until(subscriber(sockets, announced(run, "publishing on")), state="stopped")
    assert "row 600: 'bid' is 'oops'" in messages[-1]["reason"]
    assert run.wait() == 1 and any(message["kind"] == "alert" for message in messages)


@pytest.mark.parametrize("holder", ["tcp", "ipc", "file"])
def test_an_endpoint_in_use_is_one_line_and_is_left_alone(sockets, prices, holder):
    endpoint, before = f"ipc://{prices}", prices.read_text()
    if holder != "file":
        taken = sockets(zmq.PUB)
        taken.bind(ANY_PORT if holder == "tcp" else f"{endpoint}.socket")
        endpoint = taken.last_endpoint.decode()
    result = streamcov("run", prices, "--publish", endpoint)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and f"{endpoint} is already in use" in line
    assert prices.read_text() == before


@pytest.mark.parametrize("as_json", [True, False])
def test_watch_shows_a_runs_events(start, prices, as_json):
    run = start("run", prices, *MODEL, *PUBLISH)
    watch = start("watch", announced(run, "publishing on"), *["--json"] * as_json)
    lines = []
    while not lines or "stopped" not in lines[-1]:
        lines.append(next(watch.stdout))
    watch.send_signal(signal.SIGINT)
    kinds = [json.loads(line)["kind"] if as_json else line.split()[0] for line in lines]
    assert kinds.count("alert") == sum(s["alerts"] for s in summary(prices, *MODEL).values())
    assert as_json or "guaranteed" in watch.stdout.read()
    assert watch.wait() == 0


def test_watch_outlives_messages_that_are_not_ours(start, sockets):
    publisher = sockets(zmq.XPUB)
    publisher.bind(ANY_PORT)
    watch = start("watch", publisher.last_endpoint.decode())
    publisher.recv()
    head = {"v": 1, "stream": "\x1b[2J", "seq": 1, "row": 1, "time": None}
    status = head | {"kind": "status", "state": "ready", "reason": "[/]", "remedy": None}
    publisher.send(b"\xff")
    for body in (
        [],
        head | {"kind": "alert"},
        head | {"kind": "frequency"},
        status | {"v": 2},
        status,
    ):
        publisher.send_json(body)
    assert next(watch.stdout) == "status  \\x1b[2J  row 1  ready: [/]\n"
    watch.terminate()
    assert watch.wait() == 0 and watch.stderr.read().count("ignored") == 5


def test_feed_keeps_keys_as_written_and_rows_aligned(sockets, tmp_path):
    (tmp_path / "d.csv").write_text("k,v\n007,1.5\na,b,c\n1.10,\n")
    inbox = sockets(zmq.PULL)
    inbox.bind(ANY_PORT)
    assert (
        streamcov("feed", tmp_path / "d.csv", "--to", inbox.last_endpoint.decode()).returncode == 0
    )
    assert [inbox.recv_json() for _ in range(3)] == [
        {"k": "007", "v": 1.5},
        None,
        {"k": "1.10", "v": None},
    ]


@pytest.mark.parametrize("fed", [False, True])
def test_run_and_feed_read_a_file_as_backtest_does(start, sockets, tmp_path, fed):
    records = [r | {"t": i // 2} for i, r in enumerate(price_records(600, keys=["1,10", "007"]))]
    lines = [records[0], *map(dict.values, reversed(records))]
    content = "".join(";".join(map(str, line)).replace(".", ",").upper() + "\n" for line in lines)
    (path := tmp_path / "prices.csv").write_text("Kurse\n" + content, "utf-16")
    summary(path, *MODEL, "--out", tmp_path / "out.jsonl")
    rows = list(map(strict_json, (tmp_path / "out.jsonl").read_text().splitlines()))
    run = start("run", f"pull+{ANY_PORT}" if fed else path, *MODEL, *PUBLISH, "--verdicts")
    inbox = fed and announced(run, "receiving on")
    socket = subscriber(sockets, announced(run, "publishing on"), "verdict/")
    if fed:
        assert streamcov("feed", path, "--to", inbox, *MODEL[:4]).returncode == 0
    for arrival, row in enumerate(reversed(rows)):
        message = receive(socket)
        assert message["row"] == (arrival if fed else row["row"])
        assert [message[name] for name in FIELDS[1:]] == [row[name] for name in FIELDS[1:]]


def test_a_pipe_passes_over_a_title_and_warns_of_a_stray_time_at_once(start):
    run = start("run", "-", "--time", "t", "--publish", ANY_PORT)
    for line in ("Readings", "", "t;v", "2;1,5", "1;2,5"):
        print(line, file=run.stdin, flush=True)
        time.sleep(0.3)
    assert "1 out of order" in announced(run, "times in 't':")
