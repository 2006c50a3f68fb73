"""MQTT against mosquitto, and against a scripted broker for what mosquitto does not do."""

import contextlib
import hashlib
import json
import os
import shutil
import signal
import socket as system
import sqlite3
import subprocess

import pytest
from numpy.testing import assert_array_equal
from paho.mqtt import publish
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from streamcov.config.settings import Settings
from streamcov.jobs import run as job
from streamcov.sources.feeds.receipts import Receipts
from tests.cli.feeds.runs import ENVIRONMENT, PUBLISH, SECRET, log_of
from tests.cli.feeds.scripted_broker import ScriptedBroker
from tests.environment import ROOT, lacking
from tests.processes import (
    ANY_PORT,
    announced,
    eventually,
    free_port,
    receive,
    receive_until,
    spawned,
    stored,
)
from tests.receivers import Receiver


class Broker:
    def __init__(self, program, folder, certificate, queued):
        self.port, self.tls_port, self.strict_port = free_port(), free_port(), free_port()
        self.url = f"mqtt://${{MQTT_USER}}:${{MQTT_PASSWORD}}@127.0.0.1:{self.port}/plant/#"
        subprocess.run(
            ["mosquitto_passwd", "-c", "-b", folder / "users", "ada", SECRET], check=True
        )
        (folder / "broker.conf").write_text(
            f"user root\npassword_file {folder}/users\nmax_queued_messages {queued}\n"
            f"listener {self.port} 127.0.0.1\n"
            f"listener {self.tls_port} 127.0.0.1\ncertfile {certificate}\nkeyfile {certificate}\n"
            f"listener {self.strict_port} 127.0.0.1\ncertfile {certificate}\n"
            f"keyfile {certificate}\ncafile {certificate}\nrequire_certificate true\n"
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
def broker(request, tmp_path, certificate):
    if not (program := shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")):
        lacking("mosquitto is not installed")
    broker = Broker(program, tmp_path, certificate, getattr(request, "param", 0))
    broker.start()
    yield broker
    broker.stop()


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


@pytest.mark.parametrize("failing", ["advance", "acknowledge"])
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
    with pytest.raises(SystemExit):
        job.run(settings, lambda: False)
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


@pytest.mark.parametrize("broker", [1000], indirect=True)  # mosquitto's own limit
def test_a_burst_far_over_the_brokers_queue_is_all_judged(monitor, broker, tmp_path):
    run, _ = monitor(broker.url, "--store", store := tmp_path / "s.db")
    run.send_signal(signal.SIGSTOP)  # so that it lags as far as it can
    broker.send("plant/a", *map(str, range(12_000)))
    run.send_signal(signal.SIGCONT)
    eventually(lambda: len(stored(store, "verdict/")) == 12_000)
    assert [v["observed"]["value"] for v in stored(store, "verdict/")] == [*range(12_000)]


def test_a_session_of_version_0_1_keeps_its_messages(monitor, broker, tmp_path):
    log_of(monitor("pull+tcp://127.0.0.1:*", "--store", store := tmp_path / "s.db")[0])
    with contextlib.closing(sqlite3.connect(store)) as connection:
        series = json.loads(connection.execute("SELECT data FROM run").fetchone()[0])["series"]
    name = "streamcov" + hashlib.sha256(f"{series} plant/#".encode()).hexdigest()[:14]
    old = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
    old.username_pw_set("ada", SECRET)
    old.on_connect = lambda *_: old.subscribe("plant/#", 1)
    old.on_subscribe = lambda *_: old.disconnect()
    old.connect("127.0.0.1", broker.port)
    old.loop_forever()
    broker.send("plant/a", "1", "2")
    _, socket = monitor(broker.url, "--store", store)
    assert [receive(socket)["observed"]["value"] for _ in range(2)] == [1, 2]


def test_qos_0_is_warned_of_once(monitor, broker, tmp_path):
    run, socket = monitor(broker.url, "--store", tmp_path / "s.db")
    login = {"username": "ada", "password": SECRET}
    publish.multiple([("plant/a", "1", 0)] * 3, "127.0.0.1", broker.port, auth=login)
    receive_until(socket, row=2)
    assert log_of(run).count("QoS 0") == 1


def test_a_broker_can_ask_for_a_certificate(start, monitor, broker, certificate):
    url = broker.url.replace("mqtt:", "mqtts:").replace(str(broker.port), str(broker.strict_port))
    trusting = [url, "--ca-file", certificate]
    assert announced(start("run", *trusting, *PUBLISH, env=ENVIRONMENT), "client_cert")
    _, socket = monitor(*trusting, "--client-cert", certificate)
    broker.send("plant/a", "7")
    assert receive(socket)["observed"] == {"value": 7}


@pytest.fixture
def scripted():
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(contextlib.closing(ScriptedBroker(**options)))


@pytest.mark.parametrize("refusal", ["code", "hang up"])
def test_an_old_broker_gets_3_1_1_and_only_one_subscription(start, scripted, refusal):
    broker = scripted(refuses_5=refusal)
    run = start("run", broker.url, "--publish", ANY_PORT)
    for value in (1, 2):
        peer = broker.next_peer()
        peer.publish(value, value)
        assert peer.acknowledged() == value
        peer.close()
    assert len(broker.subscriptions) == 1 and log_of(run).count("3.1.1") == 1


def test_mqtt_5_asks_for_no_retained_message_and_gives_its_client_id(monitor, scripted):
    broker = scripted()
    monitor(broker.url, "--client-id", "plant-7")
    assert broker.next_peer().client_id == "plant-7"
    assert broker.subscriptions[0][-1] == 0x21  # QoS 1, and retain handling 2


def test_a_rejected_client_id_is_not_blamed_on_the_password(scripted):
    result = spawned("run", scripted(code=0x85).url, "--publish", ANY_PORT)
    assert result.returncode == 1 and "client_id" in result.stderr
    assert "password" not in result.stderr


@pytest.mark.parametrize("is_killed", [False, True])
def test_an_equal_reading_under_a_reused_id_is_no_repeat(monitor, scripted, tmp_path, is_killed):
    broker = scripted()
    run, _ = monitor(*(command := [broker.url, "--store", tmp_path / "s.db"]))
    peer = broker.next_peer()
    for _ in range(2):
        peer.publish(1, 20)
        peer.acknowledged()
    run.kill() if is_killed else peer.close()
    if is_killed:
        run.wait()
        monitor(*command)
    peer = broker.next_peer()
    peer.publish(1, 20, dup=True)  # it was first sent on the connection that broke
    peer.acknowledged()
    assert len(stored(command[-1], "verdict/")) == 3


@pytest.mark.parametrize("paging", [[], ["--budget", "2/7d"]])
def test_a_session_that_the_broker_has_lost_is_told(monitor, broker, tmp_path, paging):
    with Receiver() as receiver:
        command = broker.url, "--store", tmp_path / "s.db", "--notify", receiver.url, *paging
        for value in (1, 2):  # a restart of the run loses nothing
            run, socket = monitor(*command, "--targets", "v")
            broker.send("plant/a", f'{{"v": {value}}}')
            receive_until(socket, observed={"v": value})
            if value == 1:
                run.kill()
                run.wait()
        broker.stop()
        broker.start()
        eventually(lambda: receiver.posts)
    assert [post["state"] for post in receiver.posts] == ["lost"]
    assert "no longer has the run's session" in receiver.posts[0]["text"]


def test_a_broker_that_shortens_the_session_is_told_of(start, scripted, tmp_path):
    broker = scripted(expiry=3600)
    run = start("run", broker.url, "--store", tmp_path / "s.db", "--publish", ANY_PORT)
    assert announced(run, "keeps a session for only").startswith("3600 s")
