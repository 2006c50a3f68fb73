"""The live page in headless Chromium, on a real run."""

import contextlib
import http.client
import json
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from streamcov.config.settings import Settings
from streamcov.views.dashboard import fleet
from tests.driver import Driver
from tests.processes import ANY_PORT, PATIENCE, announced, pusher, stored
from tests.state.runs import TWO_FAULTS, two_faults

HTML = '<img src=x onerror="alert(1)"><b>&amp;</b>'
MODEL = ["--key", "k", "--time", "t", "--targets", "y", "--features", "x", "--window", 49]


def readings(key, start, stop, **fixed):
    return [{"k": key, "t": HTML, "x": i % 5, "y": i * i % 11} | fixed for i in range(start, stop)]


@pytest.fixture
def page(browser):
    """The test fails if the page errs, pops up or asks another host for anything."""
    page, troubles = browser.new_page(), []
    page.set_default_timeout(PATIENCE * 1000)
    expect.set_options(timeout=PATIENCE * 1000)
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog) or dialog.dismiss())
    page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
    page.on("request", lambda r: r.url.startswith(page.home) or troubles.append(r.url))
    yield page
    page.close()
    assert troubles == []


def test_the_page_follows_a_run_and_shows_names_as_text(start, sockets, page, tmp_path):
    flags = [*MODEL, "--alpha", 0.02, "--store", tmp_path / "s.db", "--silent-after", 3]
    run = start("run", f"pull+{ANY_PORT}", *flags, "--publish", ANY_PORT)
    inbox = pusher(sockets, announced(run, "receiving on"))
    inbox.send_json([*readings(HTML, 0, 60), *readings(HTML, 0, 1, y=99), *readings(HTML, 0, 70)])
    dashboard = start("dashboard", announced(run, "publishing on"), "--port", 0)
    page.home = announced(dashboard, "serving on")
    page.goto(page.home)
    expect(page.locator("#link")).to_have_text("live")
    expect(page.locator("#incidents tr")).to_contain_text([f"{HTML}closed"])  # from the store
    expect(page.locator("#streams tr")).to_contain_text([f"{HTML}silent"])

    inbox.send_json([*readings("pump", 0, 60), *readings("pump", 0, 2, x=1000)])
    inbox.send_json(readings(HTML, 0, 1, y=500))
    expect(page.locator("#total-blind")).to_have_text("1")
    expect(page.locator("#streams tr", has_text="pump")).to_contain_text("blind")
    expect(page.locator("#incidents tr", has_text=HTML).first).to_contain_text(f"open{HTML}")
    page.get_by_role("button", name=HTML).first.click()
    expect(page.locator("#name")).to_have_text(HTML)
    alert = stored(tmp_path / "s.db", "alert/<")[-1]
    points = page.evaluate("document.getElementById('chart').data.map((t) => t.y.at(-1))")
    assert points == [alert["cost"], alert["threshold"], alert["cost"]]
    expect(page.locator("#frequencies tr").last).to_contain_text("0.9898.00%97.59%")
    assert page.locator("main img, main b").count() == 0

    page.fill("#find", "PUM")
    expect(page.locator("#streams tr")).to_have_count(1)
    run.kill()
    expect(page.locator("#link")).to_contain_text("no heartbeat")
    page.goto("about:blank")
    dashboard.terminate()
    assert dashboard.wait() == 0


def pump(start, stop, fault=0):
    rng, noon = np.random.default_rng(start), datetime(2026, 1, 5, 12)
    return [
        {
            "k": HTML * 3,
            "t": str(noon + timedelta(minutes=i)),
            "flow": rng.normal(9),
            HTML: rng.normal(50) + fault,
        }
        for i in range(start, stop)
    ]


@pytest.fixture
def paged(start, sockets, page, tmp_path):
    """A run with an open incident, and then a dashboard with buttons."""
    flags = ["--key", "k", "--time", "t", "--window", 99, "--open-after", "3/3", "--frozen"]
    flags += ["--store", tmp_path / "s.db", "--control", ANY_PORT, "--publish", ANY_PORT]
    run = start("run", f"pull+{ANY_PORT}", *flags)
    control = announced(run, "taking commands on")
    pusher(sockets, announced(run, "receiving on")).send_json(pump(0, 200) + pump(200, 210, 30))
    endpoint = announced(run, "publishing on")
    announced(run, "incident open")
    page.home = announced(
        start("dashboard", endpoint, "--port", 0, "--control", control), "serving on"
    )
    return lambda: [event.get("action") for event in stored(tmp_path / "s.db", "status/<")]


