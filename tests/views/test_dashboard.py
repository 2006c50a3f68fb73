"""The live page in headless Chromium, on a real run."""

import http.client
import json

import pytest
from playwright.sync_api import expect

from streamcov.views.dashboard import fleet
from tests.processes import ANY_PORT, PATIENCE, announced, pusher, stored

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


@pytest.mark.parametrize(("host", "status"), [("localhost", 200), ("example.org", 403)])
def test_the_page_answers_only_to_loopbacks_names(start, tmp_path, host, status):
    url = announced(start("dashboard", f"ipc://{tmp_path}/none", "--port", 0), "serving on")
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=PATIENCE)
    connection.request("GET", "/state", headers={"Host": host})
    assert connection.getresponse().status == status
    connection.close()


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
