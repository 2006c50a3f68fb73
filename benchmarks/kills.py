"""Kills a keyed run at random moments, while it notifies and takes commands.

    python benchmarks/kills.py [KILLS]

The store must then hold just the events of an unbroken run that was given the same commands, and
the webhook must have had every incident that was not muted. A second round has paging and no
commands: each page must be in the store once, and must have reached the webhook.
"""

import json
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from tables import heading, row

from streamcov.config.files import load_settings
from streamcov.config.run import SecuritySettings
from streamcov.core.events import KINDS, Origin, Sequencer
from streamcov.errors import RunError
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.reader import Reader
from streamcov.records.table import Table
from streamcov.runtime.operator import Operator
from streamcov.state.events import stored_events
from streamcov.transport.commands import Command
from streamcov.transport.control import command

KEYS, RATE, LONGEST = 10, 3000, 0.8  # streams, rows a second, and seconds before a kill
ACTIONS = ["ack"] * 6 + ["mute"] * 2 + ["unmute"] * 6 + ["relearn", "forget"]
SETTINGS = {"preset": "sensors", "key": "k", "time": "t"}
PAGING = {"budget": "1/10m", "group_wait": "40s"}
Body = dict[str, Any]


def readings(rows: int) -> pl.DataFrame:
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, 2)) + 40 * (rng.random((rows, 2)) < 0.001)
    places = np.arange(rows)
    return pl.DataFrame(values, ["flow", "temp"]).with_columns(t=places, k=places % KEYS)


def webhook(received: list[Body]) -> ThreadingHTTPServer:
    """It fails one time in five."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            size, is_up = int(self.headers["Content-Length"]), random.random() > 0.2
            if len(data := self.rfile.read(size)) == size and is_up:
                received.extend((body := json.loads(data)).get("events", [body]))
            self.send_response(200 if is_up else 503)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *_: None  # its client has been killed
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


def killed(
    arguments: list[str], confirmed: Counter[tuple[str, str]] | None, rng: random.Random
) -> None:
    with subprocess.Popen(
        [*arguments, "--rate", str(RATE)], stderr=subprocess.PIPE, text=True
    ) as run:
        endpoint = next(line for line in run.stderr if "taking commands" in line).split()[-1]
        if rng.random() < 0.9:  # the rest die as they resume
            next(line for line in run.stderr if "publishing on" in line)

        def give(what: Command) -> None:
            if confirmed is None:
                return
            try:
                confirmed.update(
                    (what.action, s) for s in command(endpoint, what, SecuritySettings())
                )
            except RunError:
                return

        what = Command(rng.choice(ACTIONS), rng.choice([*map(str, range(KEYS)), "[1-3]"]))
        threading.Timer(when := rng.uniform(0, LONGEST), give, [what]).start()
        time.sleep(when + rng.choice([rng.uniform(0, 0.03), rng.uniform(0, LONGEST - when)]))
        run.kill()


def unbroken(frame: pl.DataFrame, actions: list[Body], given: Body) -> list[Body]:
    """The events, with each stored action taken after the same row of its stream."""
    settings = load_settings(None, given)
    pipeline, events = BatchPipeline(reader := Reader(settings), KINDS), []
    done, operator, sequencer = 0, Operator(pipeline), Sequencer(Origin(""), {})
    for action in [*sorted(actions, key=lambda action: action["row"]), None]:
        stop = action["row"] + 1 if action else len(frame)
        events += operator.flagged(
            [*pipeline.process(reader.read(Table(frame[done:stop], {}))).events]
        )
        done = stop
        if action:
            events += operator.obey(Command(action["action"], action["stream"]), 0).events
    events += pipeline.paging.flush() if pipeline.paging else []
    return [json.loads(sequencer.encode(event).body) for event in events]


def by_topic(events: list[Body]) -> dict[tuple[str, str], list[Any]]:
    topics = defaultdict(list)
    for e in events:
        if e["kind"] in ("alert", "incident", "page") or e.get("action"):
            fields = ("seq", "row", "cost", "state", "text")
            topics[e["kind"], e["stream"]].append((*map(e.get, fields), "muted_until" in e))
    return topics


def measure(kills: int, folder: Path, is_paged: bool = False) -> dict[str, int]:
    given, kind = (SETTINGS | PAGING, "page") if is_paged else (SETTINGS, "incident")
    frame, received = readings(int((kills + 10) * RATE * LONGEST)), list[Body]()
    frame.write_parquet(folder / "fleet.parquet")
    server, rng, confirmed = webhook(received), random.Random(0), Counter[tuple[str, str]]()
    arguments = [sys.executable, "-m", "streamcov", "run", str(folder / "fleet.parquet")]
    flags = given | dict.fromkeys(("publish", "control"), "tcp://127.0.0.1:*")
    flags |= {"store": str(folder / "s.db"), "notify": f"http://127.0.0.1:{server.server_port}"}
    arguments += [
        word for name, value in flags.items() for word in (f"--{name}".replace("_", "-"), value)
    ]
    for _ in range(kills):
        killed(arguments, None if is_paged else confirmed, rng)
    subprocess.run(arguments, capture_output=True, check=True)
    server.shutdown()

    events = [*map(json.loads, stored_events(folder / "s.db", ("",)))]
    actions = [event for event in events if event.get("action")]
    ours, expected = by_topic(events), by_topic(unbroken(frame, actions, given))
    due = {(e["stream"], e["seq"]) for e in events if e["kind"] == kind and "muted_until" not in e}
    told = Counter((e["stream"], e["seq"]) for e in received if e["kind"] == kind)
    return {
        "kills": kills,
        "events compared": sum(map(len, expected.values())),
        "topics that differ": sum(ours[topic] != expected[topic] for topic in {*ours, *expected}),
        "actions stored": len(actions),
        "confirmed and lost": (
            confirmed - Counter((a["action"], a["stream"]) for a in actions)
        ).total(),
        "notifications due": len(due),
        "undelivered": len(due - told.keys()),
        "sent though muted": len(told.keys() - due),
        "repeated": told.total() - len(told),
    }


if __name__ == "__main__":
    for is_paged in (False, True):
        with tempfile.TemporaryDirectory() as scratch:
            found = measure(int(sys.argv[1]) if sys.argv[1:] else 100, Path(scratch), is_paged)
        if not is_paged:
            heading("notified of", *found)
        row("pages" if is_paged else "incidents", *(f"{count:,}" for count in found.values()))
