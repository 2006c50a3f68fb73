"""Notifications against receivers that refuse, stall, redirect or keep alerts."""

import json
import re
import time
from email.utils import formatdate

import pytest
from prometheus_client import CollectorRegistry, generate_latest

from streamcov.config.settings import Settings
from streamcov.core.events import Event, status
from streamcov.runtime.commit import committing
from streamcov.runtime.readings import Readings
from streamcov.sinks import outlet, sink
from streamcov.sinks.notify import on_call
from streamcov.sinks.notify.alerts import OpenAlerts
from streamcov.sinks.notify.notifier import notifiers
from streamcov.transport import http
from streamcov.views.metrics import DeliveryMetrics
from tests.processes import ANY_PORT, eventually, streamcov
from tests.receivers import Receiver


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setattr(sink, "FIRST_RETRY", 0.01)
    with Receiver() as receiver:
        receiver.apprise = receiver.url.replace("http", "json")
        yield receiver


@pytest.fixture
def run(tmp_path):
    """Starts the outlet of a run with a store, which has one URL to notify."""

    def run(url, **more):
        given = {"publish": ANY_PORT, "store": str(tmp_path / "s.db"), "notify": url}
        settings = Settings.of(given | more)
        return committing(settings, notifiers(settings), Readings("UTC"))

    return run


def incident(stream, state="open", text="v was 9.", **more):
    details = {"state": state, "text": text, "id": f"id-{stream}", "severity": 2.0} | more
    return Event("incident", stream, 0, {"cause": "v", "first_row": 0} | details)


def page(state, text="Trouble. https://example.org/a_", link="https://example.org/a_"):
    details = {"id": "p1", "state": state, "text": text, "link": link, "severity": 3.0}
    return Event("page", "a", 0, details | {"streams": ["a"], "members": []})


def names(posts):
    return [re.search(r"(\w+): v was", post.get("text") or post["message"])[1] for post in posts]


@pytest.mark.parametrize("kind", ["url", "apprise"])
def test_what_is_refused_for_good_is_set_aside_and_shown(run, receiver, kind, tmp_path, caplog):
    receiver.poison, url = b"odd", getattr(receiver, kind)
    with run(url) as committer:
        committer.commit([incident("a"), incident("odd"), incident("b")])
        (follower,) = committer.outlet.followers
        eventually(lambda: follower.progress[0] == 3)
        (registry := CollectorRegistry()).register(DeliveryMetrics([follower]))
        metrics = generate_latest(registry).decode()
    tries = receiver.tries
    with run(url) as committer:
        committer.commit([incident("c")])
    assert names(receiver.posts) == ["a", "b", "c"] and receiver.tries == tries + 1
    assert re.search(r"refused_total\S* \S* \S* 1.0", metrics) and "invalid_payload" in metrics
    assert re.search("set aside: .*invalid_payload", caplog.text)
    (kept,) = map(
        json.loads, streamcov("events", tmp_path / "s.db", "--refused").stdout.splitlines()
    )
    assert kept["notification"]["stream"] == "odd" and "invalid_payload" in kept["words"]


def test_one_refused_event_does_not_sink_its_digest(run, receiver):
    receiver.poison = b"odd"
    with run(receiver.url) as committer:
        committer.commit([incident("odd" if n == 77 else f"s{n}") for n in range(300)])
    assert sorted(names(receiver.events)) == sorted(f"s{n}" for n in range(300) if n != 77)


@pytest.mark.parametrize("count", [3, 300])
@pytest.mark.parametrize("refusal", [400, 401, 404])
def test_a_refusal_of_everything_loses_nothing_once_it_is_mended(
    run, receiver, refusal, count, monkeypatch
):
    receiver.status, expected = refusal, [f"s{n}" for n in range(count)]
    with monkeypatch.context() as patch, run(receiver.url) as committer:
        patch.setattr(outlet, "FLUSH_SECONDS", 0.2)
        committer.commit([*map(incident, expected)])
        eventually(lambda: receiver.tries > 2)
    (follower,) = committer.outlet.followers
    eventually(lambda: not follower._thread.is_alive())  # the ended run finishes its last try
    receiver.status = 200
    with run(receiver.url) as committer:
        committer.commit([])
    assert [*dict.fromkeys(names(receiver.events))] == expected


def test_what_is_too_long_is_shortened_and_keeps_its_link(run, receiver):
    receiver.limit = 1500
    with run(receiver.url, min_severity=1) as committer:
        committer.commit([page("open", "é" * 5000 + " https://example.org/a_")])
    (post,) = receiver.posts
    assert post["text"].endswith("é... https://example.org/a_") and post["page_id"] == "p1"


def test_a_digest_for_a_chat_fits_any_chat(run, receiver):
    with run(receiver.apprise) as committer:
        committer.commit([incident("é" * 200 + str(n), text="x" * 900) for n in range(50)])
    assert len(receiver.posts[0]["message"].encode()) <= 2000


@pytest.mark.parametrize("kind", ["url", "apprise"])
def test_a_receiver_that_drips_is_timed_out(run, receiver, kind, monkeypatch, caplog):
    monkeypatch.setattr(http, "DEADLINE", 0.5)
    receiver.drips = True
    with run(getattr(receiver, kind)) as committer:
        committer.commit([incident("a")])
        eventually(lambda: "no whole answer within 0.5 s" in caplog.text)
        receiver.drips = False
        eventually(lambda: receiver.posts)


