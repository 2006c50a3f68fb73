"""A Subscriber behind a publisher that loses messages, over real sockets."""

import contextlib
import json
import shutil
import time

import pytest
import zmq

from streamcov import Subscriber
from streamcov.config.settings import Settings
from streamcov.core.events import EncodedEvent, Event
from streamcov.runtime.commit import committing
from streamcov.runtime.readings import Readings
from streamcov.state.events import stored_events
from streamcov.transport import fetcher, gaps, subscriber
from tests.processes import PATIENCE, free_port


class Run:
    """A real outlet. In a script, a is alert, i incident, h heartbeat; capitals are lost."""

    def __init__(self, folder):
        self.endpoint, self.folder = f"tcp://127.0.0.1:{free_port()}", folder
        self.stack = contextlib.ExitStack()

    def start(self, store=None, **settings):
        self.stack.close()
        settings = Settings.of(
            {"publish": self.endpoint, "store": store and str(self.folder / store)} | settings
        )
        self.committer = self.stack.enter_context(committing(settings, (), Readings("UTC")))
        self.outlet = self.committer.outlet
        return self

    def joined(self, client):
        """A SUB socket subscribes again only while it is being read."""
        self.outlet.publisher.await_subscribers(1, lambda: client._listen(0))
        return self

    def play(self, script, stream="s/1"):
        kinds = {"a": "alert", "i": "incident", "h": "frequency"}
        publisher, send = self.outlet.publisher, self.outlet.publisher.send
        publisher.send = lambda events: send(
            [event for event, letter in zip(events, script, strict=True) if letter.islower()]
        )
        incident = {"id": "i", "state": "open", "cause": "v", "first_row": 0, "severity": 2.0}
        self.committer.commit(
            [Event(kinds[c], stream, 0, incident if c == "i" else {}) for c in script.lower()]
        )
        del publisher.send


@pytest.fixture
def run(tmp_path):
    run = Run(tmp_path)
    with run.stack:
        yield run


def expect(client, words):
    """Such as a1 for the first alert, and a2-3? for a gap of two. Returns the gaps' reasons."""
    messages = [client.receive(PATIENCE) for _ in words.split()]
    assert client.receive(0.2) is None
    shown = [
        f"{m['missed'][0]}{m['first']}-{m['last']}?"
        if m["kind"] == "gap"
        else f"{m['kind'][0]}{m['seq']}"
        for m in messages
    ]
    assert shown == words.split()
    return [message["reason"] for message in messages if message["kind"] == "gap"]


@pytest.mark.parametrize(
    ("script", "with_store", "without"),
    [
        ("aAAah", "a1 a2 a3 a4 f1", "a1 a2-3? a4 f1"),
        ("aAh", "a1 a2 f1", "a1 a2-2? f1"),
        ("hAIHih", "f1 i1 i2 a1 f2 f3", "f1 i1-1? i2 a1-1? f2-2? f3"),
    ],
)
@pytest.mark.parametrize("store", ["s.db", None])
def test_a_gap_is_filled_in_order_or_else_reported(run, script, with_store, without, store):
    with Subscriber(run.start(store).endpoint) as client:
        run.joined(client).play(script)
        reasons = expect(client, with_store if store else without)
    assert all("no store" in reason for reason in reasons)


def test_a_filtered_subscriber_finds_its_own_last_alert_and_nothing_else(run):
    with Subscriber(run.start("s.db").endpoint, "alert/s%2F1/") as client:
        run.joined(client).play("aAIh", "other")
        run.play("iAIh")
        expect(client, "a1")


@pytest.mark.parametrize(("history", "words"), [(True, "a1 a2 a3 a4 f2"), (False, "a3 a4 f2")])
def test_a_late_subscriber_begins_with_the_past_if_it_wants_it(run, history, words):
    run.start("s.db").play("aah")
    with Subscriber(run.endpoint, history=history) as client:
        run.joined(client).play("aAh")
        expect(client, words)


def test_a_gap_longer_than_a_page_is_filled(run):
    with Subscriber(run.start("s.db").endpoint, ["alert/"]) as client:
        run.joined(client).play("A" * 2500 + "h")
        expect(client, " ".join(f"a{seq}" for seq in range(1, 2501)))


def test_what_retention_dropped_is_reported_and_the_rest_is_fetched(run):
    with Subscriber(run.start("s.db", retention_mb=0.001).endpoint, ["alert/"]) as client:
        run.joined(client).play("A" * 50 + "h")
        kept = [json.loads(body)["seq"] for body in stored_events(run.folder / "s.db", ("alert",))]
        words = f"a1-{kept[0] - 1}? " + " ".join(f"a{seq}" for seq in kept)
        assert expect(client, words) == ["the store no longer has them"]


def test_a_gap_is_filled_by_the_run_that_comes_after(run):
    with Subscriber(run.start("s.db").endpoint, ["alert/"]) as client:
        run.joined(client).play("aAah")
        run.stack.close()
        expect(client, "a1")
        run.start("s.db").joined(client).play("Aah")
        expect(client, "a2 a3 a4 a5")


