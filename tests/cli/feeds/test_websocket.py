"""WebSockets against a real server."""

import contextlib
import gzip
import json
import queue
import ssl
import threading
import time

import pytest
from websockets.sync.server import serve

from streamcov.config.settings import Settings
from streamcov.sources.feeds import resent
from streamcov.sources.feeds.receipts import Receipts
from streamcov.sources.source import Stored
from tests.cli.feeds.runs import SECRET, log_of
from tests.environment import ROOT
from tests.processes import (
    ANY_PORT,
    PATIENCE,
    announced,
    free_port,
    parse,
    receive,
    receive_until,
    spawned,
    stored,
)


@pytest.fixture
def exchange():
    """Starts a WebSocket server, and returns its address and a queue of its connections."""
    with contextlib.ExitStack() as stack:

        def exchange(port=0, **options):
            connections, done = queue.Queue(), threading.Event()
            server = serve(
                lambda c: (connections.put(c), done.wait()), "127.0.0.1", port, **options
            )
            threading.Thread(target=stack.enter_context(server).serve_forever).start()
            stack.callback(done.set)
            return f"127.0.0.1:{server.socket.getsockname()[1]}", connections

        yield exchange


def trade(symbol, price):
    item = {"symbol": symbol, "price": price, "timestamp": "2026-01-05T10:00:00Z"}
    return json.dumps({"channel": "trade", "data": [item]})


def test_the_websocket_config_subscribes_again_after_each_drop(monitor, exchange, tmp_path):
    address, connections = exchange()
    config = ["--config", ROOT / "configs/websocket.toml", "--store", tmp_path / "s.db"]
    run, socket = monitor(f"ws://{address}/v2", *config)
    for price in ("100.0", "200.0", 50):
        connection = connections.get(timeout=PATIENCE)
        assert json.loads(connection.recv(PATIENCE))["method"] == "subscribe"
        connection.send('{"channel": "heartbeat"}')
        connection.send(trade("BTC/USD", price))
        verdict = receive(socket)
        connection.close()
    assert (verdict["stream"], verdict["row"]) == ("BTC/USD", 2)
    assert verdict["observed"]["price"] == pytest.approx(-1.386294)
    assert [line[-6:] for line in log_of(run).splitlines() if "trying again" in line][:2] == [
        "in 1 s",
        "in 2 s",
    ]


def test_a_websockets_secrets_reach_the_server_and_nothing_else(monitor, exchange, tmp_path):
    address, connections = exchange()
    run, _ = monitor(
        f"ws://{address}/feed?token=${{FEED_SECRET}}",
        *("--subscribe", '{"key": "${FEED_SECRET}"}', "--headers", "X-Key=${FEED_SECRET}"),
        *("--store", tmp_path / "s.db"),
    )
    connection = connections.get(timeout=PATIENCE)
    assert connection.request.path == "/feed?token=p%40ss%2Fw%3Ard%26%22%231"
    assert connection.request.headers["X-Key"] == json.loads(connection.recv())["key"] == SECRET
    connection.close(1008, f"{SECRET} in {connection.request.path} has expired")
    assert "*** in /feed?token=*** has expired" in announced(run, f"ws://{address}/feed:")
    assert "w:rd" not in log_of(run) + (tmp_path / "s.db").read_text("latin-1")


def test_a_login_that_the_server_repeats_is_hidden_and_other_words_are_not(monitor, exchange):
    address, connections = exchange()
    run, _ = monitor(f"ws://e:hunter2@{address}/?1", "--headers", "X-Key=Token hunter3")
    connection = connections.get(timeout=PATIENCE)
    connection.close(1011, f"rejected {connection.request.headers['Authorization']} hunter3")
    assert "1011 (internal error) rejected *** ***" in announced(run, f"ws://{address}/:")


def test_a_subscribe_of_the_wrong_type_is_not_repeated():
    with pytest.raises(ValueError, match=r"^subscribe must be text, or a list, each item text$"):
        Settings.of({"subscribe": {"token": "hunter2"}})


