"""Reconciles the incidents that version 0.2 published with those that its store gives today.

A store's journal is judged again at a start, and incidents now end by other rules. So the last few
may open or close at other rows than their messages said.
"""

import json
from typing import Any

import numpy as np

from streamcov.checks.shapes.examiner import LEAST_ALERT
from streamcov.core.events import Event
from streamcov.incidents.messages import details_of
from streamcov.incidents.state import ENDED, INCIDENT, OPENED
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.state.events import stored_events
from streamcov.state.store import Store

_HEAD = "v", "kind", "stream", "seq", "row", "time", "muted_until"
_ENDING = "; it was closed by an upgrade, and is not known to have recovered."


def reconcile_incidents(pipeline: BatchPipeline, store: Store) -> list[Event]:
    """Return the events that close each incident which is gone, and open each that is new."""
    if not store.is_of_version_0_2:
        return []
    stored = map(json.loads, stored_events(store.path, ("incident/",)))
    latest = {(told["stream"], told["first_row"]): told for told in stored}
    published = {name: told for name, told in latest.items() if told["state"] == "open"}
    keys = pipeline.keys
    found = pipeline.open_incidents(keys.all(), OPENED)
    current = {(keys.names[key], details["first_row"]): details for key, details in found}
    changes = {n: _closed(pipeline, told) for n, told in published.items() if n not in current}
    changes |= {name: details for name, details in current.items() if name not in published}
    return [
        pipeline.event("incident", keys.find([stream]).item(), details)
        for (stream, _), details in changes.items()
        if stream in keys
    ]


def _closed(pipeline: BatchPipeline, told: dict[str, Any]) -> dict[str, Any]:
    """Return the closing of a stored opening, with the fields that its version did not send."""
    record = np.zeros((), INCIDENT)
    record["first_row"], record["severity"] = told["first_row"], LEAST_ALERT
    record["began_as_outage"] = told.get("check") in ("stuck", "missing")  # part of the id
    details = details_of(pipeline.settings, pipeline.targets_of, ENDED, record, told["stream"])
    details |= {name: value for name, value in told.items() if name not in _HEAD}
    text = (told.get("text") or "An incident was open.").removesuffix(".") + _ENDING
    return details | {"state": "closed", "reason": "operator", "text": text}
