"""Squares the incidents that version 0.2 published with those that its store gives today.

A store's journal is judged again at a start, and incidents now end by other rules. So the last few
may open or close at other rows than their messages said.
"""

import json
from typing import Any

from streamcov.core.events import Event
from streamcov.incidents.state import OPENED
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.state.events import stored_events
from streamcov.state.store import Store

_HEAD = "v", "kind", "stream", "seq", "row", "time", "muted_until"
_ENDING = "; it was closed by an upgrade, and is not known to have recovered."


def squared_incidents(pipeline: BatchPipeline, store: Store) -> list[Event]:
    """Return the events that close each incident which is gone, and open each that is new."""
    stored = map(json.loads, stored_events(store.path, ("incident/",)))
    latest = {(told["stream"], told["first_row"]): told for told in stored}
    published = {name: told for name, told in latest.items() if told["state"] == "open"}
    found, names = pipeline.open_incidents(pipeline.keys.all(), OPENED), pipeline.keys.names
    current = {(names[key], details["first_row"]): details for key, details in found}
    closed = [(name[0], _closed(told)) for name, told in published.items() if name not in current]
    opened = [(name[0], details) for name, details in current.items() if name not in published]
    events = []
    for stream, details in (each for each in closed + opened if each[0] in pipeline.keys):
        ((row, time),) = pipeline.activity.latest(pipeline.keys.find([stream]))
        events.append(Event("incident", stream, row, details, time))
    return events


def _closed(told: dict[str, Any]) -> dict[str, Any]:
    details = {name: value for name, value in told.items() if name not in _HEAD}
    text = (told.get("text") or "An incident was open.").removesuffix(".") + _ENDING
    return details | {"state": "closed", "reason": "operator", "text": text}
