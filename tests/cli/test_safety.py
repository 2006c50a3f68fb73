"""Keys, warnings, limits and metrics on a real run."""

import json
import stat
import urllib.request

import pytest
import zmq
import zmq.auth
from prometheus_client.parser import text_string_to_metric_families

from streamcov import Subscriber
from streamcov.config.run import SecuritySettings
from streamcov.errors import RunError
from streamcov.transport import sockets as our_sockets
from streamcov.transport.hosts import binding
from tests.cli.flags import MODEL, PUBLISH
from tests.processes import (
    ANY_PORT,
    PATIENCE,
    announced,
    price_records,
    pusher,
    receive,
    receive_until,
    streamcov,
    subscriber,
)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    made = streamcov("keys", *(folder / name for name in ("run", "clients/friend", "stranger")))
    assert made.returncode == 0
    return folder


def as_server(keys):
    return "--secret-key", keys / "run.key_secret", "--allowed-keys", keys / "clients"


def as_client(keys, name="clients/friend"):
    return "--secret-key", keys / f"{name}.key_secret", "--server-key", keys / "run.key"


def connected(sockets, kind, endpoint, keys, name):
    """A plain pyzmq socket with the named key, or with none."""
    socket = sockets(kind)
    if name:
        pair = zmq.auth.load_certificate(keys / f"{name}.key_secret")
        socket.curve_publickey, socket.curve_secretkey = pair
        socket.curve_serverkey = zmq.auth.load_certificate(keys / "run.key")[0]
    socket.connect(endpoint)
    return socket


def test_a_secret_key_is_its_owners_alone_and_is_never_overwritten(keys):
    before = (keys / "run.key_secret").read_text()
    assert stat.S_IMODE((keys / "run.key_secret").stat().st_mode) == 0o600
    assert "secret-key" not in (keys / "run.key").read_text()
    assert streamcov("keys", keys / "run").returncode == 2
    assert (keys / "run.key_secret").read_text() == before


def test_a_stranger_can_neither_read_nor_write_nor_replay(start, sockets, keys, tmp_path):
    flags = [*as_server(keys), "--store", tmp_path / "s.db", "--verdicts", "--publish", ANY_PORT]
    run = start("run", f"pull+{ANY_PORT}", *flags)
    replay, inbox, outbox = (
        announced(run, f"{verb}ing on") for verb in ("replay", "receiv", "publish")
    )
    readers = {}
    for value, name in enumerate((None, "stranger", "clients/friend")):
        listener = connected(sockets, zmq.SUB, outbox, keys, name)
        asker = connected(sockets, zmq.DEALER, replay, keys, name)
        listener.subscribe("")
        asker.send_multipart([b"", b'{"topic": "status/default/"}'])
        connected(sockets, zmq.PUSH, inbox, keys, name).send_json({"v": value})
        readers[name] = listener, asker
    listener, asker = readers.pop("clients/friend")
    assert (
        asker.poll(PATIENCE * 1000) and receive_until(listener, kind="frequency")[-1]["rows"] == 1
    )
    assert not any(socket.poll(0) for pair in readers.values() for socket in pair)
    assert announced(run, "refused a client whose key is not in allowed_keys")

    (tmp_path / "one.csv").write_text("v\n3\n")
    assert streamcov("feed", tmp_path / "one.csv", "--to", inbox, *as_client(keys)).returncode == 0
    watch = start("watch", outbox, "--json", "--topic", "verdict/", *as_client(keys))
    assert [json.loads(next(watch.stdout))["observed"]["v"] for _ in range(2)] == [2, 3]

    refused = streamcov("feed", tmp_path / "one.csv", "--to", inbox, *as_client(keys, "stranger"))
    assert refused.returncode == 1 and "refused the connection" in refused.stderr
    wrong = {"secret_key": keys / "stranger.key_secret", "server_key": keys / "run.key"}
    with Subscriber(outbox, **wrong) as client, pytest.raises(RunError, match="allowed_keys"):
        client.receive(PATIENCE)
    assert announced(start("watch", outbox), "check secret_key and server_key")


