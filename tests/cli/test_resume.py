"""Real runs with a store: killed, refused, and out of disk."""

import itertools
import json
import random
import resource
import signal
import time

import pytest

from streamcov import Monitor, Subscriber
from tests.cli.flags import MODEL, PUBLISH
from tests.processes import (
    ANY_PORT,
    PATIENCE,
    announced,
    as_csv,
    free_port,
    price_records,
    pusher,
    receive,
    receive_until,
    stored,
    streamcov,
    subscriber,
)

KEYS = ["AA", "007", "a/b%"]


@pytest.fixture
def store(tmp_path):
    return tmp_path / "state.db"


@pytest.fixture
def prices(tmp_path):
    (tmp_path / "prices.csv").write_text(as_csv(price_records(9000, KEYS)))
    return tmp_path / "prices.csv"


def finish(source, store, *flags):
    return streamcov("run", source, *MODEL, "--publish", ANY_PORT, "--store", store, *flags)


def assert_same_as_unbroken(source, store):
    assert finish(source, unbroken := store.with_name("unbroken.db")).returncode == 0
    assert stored(store, "alert/", "incident/") == stored(unbroken, "alert/", "incident/") != []


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_file_killed_at_random_gives_the_alerts_of_an_unbroken_run(
    start, store, tmp_path, newest_first
):
    records = [record | {"t": i} for i, record in enumerate(price_records(20_000, KEYS))]
    (path := tmp_path / "prices.csv").write_text(as_csv(records[:: -1 if newest_first else 1]))
    rng, endpoint = random.Random(newest_first), f"tcp://127.0.0.1:{free_port()}"
    command = ["run", path, *MODEL, "--publish", endpoint, "--store", store]
    with Subscriber(endpoint, ["alert/"]) as client:
        for attempt in range(7):
            run = start(*command, "--rate", rng.choice([300, 3000, 6000]))
            announced(run, "publishing on")
            time.sleep(rng.uniform(0, 0.4 if attempt else 0.01))  # the first, at the first commit
            run.kill()
            assert run.wait() == -signal.SIGKILL
        run = start(*command, "--wait-for-subscribers", 1)
        assert 0 < int(announced(run, "resuming after").split()[0]) < len(records)
        received = list(iter(lambda: client.receive(0.5) or run.poll(), 0))
    assert_same_as_unbroken(path, store)
    by_stream = lambda alert: alert["stream"]  # noqa: E731
    assert sorted(filter(None, received), key=by_stream) == sorted(
        stored(store, "alert/"), key=by_stream
    )


def test_a_socket_killed_at_random_keeps_every_observation_that_it_published(start, sockets, store):
    rng, heard, values = random.Random(0), [], itertools.count()
    for _ in range(4):
        flags = ["--window", 49, "--alpha", 0.1, "--verdicts", "--store", store]
        run = start("run", f"pull+{ANY_PORT}", *flags, *PUBLISH)
        inbox = pusher(sockets, announced(run, "receiving on"))
        socket = subscriber(sockets, announced(run, "publishing on"), "verdict/")
        for value in itertools.islice(values, 500):
            inbox.send_json({"v": value * value % 1009})
            if value % 500 == 100:
                heard.append(receive(socket))
            time.sleep(rng.uniform(0, 0.0005))
        run.kill()
        while socket.poll(200):
            heard.append(receive(socket))
    verdicts = stored(store, "verdict/")
    assert all(verdicts[m["seq"] - 1] | {"topic": m["topic"]} == m for m in heard)
    expected = Monitor(49, 0.1).update_many(None, [v["observed"]["v"] for v in verdicts])
    assert [v["status"] for v in verdicts] == expected.status.tolist()
    assert [v["threshold"] for v in verdicts[49:]] == expected.threshold[49:].tolist() != []


def test_a_stop_takes_what_the_socket_has_already_received(start, sockets, store):
    run = start("run", f"pull+{ANY_PORT}", "--store", store, *PUBLISH)
    inbox = pusher(sockets, announced(run, "receiving on"))
    socket = subscriber(sockets, announced(run, "publishing on"))
    receive_until(socket, state="ready")
    run.send_signal(signal.SIGSTOP)
    for value in range(500):
        inbox.send_json({"v": value})
    run.terminate()
    run.send_signal(signal.SIGCONT)
    assert receive_until(socket, state="stopped")[-2]["rows"] == 500


def test_a_file_that_has_grown_is_read_on_and_a_finished_one_adds_nothing(prices, store):
    whole = prices.read_text()
    for text in (whole[: whole.index("day 5000,")], whole, whole):
        prices.write_text(text)
        assert finish(prices, store).returncode == 0
    assert_same_as_unbroken(prices, store)


def test_a_file_that_was_cut_is_refused(prices, store):
    prices.write_text(text := prices.read_text()[:-10])
    finish(prices, store)
    prices.write_text(text.rpartition("\n")[0])
    assert "its first 9000 records have changed" in finish(prices, store).stderr


def test_a_run_that_failed_at_a_bad_line_goes_on_once_that_is_mended(prices, store):
    whole = prices.read_text()
    for text, code in ((whole.replace("day 6000,AA,", "day 6000,AA,x"), 1), (whole, 0)):
        prices.write_text(text)
        assert finish(prices, store, "--on-bad-record", "fail").returncode == code
    assert_same_as_unbroken(prices, store)


