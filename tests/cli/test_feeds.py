"""MQTT against mosquitto, and WebSockets against a real server."""

import contextlib
import json
import os
import queue
import shutil
import socket as system
import ssl
import subprocess
import threading
import time

import pytest
from numpy.testing import assert_array_equal
from paho.mqtt import publish
from websockets.sync.server import serve

from streamcov.config.settings import Settings
from streamcov.jobs import run as job
from streamcov.sinks.outlet import open_outlet
from streamcov.state.receipts import Receipts
from tests.environment import ROOT, lacking
from tests.processes import (
    ANY_PORT,
    COMMAND,
    PATIENCE,
    announced,
    eventually,
    free_port,
    receive,
    receive_until,
    spawned,
    stored,
    streamcov,
    subscriber,
)

SECRET = 'p@ss/w:rd&"#1'
ENVIRONMENT = os.environ | {"FEED_SECRET": SECRET, "MQTT_USER": "ada", "MQTT_PASSWORD": SECRET}
PUBLISH = ["--publish", ANY_PORT, "--wait-for-subscribers", 1, "--verdicts"]


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """For 127.0.0.1, with its key in the same file."""
    path = tmp_path_factory.mktemp("tls") / "loopback.pem"
    if not shutil.which("openssl"):
        lacking("openssl is not installed")
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout - -addext"
    arguments = [*command.split(), "subjectAltName=IP:127.0.0.1"]
    path.write_bytes(subprocess.run(arguments, capture_output=True, check=True).stdout)
    return path


class Broker:
    def __init__(self, program, folder, certificate):
        self.port, self.tls_port = free_port(), free_port()
        self.url = f"mqtt://${{MQTT_USER}}:${{MQTT_PASSWORD}}@127.0.0.1:{self.port}/plant/#"
        subprocess.run(
            ["mosquitto_passwd", "-c", "-b", folder / "users", "ada", SECRET], check=True
        )
        (folder / "broker.conf").write_text(
            f"user root\npassword_file {folder}/users\nmax_queued_messages 0\n"
            f"listener {self.port} 127.0.0.1\n"
            f"listener {self.tls_port} 127.0.0.1\ncertfile {certificate}\nkeyfile {certificate}\n"
        )
        self._command = [program, "-c", folder / "broker.conf"]

    def start(self):
        self.process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        eventually(self._listens)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def send(self, topic, *payloads, retain=False):
        messages = [(topic, payload, 1, retain) for payload in payloads]
        login = {"username": "ada", "password": SECRET}
        publish.multiple(messages, "127.0.0.1", self.port, auth=login)

    def _listens(self):
        with system.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@pytest.fixture