def test_someone_who_is_paged_sees_what_happened_on_a_phone_and_can_answer(paged, page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(page.home)
    card = page.locator("#troubles article")
    expect(card).to_contain_text(f"{HTML} was ")
    assert card.bounding_box()["y"] < 200
    expect(page.locator("#readings h3")).to_have_text([HTML, "flow"])
    expect(page.locator("#readings .main-svg").first).to_be_visible()
    (band, line, _), (shade,) = page.evaluate(
        "(({data, layout}) => [data, layout.shapes])(document.querySelector('.reading'))"
    )
    assert line["y"] == [record[HTML] for record in pump(0, 200) + pump(200, 210, 30)]
    assert (line["x"][0], shade["x0"]) == ("2026-01-05T12:00:00.000", "2026-01-05T15:22:00.000")
    assert 45 < min(filter(None, band["y"])) < 49 and 51 < max(filter(None, band["y"])) < 55
    too_wide = "(all) => all.some((e) => e.scrollWidth > e.clientWidth)"
    assert not page.locator("html, .rows, section").evaluate_all(too_wide)
    assert page.locator("main img, main b").count() == 0

    card.get_by_role("button", name="Acknowledge").click()
    expect(card).to_contain_text("acknowledged")
    card.get_by_role("button", name="Mute").click()
    card.get_by_role("button", name="Unmute").click()
    page.evaluate("window.confirm = () => true; null")
    page.get_by_role("button", name="Relearn").click()
    expect(card).to_have_count(0)
    expect(page.locator("#incidents")).to_contain_text("closed by an operator")
    page.get_by_role("button", name="Forget").click()
    expect(page.locator("#streams tr", has_text=HTML)).to_have_count(0)
    assert paged() == ["ack", "mute", "unmute", "relearn", "forget"]


def test_another_site_cannot_press_the_buttons(paged, page):
    def request(method, **headers):
        connection = http.client.HTTPConnection(page.home.removeprefix("http://"), timeout=PATIENCE)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, "/control", '{"action": "mute", "stream": "*"}', headers)
        with contextlib.closing(connection):
            return (answer := connection.getresponse()).status, answer.read()

    token = json.loads(request("GET")[1])["token"]
    for headers in (
        {},
        {"X_Token": "guess"},
        {"X_Token": token, "Sec_Fetch_Site": "same-site"},
        {"X_Token": token, "Origin": "https://example.org"},
        {"X_Token": token, "Host": "example.org"},
    ):
        assert request("POST", **headers)[0] == 403
    assert paged() == [] and request("POST", X_Token=token)[0] == 200 and paged() == ["mute"]


def test_with_no_store_the_readings_come_from_heartbeats(start, sockets, page):
    run = start("run", f"pull+{ANY_PORT}", "--publish", ANY_PORT)
    pusher(sockets, announced(run, "receiving on")).send_json({"level": 7.5})
    page.home = announced(
        start("dashboard", announced(run, "publishing on"), "--port", 0), "serving on"
    )
    page.goto(page.home)
    expect(page.locator("#readings .main-svg").first).to_be_visible()
    line = page.evaluate("document.querySelector('.reading').data[1]")
    age = time.time() - datetime.fromisoformat(f"{line['x'][0]}Z").timestamp()
    assert line["y"] == [7.5] and 0 < age < PATIENCE
    assert page.get_by_role("button", name="Mute").count() == 0


@pytest.mark.parametrize(("host", "status"), [("localhost", 200), ("example.org", 403)])
def test_the_page_answers_only_to_loopbacks_names(start, tmp_path, host, status):
    url = announced(start("dashboard", f"ipc://{tmp_path}/none", "--port", 0), "serving on")
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=PATIENCE)
    connection.request("GET", "/state", headers={"Host": host})
    assert connection.getresponse().status == status
    connection.close()


def test_two_incidents_that_open_on_one_row_are_both_shown(start, sockets, page, tmp_path):
    flags = ["--checks", "cost,missing", "--window", 49, "--alpha", 0.05, "--margin", 0.5]
    flags += ["--time", "t", "--store", tmp_path / "s.db", "--publish", ANY_PORT]
    run = start("run", f"pull+{ANY_PORT}", *flags)
    pusher(sockets, announced(run, "receiving on")).send_json(two_faults(117))
    dashboard = start("dashboard", announced(run, "publishing on"), "--port", 0)
    page.home = announced(dashboard, "serving on")
    page.goto(page.home)
    assert [event["first_row"] for event in stored(tmp_path / "s.db", "incident/")] == [115, 115]
    expect(page.locator("#troubles article")).to_contain_text(["a was 941", "b had no value"])
    expect(page.locator("#incidents tr")).to_have_count(2)


@pytest.mark.parametrize("ids_from", [0, 2, 4])
def test_incidents_are_told_apart_whichever_version_opened_and_closed_them(ids_from):
    (driver := Driver(Settings.of(TWO_FAULTS))).send(two_faults(300))
    known, shown = fleet.Fleet(), []
    for place, message in enumerate(e for e in driver.events if e["kind"] == "incident"):
        known.update(message if place >= ids_from else message | {"id": None})
        shown.append(sorted(i["state"] for i in json.loads(known.view(None, ""))["incidents"]))
    assert shown == [["open"], ["open", "open"], ["closed", "open"], ["closed", "closed"]]


def test_a_large_fleet_lists_its_troubles_first_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(fleet, "POINTS", 3000)
    known = fleet.Fleet()
    for row in range(100 * 150):
        name, now = f"s{row % 150}", {"cost": row, "silent": row % 150 == 149}
        common = {"stream": name, "row": row, "time": None, "alerts": 1, "worst_cost": 1}
        known.update(common | {"kind": "frequency", "rows": 1, "judged": 1, "now": now})
        known.update(
            common | {"kind": "incident", "state": "closed" if row else "open", "first_row": row}
        )
    known.update({"kind": "frequency", "stream": "s0", "now": 7})
    view = json.loads(known.view(None, ""))
    assert (view["found"], len(view["streams"]), view["shown"]["stream"]) == (150, 100, "s149")
    assert len(view["points"]) == 20 and len(view["incidents"]) <= 400
    assert view["incidents"][0]["state"] == "open"


def test_no_all_clear_is_given_until_every_stream_has_reported(monkeypatch):
    now, known = [1.0], fleet.Fleet()
    monkeypatch.setattr(fleet, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    complete = []
    for now[0] in range(1, 16):
        known.update({"kind": "frequency", "stream": f"s{now[0] % 10}"})
        complete.append(json.loads(known.view(None, ""))["complete"])
    assert complete == [False] * 13 + [True] * 2