@pytest.mark.parametrize(
    ("store", "script", "words"),
    [
        (None, "aah", "a1 a2"),
        (None, "AAAah", "a1-3? a4"),
        (None, "Ah", "a1-1?"),
        (None, "h", ""),
        ("new.db", "AAAah", "a1 a2 a3 a4"),
        ("new.db", "AAh", "a1 a2"),
    ],
)
def test_a_run_that_starts_afresh_is_followed_from_its_start(run, store, script, words):
    with Subscriber(run.start(store and "old.db").endpoint, ["alert/"]) as client:
        run.joined(client).play("aah")
        expect(client, "a1 a2")
        run.start(store).joined(client).play(script)
        expect(client, words)


def test_a_gap_is_reported_even_if_no_heartbeat_follows(run, monkeypatch):
    monkeypatch.setattr(subscriber, "HEARTBEAT_WAIT", 0.2)
    with Subscriber(run.start().endpoint) as client:
        run.joined(client).play("aAa")
        expect(client, "a1 a2-2? a3")


def test_a_replay_socket_out_of_reach_does_not_hold_back_new_alerts(run, monkeypatch):
    monkeypatch.setattr(fetcher, "RETRY", 0.03)
    closed = f"tcp://127.0.0.1:{free_port()}"
    with Subscriber(run.start("s.db").endpoint, ["alert/"], replay=closed) as client:
        run.joined(client).play("AaAah")
        assert all("does not answer" in why for why in expect(client, "a1-1? a2 a3-3? a4"))


def test_a_client_that_looks_seldom_still_has_its_gaps_filled(run, monkeypatch):
    monkeypatch.setattr(fetcher, "RETRY", 0.1)
    with Subscriber(run.start("s.db").endpoint, ["alert/"]) as client:
        run.joined(client).play("Aah")
        for _ in range(fetcher.TRIES + 1):
            if message := client.receive(0):
                break
            time.sleep(0.2)
        assert (message["kind"], message["seq"]) == ("alert", 1)


def test_a_stream_that_is_newer_than_the_subscriber_is_not_history(run, monkeypatch):
    monkeypatch.setattr(gaps, "HEARTBEAT_WAIT", 0.1)
    with Subscriber(run.start("s.db").endpoint, ["alert/"], history=False) as client:
        run.joined(client).play("Aah")
        expect(client, "a2")
        run.play("AAh", "new")
        expect(client, "a1 a2")


def test_a_restored_backup_is_warned_of_and_its_past_is_not_repeated(run, caplog):
    run.start("s.db").play("aa")
    run.stack.close()
    shutil.copy(run.folder / "s.db", run.folder / "backup.db")
    with Subscriber(run.start("s.db").endpoint, ["alert/"]) as client:
        run.joined(client).play("aah")
        expect(client, "a1 a2 a3 a4")
        run.start("backup.db").joined(client).play("hAah")
        expect(client, "a3 a4")
    assert "seq has gone back" in caplog.text


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("f0 a1 a2 f1 | a1 a2 f1 a3 f2", "f0 a1 a2 f1 a3 f2"),
        ("f0 a1 | a1 a2 f1 f0 f0 s0", "f0 a1 a2 f1 f0 f0 s0"),
        ("f0 a1 f1 | a1 f1 a3 f2", "f0 a1 f1 a2-2? a3 f2"),
    ],
)
def test_a_publisher_that_may_repeat_itself_has_its_repeats_dropped(run, caplog, script, words):
    kinds, alerts = {"a": "alert", "f": "frequency", "s": "status"}, 0
    with Subscriber(run.start().endpoint) as client:
        run.joined(client)
        for letter, seq in script.replace("|", "").split():
            alerts = int(seq) if letter == "a" else alerts
            beat = {"series": "q", "repeats": True, "seqs": {"alert": alerts}}
            head = {"v": 1, "kind": kinds[letter], "stream": "s", "seq": int(seq)}
            body = json.dumps(head | (beat if letter == "f" else {})).encode()
            run.outlet.publisher.send([EncodedEvent(kinds[letter], f"{kinds[letter]}/s/", 0, body)])
        expect(client, words)
    assert not caplog.text


def test_a_plain_client_can_use_the_replay_socket_and_cannot_break_it(run, sockets):
    run.start("s.db", replay=(replay := f"ipc://{run.folder}/r")).play("aaah")
    client = sockets(zmq.REQ)
    client.connect(replay)
    for wrong in (b"\xff", b"[]", b'{"topic": "a", "first": -1}', b'{"x":' + b"[" * 50_000):
        client.send(wrong)
        assert "error" in client.recv_json()
    client.send(json.dumps({"topic": "alert/s%2F1/", "first": 2}).encode())
    assert [event["seq"] for event in client.recv_json()["events"]] == [2, 3]