def test_a_resumed_file_keeps_the_decimal_mark_that_its_start_showed(store, tmp_path):
    (path := tmp_path / "d.tsv").write_text("t\tsymbol\tv\n1\ta\t1,5\n2\ta\t1,500\n3\ta\t3,000\n")
    run = ["run", path, "--targets", "v", "--verdicts", "--publish", ANY_PORT, "--store", store]
    assert streamcov(*run, "--rate", 20).returncode == 0
    path.write_text(path.read_text() + "4\ta\t4,000\n")
    assert streamcov(*run).returncode == 0
    assert [v["observed"]["v"] for v in stored(store, "verdict/")] == [1.5, 1.5, 3, 4]


def test_a_file_warms_up_a_live_source_but_not_the_other_way(start, sockets, prices, store):
    finish(prices, store)
    run = start("run", "-", *MODEL, *PUBLISH, "--store", store, "--verdicts")
    socket = subscriber(sockets, announced(run, "publishing on"), "verdict/")
    run.communicate(json.dumps({"symbol": "AA", "bid": 1e9, "ask": 1}))
    assert {"row": 9000, "status": "alert"}.items() <= receive(socket).items()
    assert "has followed a live source" in finish(prices, store).stderr


@pytest.mark.parametrize(
    ("old", "new", "flags", "message"),
    [
        ("day 7,", "day 8,", [], "is not the file"),
        ("day 8,a/b%", "day 8,AA", [], "is not the file"),
        ("day 9,AA,", "day 9,AA,1", [], "is not the file"),
        ("", "", ["--window", 50], "window was 49 and is now 50"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_the_store_as_it_was(
    start, sockets, prices, store, old, new, flags, message
):
    run = start("run", prices, *MODEL, *PUBLISH, "--store", store, "--rate", 1000)
    receive(subscriber(sockets, announced(run, "publishing on"), "alert/"))  # stored, then sent
    run.kill()
    run.wait()
    files = [store, store.with_name("state.db-wal")]
    before = [file.read_bytes() for file in files]
    prices.write_text(prices.read_text().replace(old, new))
    result = finish(prices, store, *flags)
    assert result.returncode == 2 and message in result.stderr.splitlines()[-1]
    assert [file.read_bytes() for file in files] == before


def test_a_second_run_is_refused_while_events_reads_along(start, sockets, prices, store):
    run = start("run", prices, *MODEL, *PUBLISH, "--store", store, "--rate", 300)
    socket = subscriber(sockets, announced(run, "publishing on"), "alert/")
    first = receive(socket)
    (link := store.with_name("link.db")).symlink_to(store)
    second = finish(prices, link)
    assert second.returncode == 1 and "in use by another process" in second.stderr
    assert stored(store, "alert/")[0] | {"topic": first["topic"]} == first
    assert run.poll() is None


@pytest.mark.parametrize("command", ["run", "events"])
def test_a_file_that_is_no_store_is_left_alone(prices, command):
    before = prices.read_text()
    result = finish(prices, prices) if command == "run" else streamcov("events", prices)
    (line,) = result.stderr.splitlines()
    assert result.returncode and "is not a store" in line and prices.read_text() == before


def test_a_full_disk_stops_the_run_and_the_next_one_goes_on(start, sockets, prices, store):
    run = start("run", prices, *MODEL, *PUBLISH, "--store", store, "--rate", 3000)
    endpoint = announced(run, "publishing on")
    resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (1_500_000, 1_500_000))
    socket = subscriber(sockets, endpoint)
    assert run.wait(PATIENCE) == 1
    (line,) = run.stderr.read().splitlines()[-1:]
    assert f"cannot write to {store}" in line and "free some space" in line
    heard = [receive(socket) for _ in iter(lambda: socket.poll(200), 0)]
    assert (
        [m | {"topic": None} for m in heard] == [m | {"topic": None} for m in stored(store)] != []
    )
    assert finish(prices, store).returncode == 0
    assert_same_as_unbroken(prices, store)


def test_a_store_can_be_read_as_soon_as_its_run_is_announced(start, prices, store):
    run = start("run", prices, "--window", 199, *PUBLISH, "--store", store)
    announced(run, "publishing on")
    assert stored(store) == []
    run.kill()
    run.wait()
    assert finish(prices, store).returncode == 0  # with other settings, as nothing was judged
    assert_same_as_unbroken(prices, store)


def test_watch_that_stalls_and_outlives_a_restart_misses_nothing(start, sockets, store):
    endpoint, records = f"tcp://127.0.0.1:{free_port()}", price_records(60_000)
    command = ["run", f"pull+{ANY_PORT}", *MODEL, "--verdicts", "--publish", endpoint]
    watch = start("watch", endpoint, "--json", "--topic", "verdict/")
    run = start(*command, "--store", store, "--wait-for-subscribers", 1)
    inbox = pusher(sockets, announced(run, "receiving on"))
    inbox.send_json(records[0])
    assert json.loads(next(watch.stdout))["row"] == 0
    watch.send_signal(signal.SIGSTOP)
    socket = subscriber(sockets, endpoint, "frequency/")
    inbox.send_json(records[1:])
    receive_until(socket, rows=len(records))
    run.kill()
    start(*command, "--store", store)
    watch.send_signal(signal.SIGCONT)
    rows = [json.loads(line)["row"] for line in itertools.islice(watch.stdout, len(records) - 1)]
    assert rows == list(range(1, len(records)))
