"""What the screens make of a heartbeat that only stands for the source."""

import io
import json

import pytest
from rich.console import Console

from streamcov.config.settings import Settings
from streamcov.core.events import Origin, Sequencer
from streamcov.runtime.heartbeats import source_frequency
from streamcov.views import board
from streamcov.views.dashboard.fleet import Fleet
from streamcov.views.dashboard.view import Query, View

EMPTY = Sequencer(Origin(""), {}).encode(source_frequency(Settings.of({})))


def heartbeat(stream, rows):
    return json.loads(EMPTY.body) | {"stream": stream, "rows": rows}


@pytest.mark.parametrize(
    ("heard", "shown"),
    [
        ([("default", 0)], {"default": 0}),
        ([("default", 0), ("pump", 900)], {"pump": 900}),
        ([("pump", 900), ("default", 0)], {"pump": 900}),
        ([("default", 0), ("default", 900), ("default", 0)], {"default": 900}),
    ],
)
def test_it_is_shown_only_while_there_is_no_stream(heard, shown):
    messages, fleet, screen = [heartbeat(*its) for its in heard], Fleet(), io.StringIO()
    for message in messages:
        fleet.update(message)
    assert {s["stream"]: s["rows"] for s in View(fleet).of(Query())["streams"]} == shown

    board.show(messages, Console(file=screen))
    counts = [words for line in screen.getvalue().splitlines() if len(words := line.split()) == 7]
    assert {name: int(rows) for name, rows, *_ in counts[1:]} == shown
