"""The live page in headless Chromium, on a real run."""

import base64
import contextlib
import hashlib
import http.client
import json
import os
import shutil
import subprocess
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.environment import lacking
from tests.processes import (
    ANY_PORT,
    PATIENCE,
    announced,
    eventually,
    free_port,
    pusher,
    stored,
    streamcov,
)
from tests.state.runs import two_faults
from tests.views import pages
from tests.views.pages import PHONE, shades, trace

HTML = '<img src=x onerror="alert(1)"><b>&amp;</b>'
LONG = HTML * 3
MODEL = ["--key", "k", "--time", "t", "--targets", "y", "--features", "x", "--window", 49]
DOUBLE_TAP = 1300  # milliseconds, after which a second press at one place counts


@pytest.fixture
def open_page(browser):
    """Opens a URL. The test fails if the page errs, pops up or asks another host for anything."""
    contexts, troubles = [], []
    expect.set_options(timeout=PATIENCE * 1000 / 3)

    def open_page(url, **device):
        contexts.append(browser.new_context(**device))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE * 1000 / 3)
        pages.watch(page, troubles, lambda asked: asked.startswith(url.partition("#")[0]))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert [each for each in troubles if "net::ERR_" not in str(each)] == []  # as a server stops


def dashboard_of(start, endpoint, *flags):
    return announced(start("dashboard", endpoint, "--port", 0, *flags), "serving on")


def readings(key, start, stop, **fixed):
    return [{"k": key, "t": HTML, "x": i % 5, "y": i * i % 11} | fixed for i in range(start, stop)]


def test_the_page_follows_a_run_and_shows_names_as_text(start, sockets, open_page, tmp_path):
    flags = [*MODEL, "--alpha", 0.02, "--store", tmp_path / "s.db", "--silent-after", 3]
    run = start("run", f"pull+{ANY_PORT}", *flags, "--publish", ANY_PORT)
    inbox = pusher(sockets, announced(run, "receiving on"))
    inbox.send_json([*readings(HTML, 0, 60), *readings(HTML, 0, 1, y=99), *readings(HTML, 0, 70)])
    dashboard = start("dashboard", announced(run, "publishing on"), "--port", 0)
    page = open_page(announced(dashboard, "serving on"))
    expect(page.locator("#link")).to_have_text("live")
    expect(page.locator("#history")).to_contain_text(f"{HTML} incident recovered")  # from the store
    expect(page.locator("#streams tr")).to_contain_text([f"{HTML}silent"])
    expect(page.locator("#troubles")).to_contain_text("No record is coming.")

    inbox.send_json([*readings("pump", 0, 60), *readings("pump", 0, 2, x=1000)])
    inbox.send_json(readings(HTML, 0, 1, y=500))
    expect(page.get_by_role("button", name="1 blind")).to_be_visible()
    expect(page.locator("#troubles")).to_contain_text("y was 500")
    page.locator("#streams").get_by_role("link", name=HTML).click()
    expect(page.locator("#name")).to_have_text(HTML)
    expect(page.locator("#frequencies tr").last).to_contain_text("0.9898.00%97.59%")
    assert page.locator("main img, main a b").count() == 0

    page.fill("#find", "PUM")
    expect(page.locator("#streams tr")).to_have_count(1)
    expect(page.locator("#troubles")).to_contain_text("y was 500")
    expect(page.locator("#calm")).not_to_contain_text("None")
    expect(page.locator("#readings .main-svg").first).to_be_visible()
    run.kill()
    page.locator("#past").scroll_into_view_if_needed()
    expect(page.locator("#link")).to_contain_text("no heartbeat")
    expect(page.locator("#link")).to_be_in_viewport()
    expect(page.locator("#legend")).to_contain_text("The run does not answer")
    assert trace(page, ".reading", "reading")["y"][-1] == 500
    dashboard.terminate()
    assert dashboard.wait() == 0
    expect(page.locator("#link")).to_contain_text("the dashboard does not answer")


def pump(start, stop, fault=0, name=LONG):
    rng, noon = np.random.default_rng(start), datetime(2026, 1, 5, 12)
    return [
        {
            "k": name,
            "t": str(noon + timedelta(minutes=i)),
            "flow": rng.normal(9),
            HTML: rng.normal(50) + fault,
        }
        for i in range(start, stop)
    ]