def broker(tmp_path, certificate):
    if not (program := shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")):
        lacking("mosquitto is not installed")
    broker = Broker(program, tmp_path, certificate)
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def monitor(start, sockets):
    """Starts a run, and returns it and a subscriber to it once it is ready."""

    def monitor(*arguments, **environment):
        run = start("run", *arguments, *PUBLISH, env=ENVIRONMENT | environment)
        socket = subscriber(sockets, announced(run, "publishing on"), "verdict/", "status/")
        receive_until(socket, state="ready")
        return run, socket

    return monitor


def log_of(run):
    run.terminate()
    assert run.wait() == 0
    return run.stderr.read()


def test_mqtt_killed_at_random_judges_every_message_once(monitor, broker, tmp_path):
    command = [broker.url, "--targets", "v", "--store", tmp_path / "s.db"]
    monitor(*command)[0].kill()
    broker.send("plant/a", *(json.dumps({"v": v}) for v in range(3000)))
    for verdicts in (1, 137, 260, 411):
        run, socket = monitor(*command)
        for _ in range(verdicts):
            receive(socket)
        run.kill()
        run.wait()
    run, socket = monitor(*command)
    broker.send("plant/a", '{"v": 3000}')
    receive_until(socket, observed={"v": 3000})
    assert_array_equal([v["observed"]["v"] for v in stored(command[-1], "verdict/")], range(3001))


@pytest.mark.parametrize("failing", ["cover", "acknowledge"])
def test_a_message_is_acknowledged_after_it_is_stored_and_a_repeat_is_dropped(
    monitor, broker, tmp_path, monkeypatch, failing
):
    """The run dies just before the commit, or between that and the acknowledgement."""

    def die(receipts, *arguments):
        if receipts._pending or receipts._due:
            raise SystemExit

    command = [broker.url, "--targets", "v", "--store", tmp_path / "s.db"]
    log_of(monitor(*command)[0])
    broker.send("plant/a", '{"v": 1}')
    monkeypatch.setattr(os, "environ", ENVIRONMENT)
    monkeypatch.setattr(Receipts, failing, die)
    settings = {"source": broker.url, "targets": ["v"], "store": str(command[-1])}
    settings = Settings.of(settings | {"publish": ANY_PORT, "verdicts": True})
    with pytest.raises(SystemExit), open_outlet(settings) as outlet:
        job.run(settings, outlet, lambda: False)
    assert len(stored(command[-1], "verdict/")) == (failing == "acknowledge")
    _, socket = monitor(*command)
    broker.send("plant/a", '{"v": 2}')
    receive_until(socket, observed={"v": 2})
    assert [v["observed"]["v"] for v in stored(command[-1], "verdict/")] == [1, 2]


def test_the_mqtt_config_outlives_its_broker_and_reports_a_dead_sensor(monitor, broker, tmp_path):
    broker.send("plant/old", "1", retain=True)
    config = ["--config", ROOT / "configs/mqtt.toml", "--store", tmp_path / "s.db"]
    run, socket = monitor(broker.url, *config, "--silent-after", 1)
    broker.stop()
    assert "trying again" in announced(run, f"127.0.0.1:{broker.port}/plant/#:")
    broker.start()
    announced(run, "receiving from")
    broker.send("plant/pump", "20", ' "21.5"', '{"value": "22"}')
    messages = receive_until(socket, stream="plant/pump", state="silent")
    seen = [(m["stream"], m["observed"]) for m in messages if m["kind"] == "verdict"]
    assert seen[1:] == [("plant/pump", {"value": 21.5}), ("plant/pump", {"value": 22})]
    assert "plant/pump silent" in (log := log_of(run)) and SECRET not in log


def test_a_column_that_stays_empty_does_not_stall_the_broker(monitor, broker):
    _, socket = monitor(broker.url)
    broker.send("plant/a", *['{"v": 1, "w": null}'] * 60)
    assert receive_until(socket, row=59)[-1]["observed"] == {"v": 1}


def test_mqtts_trusts_only_a_known_certificate(start, monitor, broker, certificate):
    url = broker.url.replace("mqtt:", "mqtts:").replace(str(broker.port), str(broker.tls_port))
    assert announced(start("run", url, *PUBLISH, env=ENVIRONMENT), "CERTIFICATE_VERIFY_FAILED")
    _, socket = monitor(url, SSL_CERT_FILE=str(certificate))
    broker.send("plant/a", "7")
    assert receive(socket)["observed"] == {"value": 7}


def test_a_wrong_password_stops_the_run_and_is_not_shown(broker):
    result = spawned("run", f"mqtt://ada:hunter2@127.0.0.1:{broker.port}/a", "--publish", ANY_PORT)
    assert result.returncode == 1 and "check the user name and password" in result.stderr
    assert "hunter2" not in result.stderr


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


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("mqtt://ada:${NOT_SET}@127.0.0.1/a", "the environment variable NOT_SET"),
        ("mqtt://ada:hunter2@127.0.0.1", "needs a topic filter"),
        ("mqtt://127.0.0.1/a/#/b", "needs a topic filter"),
        ("mqtt://ada:hunter2/x@127.0.0.1/a", "needs a host"),
        ("ws://127.0.0.1/a#b", "cannot have a #"),
        ("ws://127.0.0.1:99999", "needs a host"),
        ("amqp://ada:hunter2@127.0.0.1", "cannot read from amqp://"),
    ],
)
def test_a_wrong_url_is_named_without_its_password(source, message):
    result = streamcov("run", source, "--publish", ANY_PORT)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and message in line and "hunter2" not in line


@pytest.mark.parametrize(
    ("library", "arguments", "extra"),
    [
        ("paho", ["run", "mqtt://127.0.0.1/a", "--publish", ANY_PORT], "mqtt"),
        ("websockets", ["run", "ws://127.0.0.1", "--publish", ANY_PORT], "websocket"),
        ("uvicorn", ["dashboard"], "web"),
    ],
)
def test_a_missing_extra_is_one_line_with_the_command(library, arguments, extra):
    code = f"import sys; sys.modules[{library!r}] = None; from streamcov.cli import main; main()"
    result = subprocess.run([COMMAND[0], "-c", code, *arguments], capture_output=True, text=True)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and line.endswith(f"pip install '.[{extra}]'")