@pytest.mark.parametrize("form", [str, lambda seconds: formatdate(time.time() + seconds + 1)])
def test_retry_after_is_obeyed(run, receiver, form):
    receiver.status, receiver.retry_after = 429, form(1)
    with run(receiver.url) as committer:
        committer.commit([incident("a")])
        eventually(lambda: receiver.tries)
        receiver.status = 200
    assert len(receiver.posts) == 1 and receiver.times[1] - receiver.times[0] >= 0.9


def test_a_redirect_through_apprise_is_a_failure_with_its_reason(run, receiver, caplog):
    receiver.status = 302
    with run(receiver.apprise) as committer:
        committer.commit([incident("a")])
        eventually(lambda: "error=302" in caplog.text)
        receiver.status = 200
    assert names(receiver.posts) == ["a"]


@pytest.mark.parametrize(
    ("path", "text_of"),
    [
        ("/api/webhooks/123/to-ken", lambda post: post["content"]),
        ("/v1/spaces/AAA/messages?key=k", lambda post: len(post) == 1 and post["text"]),
        (
            "/workflows/1/triggers/manual/paths/invoke?sig=s",
            lambda post: post["attachments"][0]["content"]["body"][0]["text"],
        ),
    ],
)
def test_a_chats_own_url_gets_what_it_needs_a_second_apart(run, receiver, path, text_of):
    with run(receiver.url.replace("/hook", path)) as committer:
        committer.commit([incident("a"), incident("b")])
    assert text_of(receiver.posts[0]).startswith("a: v was 9.") and receiver.paths == [path] * 2
    assert receiver.times[1] - receiver.times[0] > 0.5


@pytest.fixture
def services(receiver, monkeypatch):
    for urls in (on_call.PAGERDUTY_API_LOOKUP, on_call.OPSGENIE_API_LOOKUP):
        for region in urls:
            monkeypatch.setitem(urls, region, receiver.url)


def test_pagerduty_has_one_alert_for_a_page(run, receiver, services):
    for events in ([page("open", "é" * 3000), incident("a")], [page("escalated"), page("closed")]):
        with run("pagerduty://routing@token/plant?group=pumps", min_severity=1) as committer:
            committer.commit(events)
    actions = [(post["event_action"], post["dedup_key"]) for post in receiver.posts]
    assert actions == [("trigger", "p1"), ("trigger", "p1"), ("resolve", "p1")]
    payload = receiver.posts[0]["payload"]
    assert len(payload["summary"]) <= 1024 and (payload["source"], payload["group"]) == (
        "plant",
        "pumps",
    )


def test_with_no_paging_each_trouble_is_an_alert_that_a_mute_cannot_leave_open(
    run, receiver, services
):
    muted = {"muted_until": 1e12}
    with run("pagerduty://routing@token") as committer:
        committer.commit([*map(incident, map(str, range(30))), status("a", 0, "silent", "none")])
        committer.commit([incident("0", "closed", **muted), status("a", 0, "resumed", "back")])
        committer.commit([incident("m", **muted), status("m", 0, "unmuted", "it is over")])
    firing = set()
    for post in receiver.posts:
        (firing.add if post["event_action"] == "trigger" else firing.remove)(post["dedup_key"])
    assert firing == {f"id-{name}" for name in (*range(1, 30), "m")}


def test_opsgenie_closes_the_alert_that_it_opened(run, receiver, services):
    for events in ([incident("a"), incident("b")], [incident("a", "closed")]):
        with run("opsgenie://key/#team?entity=plant&tags=x,y") as committer:
            committer.commit(events)
    assert [post["alias"] for post in receiver.posts[:2]] == ["id-a", "id-b"]
    assert receiver.paths[2] == "/hook/id-a/close?identifierType=alias"
    assert receiver.headers["Authorization"] == "GenieKey key"
    assert (receiver.posts[0]["entity"], receiver.posts[0]["tags"]) == ("plant", ["x", "y"])


def test_a_refused_opening_is_not_sent_after_its_close(run, receiver, services):
    receiver.poison = b"trigger"
    with run("pagerduty://routing@token") as committer:
        committer.commit([incident("a"), incident("a", "closed")])
        eventually(lambda: receiver.posts)
        receiver.poison = None
        committer.commit([incident("b")])
    assert [post["dedup_key"] for post in receiver.posts] == ["id-a", "id-b"]


def test_an_old_page_does_not_resolve_a_streams_next_silence():
    alerts = OpenAlerts({}, "", is_paged=True, by_member=True)

    def told(name, state, **over):
        members = [
            {"id": f"silent {s}", "kind": "silent", "stream": s, "text": "x", "is_over": is_over}
            for s, is_over in over.items()
        ]
        body = {"kind": "page", "stream": "a", "seq": 1, "id": name, "state": state, "link": None}
        return [*alerts.follow(body | {"members": members})]

    told("first", "open", a=False, b=False)
    told("second", "open", a=False)
    told("first", "closed", a=True, b=True)
    assert [alert["stream"] for alert in alerts.firing()] == ["a"]