class Plant:
    """A run in which a mild incident opens, and then a far worse one."""

    def __init__(self, start, sockets, folder, *flags):
        self.store, self._start, self._sockets = folder / "s.db", start, sockets
        self.inbox, self.endpoint, self.control = (f"ipc://{folder}/{n}" for n in "abc")
        self._flags = [
            "--key",
            "k",
            "--time",
            "t",
            "--window",
            99,
            "--open-after",
            "3/3",
            "--frozen",
        ]
        self._flags += ["--timezone", "Europe/Rome", "--store", self.store, *flags]
        self.start()
        self.send(pump(0, 200, name="mild") + pump(200, 210, 9, "mild"))
        self.send(pump(0, 200) + pump(200, 210, 30))
        for _ in range(2):
            announced(self.run, "incident open")

    def start(self):
        where = ["--control", self.control, "--publish", self.endpoint]
        self.run = self._start("run", f"pull+{self.inbox}", *self._flags, *where)
        announced(self.run, "publishing on")

    def send(self, records):
        pusher(self._sockets, self.inbox).send_json(records)

    def dashboard(self):
        return dashboard_of(self._start, self.endpoint, "--control", self.control)

    def commands(self, *fields):
        told = (event for event in stored(self.store, "status/") if event.get("action"))
        return [tuple(event.get(name) for name in ("action", *fields)) for event in told]


@pytest.fixture
def plant(start, sockets, tmp_path_factory):
    return Plant(start, sockets, tmp_path_factory.mktemp("p"))


def press(holder, name):
    holder.page.wait_for_timeout(DOUBLE_TAP)
    holder.get_by_role("button", name=name, exact=True).click()


def test_someone_who_is_paged_sees_the_worst_first_on_a_phone_and_can_answer(plant, open_page):
    page = open_page(plant.dashboard(), **PHONE)
    cards = page.locator("#troubles article")
    expect(cards.locator("a")).to_have_text([LONG, "mild"])
    card, value = cards.first, pump(200, 210, 30)[-1][HTML]
    expect(card).to_contain_text(
        f"open for 7 min, since 2026-01-05 15:22 · {HTML} is now {value:.6g}"
    )
    expect(card).to_contain_text("severity 1")
    expect(page.locator("#zone")).to_have_text("Times are in Europe/Rome.")
    assert card.bounding_box()["y"] < 200
    expect(page.locator("#readings h3")).to_have_text([HTML, "flow"])
    expect(page.locator("#readings .main-svg").first).to_be_visible()
    line, band = (trace(page, ".reading", name) for name in ("reading", "band"))
    assert line["y"] == pytest.approx(
        [r[HTML] for r in pump(0, 200) + pump(200, 210, 30)], abs=1e-3
    )
    assert line["x"][0] == "2026-01-05T12:00:00"
    assert shades(page, ".reading", "incident") == [["2026-01-05T15:22:00", "2026-01-05T15:29:00"]]
    assert 45 < min(filter(None, band["y"])) < 49 and 51 < max(filter(None, band["y"])) < 55
    pages.assert_fits_a_phone(page)
    pages.assert_can_be_read_in_light_and_dark(page)
    assert page.locator("main img, main a b").count() == 0

    press(card, "Name and note")
    page.keyboard.type("Ada")
    page.keyboard.press("Tab")
    page.keyboard.type(HTML)
    press(card, "Acknowledge")
    expect(card).to_contain_text(f"acknowledged by Ada (“{HTML}”)")
    press(card, "Real")
    press(cards.last, "Dismiss")
    expect(page.locator("#said")).to_have_text("Dismissed the incident of mild.")
    page.evaluate("window.confirm = () => true; null")
    press(page.locator("#actions"), "Relearn")
    expect(page.locator("#streams tr", has_text=LONG)).to_contain_text("warming up")
    expect(page.locator("#calm")).to_contain_text("cannot page now: 1 warming up")
    expect(page.locator("#history")).to_contain_text("incident closed by an operator")
    page.locator("#streams").get_by_role("link", name=LONG).click()
    press(page.locator("#actions"), "Forget")
    expect(page.locator("#streams tr", has_text=LONG)).to_have_count(0)
    actions = ["ack", "real", "dismiss", "relearn", "forget"]
    assert plant.commands("by") == [(action, "Ada") for action in actions]


