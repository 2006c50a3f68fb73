"""What the dashboard makes of messages, with no browser."""

import pytest

from streamcov.config.settings import Settings
from streamcov.views.dashboard import fleet, heard, history, times
from streamcov.views.dashboard.view import Query, View
from tests.driver import Driver
from tests.state.runs import TWO_FAULTS, two_faults


@pytest.mark.parametrize("ids_from", [0, 2, 4])
def test_incidents_are_told_apart_whichever_version_opened_and_closed_them(ids_from):
    (driver := Driver(Settings.of(TWO_FAULTS))).send(two_faults(300))
    known, counts = fleet.Fleet(), []
    for place, message in enumerate(e for e in driver.events if e["kind"] == "incident"):
        known.update(message if place >= ids_from else message | {"id": None})
        view = View(known).of(Query())
        counts.append((len(view["troubles"]), len(view["history"])))
    assert counts == [(1, 0), (2, 0), (1, 1), (0, 2)]


def test_a_message_that_is_heard_again_is_not_new():
    (driver := Driver(Settings.of(TWO_FAULTS))).send(two_faults(300))
    known, views = fleet.Fleet(), []
    for _ in range(2):
        for message in driver.events:
            known.update(message)
        views.append([entry["title"] for entry in View(known).of(Query())["history"]])
    assert views[0] == views[1] != []


def test_a_large_fleet_lists_its_worst_first_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(history, "KEPT", 50)
    monkeypatch.setattr(heard, "KEPT", 50)
    known = fleet.Fleet()
    for i in range(10_000):
        common = {"stream": f"s{i}", "row": 5, "time": None, "alerts": 1, "worst_cost": 1}
        known.update(common | {"kind": "incident", "state": "closed", "first_row": 1})
        now = {
            "now": {"incident": i % 10 == 0},
            "open": [{"id": f"i{i}", "severity": i}] * (i % 10 == 0),
        }
        known.update(common | now | {"kind": "frequency", "rows": 9, "judged": 9})
    known.update({"kind": "frequency", "stream": "s0", "now": 7})
    view = View(known).of(Query(find="s1"))
    assert [card.stream for card in view["troubles"]] == [f"s{9990 - 10 * i}" for i in range(20)]
    assert (view["troubled"], view["states"]["ok"], view["found"]) == (1000, 9000, 1111)
    assert len(known.history.log.incidents) <= 1000 and len(known.history.latest(999, None)) <= 100


def test_no_all_clear_is_given_until_every_stream_has_reported(monkeypatch):
    now, known = [1.0], fleet.Fleet()
    monkeypatch.setattr(fleet, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    complete = []
    for now[0] in range(1, 16):
        known.update({"kind": "frequency", "stream": f"s{now[0] % 10}"})
        complete.append(View(known).of(Query())["complete"])
    assert complete == [False] * 13 + [True] * 2


@pytest.mark.parametrize(("step", "limit"), [(0.1, 60), (10, 300)])
def test_a_stream_whose_rows_stop_is_not_ok_even_with_no_silent_after(monkeypatch, step, limit):
    now, known = [0.0], fleet.Fleet()
    monkeypatch.setattr(fleet, "time", type("Clock", (), {"monotonic": lambda: now[0]}))

    def states(at, rows, **status):
        now[0] = at
        counts = {"rows": rows, "judged": 99, "judged_from": 1e9, "judged_until": 1e9 + 99 * step}
        known.update({"kind": "frequency", "stream": "pump", "now": status} | counts)
        return View(known).of(Query())["shown"]["states"]

    assert states(1000, 200) == states(1000 + limit - 1, 200) == ["ok"]
    assert states(1000 + limit + 1, 200) == ["stale"]
    assert states(1000 + limit + 2, 200, silent=True) == ["silent"]
    assert states(1000 + limit + 3, 201) == ["ok"]


def test_a_forgotten_stream_does_not_come_back_from_the_store():
    (driver := Driver(Settings.of(TWO_FAULTS))).send(two_faults(300))
    stored = [event | {"stored": 1} for event in driver.events if event["kind"] == "incident"]
    stored.append({"kind": "status", "stream": "default", "state": "forgotten", "reason": ""})
    (known := fleet.Fleet()).recall({"history": [event | {"stored": 1} for event in stored]})
    view = View(known).of(Query())
    assert view["streams"] == [] and len(view["history"]) == 3


def test_a_known_time_is_still_read_when_the_cache_of_times_is_full(monkeypatch):
    monkeypatch.setattr(times, "KEPT", 2)
    (known := times.Times()).learn([f"2025-01-0{day} 12:00" for day in (1, 2, 3)])
    assert known.words("2025-01-02 12:00") == "2025-01-02 12:00"
