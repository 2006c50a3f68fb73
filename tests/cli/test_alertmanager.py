"""Alerts through a real Alertmanager to its webhook, and the alert rules through promtool."""

import json
import shutil
import subprocess

import httpx
import pytest

from tests.environment import ROOT, lacking
from tests.paging.scripts import fleet, lasting
from tests.processes import (
    ANY_PORT,
    announced,
    as_json_lines,
    eventually,
    free_port,
    pusher,
    streamcov,
)
from tests.receivers import Receiver

MODEL = (
    "--time t --key k --window 21 --alpha 0.05 --frozen --checks value --margin 0 --close-after 5"
)
FLAGS = [*MODEL.split(), "--publish", ANY_PORT]
ODD = 'a "b"\\{{ .Status }}/é'


@pytest.fixture
def alertmanager(tmp_path):
    """Its webhook, with the URL to notify."""
    if not (program := shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")):
        lacking("Alertmanager is not installed")
    with Receiver() as hook:
        route = {
            "receiver": "hook",
            "group_wait": "2s",
            "group_interval": "1s",
            "group_by": ["..."],
        }
        config = {"global": {"resolve_timeout": "1s"}, "route": route}
        config["receivers"] = [{"name": "hook", "webhook_configs": [{"url": hook.url}]}]
        (tmp_path / "am.yml").write_text(json.dumps(config))
        address = f"127.0.0.1:{free_port()}"
        flags = f"--config.file={tmp_path}/am.yml", f"--storage.path={tmp_path}/am"
        flags += f"--web.listen-address={address}", "--cluster.listen-address="
        with subprocess.Popen([program, *flags], stderr=subprocess.DEVNULL) as process:
            hook.notify, hook.api = f"alertmanager://{address}", f"http://{address}/api/v2/alerts"
            yield hook
            process.kill()


def heard(hook):
    return [(a["status"], a["labels"]["stream"]) for post in hook.posts for a in post["alerts"]]


@pytest.mark.parametrize("paging", [[], ["--min-severity", 2]])
def test_an_incident_fires_stays_firing_across_a_kill_and_resolves(
    alertmanager, paging, start, sockets, tmp_path
):
    records = fleet(lasting(ODD, 30, *[20] * 10), names=[ODD], minutes=60).to_dicts()
    command = "run", f"pull+{ANY_PORT}", *FLAGS, *paging, "--store", tmp_path / "s.db"
    run = start(*command, "--notify", alertmanager.notify)
    pusher(sockets, announced(run, "receiving on")).send_json(records[:35])
    eventually(lambda: heard(alertmanager))
    run.kill()
    run.wait()
    (before,) = httpx.get(alertmanager.api, trust_env=False).json()
    run = start(*command, "--notify", alertmanager.notify)
    inbox = pusher(sockets, announced(run, "receiving on"))
    eventually(
        lambda: httpx.get(alertmanager.api, trust_env=False).json()[0]["endsAt"] > before["endsAt"]
    )
    assert heard(alertmanager) == [("firing", ODD)] and before["labels"]["k"] == ODD
    inbox.send_json(records[35:])
    eventually(lambda: heard(alertmanager) == [("firing", ODD), ("resolved", ODD)])


@pytest.mark.parametrize("paging", [[], ["--group-wait", "10m"]])
def test_each_short_incident_still_notifies(alertmanager, paging, tmp_path):
    records = fleet({("a", 30): 20, ("b", 31): 20}, minutes=60).to_dicts()
    (tmp_path / "f.jsonl").write_text(as_json_lines(records))
    streamcov("run", tmp_path / "f.jsonl", *FLAGS, *paging, "--notify", alertmanager.notify)
    eventually(lambda: len(heard(alertmanager)) == 4)
    assert sorted(heard(alertmanager)) == [
        (s, name) for s in ("firing", "resolved") for name in "ab"
    ]


INCIDENTS, OPEN, MUTED = "incidents_total", "in_incident", "is_muted"


@pytest.mark.parametrize(
    ("alert", "series", "minutes"),
    [
        ("Incident", {INCIDENTS: "0x9 1x20"}, [10, 14]),  # it closed between two scrapes
        ("Incident", {INCIDENTS: "_x10 1x20"}, [10, 14]),  # or before the first
        ("Incident", {INCIDENTS: "4x5 _x12 5x12"}, [0, 4, 18, 22]),  # or as the run came back
        ("Incident", {INCIDENTS: "0x9 1x20", OPEN: "0x9 1x10 0x9"}, [10, 20]),
        ("Incident", {INCIDENTS: "0x5 9x9 4x15", MUTED: "1x9 0x20"}, []),  # a backup is restored
        ("Incident", {INCIDENTS: "0x9 1x20", MUTED: "1x11 0x18"}, []),
        ("Incident", {OPEN: "0x9 1x5 0x14", MUTED: "1x11 0x18"}, [12, 15]),
        ("Gone", {"up": "1x9 stale"}, [11, 29]),
        ("Gone", {"up": "1x30"}, []),
    ],
)
def test_the_alert_rules_fire_when_they_should(alert, series, minutes, tmp_path):
    """`minutes` has the first and the last minute of each span in which the alert fires."""
    if not shutil.which("promtool"):
        lacking("promtool is not installed")
    names = {name: f'streamcov_{name}{{stream="a"}}' for name in series}
    names["up"] = 'up{job="streamcov"}'
    spans = [*zip(minutes[::2], minutes[1::2], strict=True)]
    query = f'count(ALERTS{{alertname="Streamcov{alert}",alertstate="firing"}})'
    checks = [
        {"expr": query, "eval_time": f"{minute}m"}
        | {"exp_samples": [{"value": 1} for first, last in spans if first <= minute <= last]}
        for minute in range(30)
    ]
    inputs = [{"series": names[name], "values": values} for name, values in series.items()]
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}
    rules = {"rule_files": [str(ROOT / "configs/prometheus-rules.yml")], "tests": [test]}
    (tmp_path / "test.yml").write_text(json.dumps(rules))
    command = ["promtool", "test", "rules", tmp_path / "test.yml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