def test_a_double_tap_mutes_one_stream_which_can_be_undone(plant, open_page):
    page = open_page(plant.dashboard(), **PHONE)
    expect(page.locator("#troubles article")).to_have_count(2)
    page.wait_for_timeout(DOUBLE_TAP)
    box = page.get_by_role("button", name="Mute 2 h").first.bounding_box()
    for _ in range(2):
        page.touchscreen.tap(box["x"] + 20, box["y"] + 20)
        page.wait_for_timeout(300)
    expect(page.locator("#said")).to_contain_text(f"Muted {LONG}.")
    expect(page.locator("#streams tr").first).to_contain_text("incident, muted")
    page.get_by_role("button", name="Undo").click()
    expect(page.locator("#streams")).not_to_contain_text("muted")
    assert plant.commands("stream") == [("mute", LONG), ("unmute", LONG)]


def test_a_link_and_the_history_outlive_a_restart_of_both(plant, open_page):
    mild, worst = (event["id"] for event in stored(plant.store, "incident/"))
    assert streamcov("control", plant.control, "ack", worst, "--by", "Ada").returncode == 0
    plant.send(pump(210, 260) + pump(260, 270, 20))
    eventually(lambda: len(stored(plant.store, "incident/")) == 4)
    plant.run.terminate()
    assert plant.run.wait() == 0
    plant.start()

    page = open_page(f"{(home := plant.dashboard())}#id={worst}")
    expect(page.locator("#focus")).to_contain_text("from 2026-01-05 15:22 to 2026-01-05 15:39")
    expect(page.locator("#focus")).to_contain_text("acknowledged by Ada")
    expect(page.locator("#readings .main-svg").first).to_be_visible()
    times = trace(page, ".reading", "reading")["x"]
    assert (times[0], times[-1]) == ("2026-01-05T12:00:00", "2026-01-05T16:29:00")
    expect(page.locator("#troubles article")).to_have_count(2)
    expect(page.locator("#troubles")).not_to_contain_text("acknowledged")  # that was another
    titles = [
        "the monitor started",
        "the monitor stopped",
        "incident recovered",
        "acknowledged by Ada",
    ]
    expect(page.locator("#history b")).to_contain_text(titles)
    expect(page.locator("#history li").first).to_contain_text("it was not running for about")

    page.goto(f"{home}#id={mild}")
    expect(page.locator("#name")).to_have_text("mild")
    page.go_back()
    expect(page.locator("#name")).to_have_text(LONG)
    page.goto(f"{home}#id=nonesuch")
    expect(page.locator("#standing")).to_contain_text("No incident or page with the id nonesuch")


def test_a_page_leads_and_its_link_shows_its_incident(start, sockets, open_page, tmp_path_factory):
    plant = Plant(start, sockets, tmp_path_factory.mktemp("p"), "--min-severity", 2)
    first = eventually(lambda: stored(plant.store, "page/"))[0]
    page = open_page(f"{plant.dashboard()}#id={first['id']}")
    expect(page.locator("#focus")).to_contain_text(first["stream"])
    expect(page.locator("#readings .main-svg").first).to_be_visible()
    press(page.locator("#pages article").first, "Acknowledge")
    expect(page.locator("#troubles article").first).to_contain_text("acknowledged by dashboard")
    plant.send(pump(210, 260) + pump(210, 260, name="mild"))
    expect(page.locator("#paging")).to_be_hidden()
    press(page.locator("#focus"), "Dismiss")  # the next morning
    expect(page.locator("#focus")).to_contain_text("dismissed by dashboard")