def test_a_sub_source_is_encrypted_too(start, sockets, keys):
    feed = sockets(zmq.XPUB)
    pair = zmq.auth.load_certificate(keys / "stranger.key_secret")
    feed.curve_publickey, feed.curve_secretkey, feed.curve_server = *pair, True
    source = f"sub+{feed.bind(ANY_PORT).addr}"
    flags = [*as_server(keys), "--server-key", keys / "stranger.key", "--verdicts", *PUBLISH]
    outbox = announced(start("run", source, *flags), "publishing on")
    socket = connected(sockets, zmq.SUB, outbox, keys, "clients/friend")
    socket.subscribe("verdict/")
    feed.recv()
    feed.send_json({"v": 5})
    assert receive(socket)["observed"] == {"v": 5}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--secret-key run.key_secret", "secret_key needs allowed_keys"),
        ("--allowed-keys clients", "need secret_key"),
        ("--secret-key run.key --allowed-keys clients", "holds no secret-key"),
        ("--secret-key run.key_secret --allowed-keys nobody.key", "cannot read nobody.key"),
        ("--secret-key run.key_secret --allowed-keys ..", "there is no .key file"),
        (f"--replay {ANY_PORT}", "it needs store"),
    ],
)
def test_keys_that_would_not_protect_are_refused(keys, flags, message):
    result = streamcov("run", "dataset:sp500", "--publish", ANY_PORT, *flags.split(), cwd=keys)
    assert result.returncode == 2 and message in result.stderr


@pytest.mark.parametrize(
    ("host", "encrypted", "warns"),
    [
        ("*", False, True),
        ("*", True, False),
        ("localhost", False, False),
        ("127.0.0.2", False, False),
    ],
)
def test_binding_beyond_loopback_without_keys_warns(keys, caplog, host, encrypted, warns):
    names = (str(keys / "run.key_secret"), (str(keys / "clients"),)) if encrypted else ()
    with our_sockets.server(zmq.PULL, SecuritySettings(*names)) as socket:
        our_sockets.bind(socket, f"tcp://{host}:*")
    assert ("beyond loopback" in caplog.text) == warns


@pytest.mark.parametrize(("host", "warns"), [("0.0.0.0", True), ("::1", False)])
def test_serving_http_beyond_loopback_warns(caplog, host, warns):
    with binding(host, 0):
        pass
    assert ("beyond loopback" in caplog.text) == warns


def test_a_flood_of_bad_records_is_only_counted_and_the_good_ones_go_on(start, sockets):
    run = start("run", f"pull+{ANY_PORT}", "--targets", "v", "--max-message-mb", 0.1, *PUBLISH)
    inbox = pusher(sockets, announced(run, "receiving on"))
    socket = subscriber(sockets, announced(run, "publishing on"))
    inbox.send(b" " * 200_000)
    for i in range(30_000):
        inbox.send([b"\xff", b"[" * 99, b'{"v": "x"}'][i % 3] if i % 100 else b'{"v": %d}' % i)
    messages = receive_until(socket, rows=30_001)
    assert (messages[-1]["skipped"], messages[-1]["judged"]) == (29_701, 50)
    skipped = [message for message in messages if message.get("state") == "skipped"]
    assert "too large" in skipped[0]["reason"] and "only counted" in skipped[-1]["remedy"]
    run.terminate()
    assert len(skipped) == 1001 and len(run.stderr.readlines()) < 55


def test_metrics_agree_with_the_messages(start, sockets):
    name = 'a"}\n\\b'
    run = start("run", "-", *MODEL, *PUBLISH, "--metrics", 0)
    url = announced(run, "metrics on")
    socket = subscriber(sockets, announced(run, "publishing on"), "frequency/")
    print(json.dumps(price_records(300, [name])), file=run.stdin, flush=True)
    message = receive_until(socket, rows=300)[-1]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        families = text_string_to_metric_families(page.read().decode())
    found = {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}
    assert url.startswith("http://127.0.0.1:")
    assert found["streamcov_alerts_total", name] == message["alerts"] > 0
    assert found["streamcov_threshold", name] == message["now"]["threshold"]
    assert found["streamcov_is_silent", name] == 0
    assert (
        found["streamcov_coverage_observed", "0.9", name] == message["frequencies"][1]["observed"]
    )
