"""An operator's commands to a real run."""

import pytest
import zmq

from tests.processes import ANY_PORT, announced, eventually, pusher, stored, streamcov
from tests.receivers import Receiver

MODEL = ["--key", "k", "--window", 19, "--alpha", 0.05, "--frozen", "--publish", ANY_PORT]


def rows(count, *keys, level=0):
    return [{"k": key, "v": level + i % 3 + 0.5} for i in range(count) for key in keys]


class Plant:
    def __init__(self, start, sockets, store, *flags):
        self._start, self._sockets, self.store = start, sockets, store
        self._flags, self._sent, self.run = flags, 0, None
        self.restart()

    def restart(self):
        if self.run:
            self.run.kill()
            self.run.wait()
        flags = "--store", self.store, "--control", ANY_PORT, "--verdicts", *self._flags
        self.run = self._start("run", f"pull+{ANY_PORT}", *MODEL, *flags)
        self.control = announced(self.run, "taking commands on")
        self._inbox = pusher(self._sockets, announced(self.run, "receiving on"))
        announced(self.run, "publishing on")

    def send(self, records):
        """Returns their statuses."""
        self._inbox.send_json(records)
        self._sent += len(records)
        eventually(lambda: len(stored(self.store, "verdict/")) == self._sent)
        return [verdict["status"] for verdict in stored(self.store, "verdict/")[-len(records) :]]

    def command(self, *words):
        return streamcov("control", self.control, *words)


@pytest.fixture
def plant(start, sockets, tmp_path):
    return lambda *flags: Plant(start, sockets, tmp_path / "s.db", *flags)


def test_a_pump_relearns_or_is_retired_and_a_kill_undoes_neither(plant):
    plant = plant()
    plant.send(rows(25, "p-1", "p-2", "p[3]") + rows(2, "p-1", "p-2", "p[3]", level=50))
    assert plant.command("relearn", "p-1").stdout == "relearning 'p-1'\n"
    assert plant.command("forget", "p[3]").stdout == "forgot 'p[3]'\n"
    plant.restart()
    assert plant.send(rows(21, "p-1", level=50)) == ["warmup"] * 19 + ["ok"] * 2
    assert plant.send(rows(1, "p-2", "p[3]", level=50)) == ["alert", "warmup"]
    closed = [e for e in stored(plant.store, "incident/") if e["state"] == "closed"]
    assert [(e["stream"], e["reason"]) for e in closed] == [
        ("p-1", "operator"),
        ("p[3]", "operator"),
    ]
    plant.run.terminate()
    plant.run.wait()
    last = {event["stream"]: event["rows"] for event in stored(plant.store, "frequency/")}
    assert last == {"p-1": 48, "p-2": 28, "p[3]": 1}


def test_a_muted_stream_pages_nobody_until_it_is_unmuted_and_an_ack_lasts(plant):
    with Receiver() as receiver:
        plant = plant("--notify", receiver.url)
        plant.send(rows(25, "p-1", "p-2", "fan"))
        assert "'p-*' has no open incident" in plant.command("ack", "p-*").stderr
        assert plant.command("mute", "p-*", "--for", "2h").stdout == "muted 'p-1', 'p-2'\n"
        plant.restart()
        plant.send(rows(1, "p-1", "p-2", "fan", level=50))
        assert (
            plant.command("ack", "f*").returncode == plant.command("unmute", "p-1").returncode == 0
        )
        plant.command("mute", "p-2", "--for", "0.2s")
        eventually(lambda: len(receiver.posts) == 3)
    assert [post["text"].split(",")[0] for post in receiver.posts] == [
        "fan: v was 50.5",
        "p-1: an operator has unmuted it",
        "p-2: its mute has run out",
    ]
    assert [bool(e.get("muted_until")) for e in stored(plant.store, "incident/")] == [1, 1, 0]
    plant.restart()
    plant.run.terminate()
    plant.run.wait()
    last = {
        event["stream"]: event.get("acknowledged") for event in stored(plant.store, "frequency/")
    }
    assert last == {"p-1": None, "p-2": None, "fan": True}


def test_a_recovery_under_a_mute_is_told_when_the_mute_ends(plant):
    with Receiver() as receiver:
        plant = plant("--notify", receiver.url)
        plant.send(rows(25, "p", "calm") + rows(1, "p", level=50))
        plant.command("mute", "*")
        plant.send(rows(30, "p"))
        plant.command("unmute", "*")
        eventually(lambda: len(receiver.posts) == 2)
    assert receiver.posts[1]["text"].endswith("unmuted it, and it has recovered meanwhile.")


def test_a_silent_stream_is_forgotten_and_makes_room(plant):
    plant = plant("--forget-after", "1s", "--max-streams", 1)
    for key in "ab":
        assert plant.send(rows(1, key)) == ["warmup"]
        (event,) = eventually(lambda key=key: stored(plant.store, f"status/{key}/"))
        assert (event["state"], event["reason"]) == ("forgotten", "no record has come for 1s")


def test_a_wrong_command_gets_an_error_and_the_run_goes_on(plant, sockets):
    plant, client = plant(), sockets(zmq.REQ)
    client.connect(plant.control)
    for request in (
        b"\xff",
        b'{"action": "burn", "stream": "a"}',
        b'{"action": "mute"}',
        b"[" * 999,
    ):
        client.send(request)
        assert client.recv_json()["error"]
    result = plant.command("forget", "x*")
    assert result.returncode == 1 and "no stream matches 'x*'" in result.stderr
    assert plant.command("ack", "a", "--for", "1h").returncode == 2
    assert plant.send(rows(1, "a")) == ["warmup"]


def test_a_key_that_may_read_may_not_command(start, tmp_path):
    streamcov("keys", *(tmp_path / name for name in ("run", "reader", "boss")))
    flags = [
        "--secret-key",
        "run.key_secret",
        "--allowed-keys",
        "reader.key",
        "--control",
        ANY_PORT,
    ]
    command = ["run", f"pull+{ANY_PORT}", "--publish", ANY_PORT, *flags]
    assert "control_keys" in streamcov(*command, cwd=tmp_path).stderr
    run = start(*command, "--control-keys", "boss.key", cwd=tmp_path)
    endpoint = announced(run, "taking commands on")
    announced(run, "publishing on")
    for who, code in (("reader", 1), (None, 1), ("boss", 0)):
        keys = ["--secret-key", f"{who}.key_secret", "--server-key", "run.key"] * bool(who)
        assert (
            streamcov("control", endpoint, "mute", "default", *keys, cwd=tmp_path).returncode
            == code
        )
    run.terminate()
    assert run.stderr.read().count("muted") == 1
