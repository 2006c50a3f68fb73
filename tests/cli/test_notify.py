"""Notifications, against real HTTP and SMTP servers."""

import email
import email.policy
import os
import re
import urllib.request

import pytest
from aiosmtpd.controller import Controller

from streamcov.config.settings import Settings
from streamcov.core.events import Event, Origin, Sequencer
from streamcov.sinks.notify import notifier
from streamcov.sinks.notify.messages import inert
from tests.processes import (
    ANY_PORT,
    announced,
    as_json_lines,
    eventually,
    free_port,
    pusher,
    spawned,
    stored,
    streamcov,
)
from tests.receivers import Receiver

MODEL = ["--key", "k", "--targets", "v", "--window", 19, "--alpha", 0.05, "--publish", ANY_PORT]
HOSTILE = "@channel <!here> <b>*x*</b> _y_ [a](http://e.org)\r\nBcc: e@e.org"


def fault(*keys):
    """One incident for each key, which opens and closes."""
    return [{"k": key, "v": 99 if i == 25 else i % 3} for i in range(40) for key in keys]


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def file(tmp_path):
    def file(records):
        (tmp_path / "f.jsonl").write_text(as_json_lines(records))
        return tmp_path / "f.jsonl"

    return file


def test_a_run_that_ends_has_posted_its_incidents_but_not_its_stores_past(receiver, file, tmp_path):
    store = ["--store", tmp_path / "s.db"]
    streamcov("run", file(fault("old")), *MODEL, *store)
    for _ in range(2):
        streamcov(
            "run", file(fault("old") + fault("pump_7")), *MODEL, *store, "--notify", receiver.url
        )
    events = stored(tmp_path / "s.db", "incident/pump")
    assert [post["state"] for post in receiver.posts] == ["open", "closed"]
    for post, event in zip(receiver.posts, events, strict=True):
        ids = {"id": post["id"], "incident_id": event["id"]}
        assert post == event | ids | {"text": f"pump_7: {event['text']}"}
    assert receiver.headers["Idempotency-Key"] == receiver.posts[1]["id"] != receiver.posts[0]["id"]


@pytest.mark.parametrize("status", [503, 302])
def test_delivery_outlives_a_dead_receiver_and_a_kill(start, sockets, receiver, tmp_path, status):
    receiver.status, store = status, tmp_path / "s.db"
    url = receiver.url.replace("//", "//ada:${PASSWORD}@") + "/${TOKEN}"
    command = ["run", f"pull+{ANY_PORT}", *MODEL, "--store", store, "--notify", url, "--metrics", 0]
    environment = os.environ | {"TOKEN": "hunter2", "PASSWORD": "p@ss/word"}
    run = start(*command, env=environment)
    pusher(sockets, announced(run, "receiving on")).send_json(fault("a"))
    metrics = announced(run, "metrics on")
    assert f"{status}: no /hook/***; trying again" in announced(run, "notify 1 (http) failed")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(metrics) as page:
        assert re.search(
            r'notify_failures_total{receiver="notify 1 \(http\)"} [1-9]', page.read().decode()
        )
    assert len(stored(store, "incident/")) == 2
    run.kill()
    run.wait()
    receiver.status = 200
    run = start(*command, "--silent-after", 0.3, env=environment)
    eventually(lambda: len(receiver.posts) == 3)
    assert [post["state"] for post in receiver.posts] == ["open", "closed", "silent"]
    assert receiver.posts[2]["text"] == "a: no record has come for 0.3 s."
    assert receiver.headers["Authorization"] == "Basic YWRhOnBAc3Mvd29yZA=="
    run.terminate()
    seen = run.stderr.read().encode() + b"".join(p.read_bytes() for p in tmp_path.glob("s.db*"))
    assert b"hunter2" not in seen and b"ss/word" not in seen


def test_a_storm_becomes_digests_that_hold_every_event(receiver, file):
    streamcov("run", file(fault(*map(str, range(700)))), *MODEL, "--notify", receiver.url)
    assert len(receiver.posts) == 2 and len({event["id"] for event in receiver.events}) == 1400
    first, *listed, last = receiver.posts[0]["text"].splitlines()
    assert first == "700 incidents opened, 300 incidents closed."
    assert listed[0].startswith("0: v was 99") and last == "And 990 more."


def test_a_digest_that_is_too_large_for_the_receiver_goes_in_parts(receiver, file):
    receiver.limit = 100_000
    streamcov("run", file(fault(*map(str, range(700)))), *MODEL, "--notify", receiver.url)
    assert len({event["id"] for event in receiver.events}) == len(receiver.events) == 1400


def test_a_steady_storm_is_held_to_the_rate(receiver, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(notifier, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    sink, sequencer, waiting = (
        notifier.Notifier(receiver.url, 1, Settings.of({})),
        Sequencer(Origin(""), {}),
        [],
    )
    for now[0] in range(300):
        waiting.append(sequencer.encode(Event("incident", "a", 0, {"state": "open", "text": "x"})))
        if sink.pause() <= 0:
            sink.send(waiting)
            waiting = []
    assert 40 < len(receiver.posts) <= 20 + 300 / 10 and len(receiver.events) + len(waiting) == 300


def test_a_name_stays_text_in_a_mail(file):
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(envelope)
            return "250 OK"

    controller = Controller(mailbox := Mailbox(), "127.0.0.1", free_port())
    controller.start()
    url = f"mailto://127.0.0.1:{controller.port}?from=a@example.org&to=b@example.org,c@example.org"
    result = streamcov("run", file(fault(HOSTILE)), *MODEL, "--notify", url)
    controller.stop()
    assert sorted(to for mail in mailbox for to in mail.rcpt_tos) == sorted(
        ["b@example.org", "c@example.org"] * 2
    )
    mail = email.message_from_bytes(mailbox[0].content, policy=email.policy.default)
    assert (result.returncode, mail["Subject"], mail["Bcc"]) == (
        0,
        "streamcov: incident opened",
        None,
    )
    for part in (part for part in mail.walk() if not part.is_multipart()):
        assert "was&nbsp;99" in part.get_content().replace(" ", "&nbsp;")
        assert not re.search(r"@channel|<b>|<!here|//e\.org", part.get_content())


def test_markup_is_made_inert_and_plain_names_are_left_alone():
    assert not re.search(r"[@<>*\[\]\r\n]|//|\b_|_\b", inert(HOSTILE))
    assert inert(name := "z/room-1/flow_rate (m³/h) R&D: 1.5") == name


@pytest.mark.parametrize(
    "url", ["hunter2", "nosuch://hunter2", "http://", "http://a:hunter2/", "${UNSET}"]
)
def test_a_wrong_url_is_refused_and_not_shown(url):
    result = spawned("run", "dataset:sp500", "--publish", ANY_PORT, "--notify", url)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and "notify" in line and "hunter2" not in line
