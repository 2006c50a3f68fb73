"""Sinks that follow a run's events at their own pace, and what a store is spared."""

import json
import threading

import pytest

from streamcov.config.settings import Settings
from streamcov.core.events import Event
from streamcov.runtime.commit import committing
from streamcov.runtime.readings import Readings
from streamcov.sinks import outlet as outlets
from streamcov.sinks import sink
from tests.driver import events_in
from tests.processes import ANY_PORT, PATIENCE, eventually, receive, subscriber


class Collecting(sink.Sink):
    """It takes nothing until it is `willing`, and fails so many times first."""

    name = "collecting"

    def __init__(self, failures=0, willing=True):
        self.rows, self.failures, self.willing = [], failures, threading.Event()
        if willing:
            self.willing.set()

    def send(self, events):
        self.willing.wait(PATIENCE)
        if self.failures:
            self.failures -= 1
            raise OSError("not now")
        self.rows += [json.loads(event.body)["row"] for event in events]


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(sink, "FIRST_RETRY", 0.01)


def opened(store, *sinks, **settings):
    settings |= {"publish": ANY_PORT, "store": store and str(store)}
    return committing(Settings.of(settings), sinks, Readings("UTC"))


def alerts(*rows):
    return [Event("alert", "a", row, {}) for row in rows]


@pytest.mark.parametrize("has_store", [True, False])
def test_a_stalled_and_failing_sink_holds_nothing_up_and_gets_all_in_order(
    tmp_path, caplog, has_store
):
    slow = Collecting(failures=2, willing=False)
    with opened((has_store and tmp_path / "s.db") or None, slow) as committer:
        for start in range(0, 2500, 100):
            committer.commit(alerts(*range(start, start + 100)))
        assert slow.rows == []
        slow.willing.set()
    assert slow.rows == [*range(2500)]
    assert caplog.text.count("collecting failed: not now") == 2


def test_a_sink_skips_the_past_at_first_and_then_goes_on_from_its_position(tmp_path, monkeypatch):
    store, first, dead, last = (
        tmp_path / "s.db",
        Collecting(),
        Collecting(failures=10**9),
        Collecting(),
    )
    with opened(store) as committer:
        committer.commit(alerts(0))
    with opened(store, first) as committer:
        committer.commit(alerts(1, 2))
    with monkeypatch.context() as patch, opened(store, dead) as committer:
        patch.setattr(outlets, "FLUSH_SECONDS", 0.05)
        committer.commit(alerts(3))
    with opened(store, last):
        eventually(lambda: last.rows)
    assert (first.rows, dead.rows, last.rows) == ([1, 2], [], [3])


def test_a_position_still_holds_when_retention_has_emptied_the_store(tmp_path):
    with opened(store := tmp_path / "s.db", first := Collecting()) as committer:
        committer.commit(alerts(0, 1, 2))
    with opened(store, retention_mb=1e-6) as committer:
        committer.commit(alerts(3))
    with opened(store, later := Collecting()) as committer:
        committer.commit(alerts(4))
    assert (first.rows, later.rows) == ([0, 1, 2], [4])


def test_without_a_store_only_the_latest_events_wait(monkeypatch):
    monkeypatch.setattr(sink, "KEPT", 3)
    with opened(None, slow := Collecting()) as committer:
        committer.commit(alerts(*range(10)))
    assert slow.rows == [7, 8, 9]


def test_a_heartbeat_tells_the_numbers_and_does_not_touch_the_store(tmp_path, sockets):
    with opened(store := tmp_path / "s.db") as committer:
        socket = subscriber(sockets, committer.outlet.publisher.endpoint, "frequency/")
        committer.outlet.publisher.await_subscribers(1, lambda: False)
        committer.commit(alerts(0, 1))
        log = (tmp_path / "s.db-wal").read_bytes()
        committer.commit([], heartbeats=[Event("frequency", "a", 1, {})])
        assert (tmp_path / "s.db-wal").read_bytes() == log
        heartbeat = receive(socket)
    assert (heartbeat["seq"], heartbeat["seqs"]["alert"]) == (0, 2)
    assert events_in(store, "frequency/") == []