def test_wss_waits_for_a_server_that_starts_late(monitor, exchange, certificate):
    port, context = free_port(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    _, socket = monitor(f"wss://127.0.0.1:{port}", SSL_CERT_FILE=str(certificate))
    time.sleep(0.5)
    exchange(port, ssl=context)[1].get(timeout=PATIENCE).send(b'{"v": "1e3"}')
    assert receive(socket)["observed"] == {"v": 1000}


def test_a_websocket_that_refuses_the_first_login_stops_the_run(exchange):
    address, _ = exchange(process_request=lambda connection, _: connection.respond(401, "no"))
    result = spawned("run", f"ws://ada:hunter2@{address}/?k=hunter2", "--publish", ANY_PORT)
    assert result.returncode == 1 and "HTTP 401" in result.stderr and "hunter2" not in result.stderr


@pytest.mark.parametrize("settings", [[], ["--targets", "p"], ["--fields", "p=p"]])
def test_a_refused_subscription_is_told_in_the_servers_words(monitor, exchange, settings):
    address, connections = exchange()
    run, socket = monitor(f"ws://{address}", "--subscribe", "${FEED_SECRET}", *settings)
    connection = connections.get(timeout=PATIENCE)
    connection.send('{"success": true, "error": null}' if settings else '{"p": 1}')
    connection.send(json.dumps({"success": False, "code": 7, "error": f"no such pair {SECRET}"}))
    connection.send('{"p": 2}')
    receive_until(socket, observed={"p": 2})
    (line,) = (line for line in log_of(run).splitlines() if "reports an error" in line)
    assert "no such pair ***" in line


def test_a_snapshot_is_judged_oldest_first_and_only_once(monitor, exchange, tmp_path):
    trades = [{"t": f"2026-01-05T10:00:0{i // 2}Z", "s": "X", "p": i // 2} for i in range(10)]
    address, connections = exchange()
    command = [f"ws://{address}", "--time", "t", "--key", "s", "--store", tmp_path / "s.db"]
    run, socket = monitor(*command)
    for last in (3, 6, 9):  # equal trades come in pairs, and two of the snapshots split one
        connection = connections.get(timeout=PATIENCE)
        connection.send(json.dumps(trades[:last][::-1]))
        receive_until(socket, kind="verdict", row=last - 1)
        if last == 6:
            assert "times in 't' go back in 'X'" in log_of(run)
            run, socket = monitor(*command)
        elif last == 3:
            connection.close()
    connection.send(json.dumps(trades[0]))
    connection.send(json.dumps(trades[0] | {"p": 77}))
    receive_until(socket, observed={"p": 77})
    judged = [verdict["observed"]["p"] for verdict in stored(command[-1], "verdict/")]
    assert judged == [trade["p"] for trade in trades[:9]] + [77]


def test_a_reading_whose_status_is_error_is_still_judged(monitor, exchange):
    address, connections = exchange()
    _, socket = monitor(f"ws://{address}")
    connection = connections.get(timeout=PATIENCE)
    for message in ('{"temp": 20.1, "status": "ok"}', '{"temp": 99.5, "status": "error"}'):
        connection.send(message)
    assert receive_until(socket, observed={"temp": 99.5})[-1]["row"] == 1


def test_neither_a_bad_time_nor_a_clock_that_was_reset_makes_a_stream_deaf(monkeypatch):
    monkeypatch.setattr(resent, "REMEMBERED", 5)
    seen = resent.Resent(Settings.of({"time": "t"}).source, Receipts(), Stored())

    def kept(*times):
        batch = parse(json.dumps({"t": 1.7e9 + t, "v": 1}) for t in times)
        return len(seen.unseen(batch, range(len(times))))

    assert kept(2e9, *range(20)) == 21
    seen.reconnected()
    assert kept(3, 19, 20, 21) == 2
    monkeypatch.setattr(resent, "monotonic", lambda: time.monotonic() + 6)
    assert kept(-9, -8) == 2


def test_trades_become_bars_and_a_quiet_feed_closes_the_last(monitor, exchange):
    address, connections = exchange()
    flags = "--time t --pivot s --values p --every 1s --aggregate last --targets A --features B"
    _, socket = monitor(f"ws://{address}", *flags.split())
    connection = connections.get(timeout=PATIENCE)
    for at, symbol, price in [(0.1, "A", 1), (0.2, "B", 5), (0.3, "A", 2), (1.5, "A", 3)]:
        connection.send(json.dumps({"t": 1.7e9 + at, "s": symbol, "p": price}))
    bars = [m for m in receive_until(socket, kind="verdict", row=3) if m["kind"] == "verdict"]
    assert [(bar["row"], bar["observed"]) for bar in bars] == [(2, {"A": 2}), (3, {"A": 3})]
    connection.send(json.dumps({"t": 1.7e9 + 1.9, "s": "A", "p": 4}))
    assert "late" in receive_until(socket, state="skipped")[-1]["reason"]


def test_subscriptions_keep_under_five_a_second_and_pings_follow(monitor, exchange, tmp_path):
    address, connections = exchange()
    config = f'[source]\nsubscribe = {[*"abcdefg"]}\nping = "ping every 1s"'
    (tmp_path / "c.toml").write_text(config)
    heard = []
    listener = threading.Thread(target=lambda: heard.extend(first_nine(connections)))

    def first_nine(connections):
        connection = connections.get(timeout=PATIENCE)
        for _ in range(9):
            yield connection.recv(PATIENCE), time.monotonic()
        for message in ("pong", '{"op": "pong", "success": true}', '{"p": 2}'):
            connection.send(message)

    listener.start()
    _, socket = monitor(f"ws://{address}", "--config", tmp_path / "c.toml", "--targets", "p")
    listener.join(PATIENCE)
    messages, times = zip(*heard, strict=True)
    assert "".join(messages).replace("ping", "") == "abcdefg" and messages.count("ping") == 2
    assert times[-1] - times[0] > 8 / 5 and receive(socket)["observed"] == {"p": 2}


def test_gzipped_frames_are_read_within_the_limit_and_a_servers_ping_is_answered(monitor, exchange):
    address, connections = exchange()
    _, socket = monitor(f"ws://{address}", "--targets", "p", "--max-message-mb", 1)
    connection = connections.get(timeout=PATIENCE)
    for message in (b'{"ping": 1767607200000}', b" " * 50_000_000, b'{"p": 2}'):
        connection.send(gzip.compress(message, 1))
    assert json.loads(connection.recv(PATIENCE)) == {"pong": 1767607200000}
    told = receive_until(socket, observed={"p": 2})
    assert told[-1]["row"] == 1 and any("too large" in each.get("reason", "") for each in told)


REFUSED_LOGINS = [
    '[{"T": "error", "code": 402, "msg": "auth failed"}]',
    '{"event": "error", "code": "60009", "msg": "Login failed."}',
    '{"success": false, "ret_msg": "error sign!", "op": "auth"}',
]


@pytest.mark.parametrize("refusal", REFUSED_LOGINS)
def test_a_login_that_is_refused_in_a_message_stops_the_run(monitor, exchange, refusal):
    address, connections = exchange()
    run, _ = monitor(f"ws://{address}", "--targets", "p", "--subscribe", "login")
    connections.get(timeout=PATIENCE).send(refusal)
    assert run.wait(PATIENCE) == 1 and "refused the login" in run.stderr.read()


def test_a_login_that_is_refused_later_is_tried_again(monitor, exchange):
    address, connections = exchange()
    _, socket = monitor(f"ws://{address}", "--targets", "p", "--subscribe", "login")
    connections.get(timeout=PATIENCE).close()
    connections.get(timeout=PATIENCE).send(REFUSED_LOGINS[0])
    connections.get(timeout=PATIENCE).send('{"p": 2}')
    assert receive(socket)["observed"] == {"p": 2}