PROXY = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off;
    {temporary}
    server {{
        listen 127.0.0.1:{port};
        location /monitor/ {{
            auth_basic streamcov;
            auth_basic_user_file users;
            proxy_pass {dashboard}/;
        }}
    }}
}}
"""


@contextlib.contextmanager
def behind_nginx(dashboard, folder):
    if not (nginx := shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")):
        lacking("nginx is not installed")
    kinds, port = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"), free_port()
    temporary = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
    (folder / "conf").write_text(PROXY.format(temporary=temporary, port=port, dashboard=dashboard))
    digest = base64.b64encode(hashlib.sha1(b"secret").digest()).decode()
    (folder / "users").write_text(f"ada:{{SHA}}{digest}\n")
    with subprocess.Popen([nginx, "-p", folder, "-c", "conf", "-e", "stderr"]) as process:
        try:
            eventually((folder / "nginx.pid").exists)
            yield port
        finally:
            process.terminate()


def test_the_buttons_work_behind_a_proxy_with_a_login_and_with_curve(
    start, sockets, open_page, tmp_path
):
    assert streamcov("keys", "run", "clients/desk", cwd=tmp_path).returncode == 0
    server = ["--secret-key", tmp_path / "run.key_secret", "--allowed-keys", tmp_path / "clients"]
    server += ["--control-keys", tmp_path / "clients"]
    client = ["--secret-key", tmp_path / "clients/desk.key_secret"]
    client += ["--server-key", tmp_path / "run.key"]
    flags = ["--time", "t", "--checks", "cost,missing", "--window", 49, "--alpha", 0.05]
    flags += ["--margin", 0.5, "--store", tmp_path / "s.db", "--control", ANY_PORT]
    run = start("run", "-", *flags, *server, "--publish", ANY_PORT)
    run.stdin.write("".join(json.dumps(record) + "\n" for record in two_faults(117)))
    run.stdin.flush()
    control, endpoint = (
        announced(run, f"{doing} on") for doing in ("taking commands", "publishing")
    )
    with behind_nginx(
        dashboard_of(start, endpoint, "--control", control, *client), tmp_path
    ) as port:
        assert request(f"127.0.0.1:{port}", "GET", "/monitor/")[0] == 401
        login = {"username": "ada", "password": "secret"}
        page = open_page(f"http://127.0.0.1:{port}/monitor/", http_credentials=login)
        cards = page.locator("#troubles article")
        expect(cards).to_contain_text(["a was 941", "b had no value"])  # both opened on one row
        expect(page.locator("#readings .main-svg").first).to_be_visible()
        press(cards.first, "Acknowledge")
        expect(cards.first).to_contain_text("acknowledged")
        expect(cards.last).not_to_contain_text("acknowledged")
        page.close()


def request(host, method, path, **headers):
    connection = http.client.HTTPConnection(host.removeprefix("http://"), timeout=PATIENCE)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    body = '{"action": "mute", "stream": "mild"}' if method == "POST" else None
    connection.request(method, path, body, headers)
    with contextlib.closing(connection):
        return (answer := connection.getresponse()).status, answer.read()


def test_another_site_cannot_press_the_buttons(plant):
    home = plant.dashboard()
    token = json.loads(request(home, "GET", "/control")[1])["token"]
    for headers in (
        {},
        {"X_Token": "guess"},
        {"X_Token": token, "Sec_Fetch_Site": "same-site"},
        {"X_Token": token, "Origin": "https://example.org"},
        {"X_Token": token, "Host": "example.org"},
    ):
        assert request(home, "POST", "/control", **headers)[0] == 403
    assert plant.commands() == []
    assert request(home, "POST", "/control", X_Token=token)[0] == 200
    assert plant.commands() == [("mute",)]


def test_with_no_store_the_readings_come_from_heartbeats(start, sockets, open_page):
    run = start("run", f"pull+{ANY_PORT}", "--publish", ANY_PORT)
    pusher(sockets, announced(run, "receiving on")).send_json({"level": 7.5})
    page = open_page(dashboard_of(start, announced(run, "publishing on")))
    expect(page.locator("#readings .main-svg").first).to_be_visible()
    line = trace(page, ".reading", "reading")
    age = time.time() - datetime.fromisoformat(f"{line['x'][0]}Z").timestamp()
    assert line["y"] == [7.5] and 0 < age < PATIENCE
    assert page.get_by_role("button", name="Mute").count() == 0


def test_streams_are_counted_and_listed_by_state_beyond_the_first_hundred(
    start, sockets, open_page
):
    run = start("run", f"pull+{ANY_PORT}", *MODEL, "--alpha", 0.02, "--publish", ANY_PORT)
    young = [record for i in range(230) for record in readings(f"s{i:03}", 0, 1)]
    pusher(sockets, announced(run, "receiving on")).send_json(readings("old", 0, 55) + young)
    page = open_page(dashboard_of(start, announced(run, "publishing on")))
    page.get_by_role("button", name="230 warming up").press("Enter")
    for first in ("s100", "s200"):
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#streams a").first).to_have_text(first)
    expect(page.locator("#found")).to_have_text("201 to 230 of 230")
    page.get_by_role("button", name="1 ok").click()
    expect(page.locator("#streams a")).to_have_text(["old"])


@pytest.mark.parametrize(("host", "status"), [("localhost", 200), ("example.org", 403)])
def test_the_page_answers_only_to_loopbacks_names(start, tmp_path, host, status):
    home = dashboard_of(start, f"ipc://{tmp_path}/none")
    assert request(home, "GET", "/state", Host=host)[0] == status
