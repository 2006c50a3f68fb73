"""What an operator can do to a running pipeline's streams, and the events that tell of it."""

import fnmatch
import math
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcov.errors import UsageError, quoted
from streamcov.pipeline.alerts.incidents import ENDED
from streamcov.pipeline.alerts.sentences import details_of
from streamcov.pipeline.commands import Action, Command
from streamcov.pipeline.events import Event, status_details
from streamcov.pipeline.keys import UNKNOWN
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.results import renamed
from streamcov.records.block import Integers

LONGEST_MUTE = 10 * 365 * 86_400  # seconds, which also stands for "until it is unmuted"


class Effect(Struct, frozen=True):
    keys: Integers  # whose state has changed
    streams: list[str]
    events: list[Event]


class Operator:
    """Times are in seconds since 1970, so that a mute lasts across a restart."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline

    def obey(self, command: Command, now: float) -> Effect:
        """A UsageError leaves all as it was."""
        keys, marks = self._matching(command), self._pipeline.marks.state
        match command.action:
            case "ack":
                totals = self._pipeline.counts.state.totals
                if not len(keys := keys[totals["in_incident"][keys]]):
                    raise UsageError(f"{quoted(command.stream)} has no open incident")
                marks.acknowledged[keys] = totals["incidents"][keys]
                return self._told(keys, "acknowledged", "an operator has seen its incident", "ack")
            case "mute":
                until = now + min(command.seconds or math.inf, LONGEST_MUTE)
                fresh = keys[marks.muted_until[keys] == 0]
                standings = self._pipeline.describe(fresh)
                marks.was_in_trouble[fresh] = [its.incident or its.silent for _, its in standings]
                marks.muted_until[keys] = until
                reason = f"no notification is sent until {_iso(until)}"
                return self._told(keys, "muted", reason, "mute")
            case "unmute":
                return self._unmute(keys, "an operator has unmuted it", "unmute")
            case "relearn":
                closed = self.close_incidents(keys)
                self._pipeline.relearn(keys)
                reason = "an operator has asked for a new warm-up"
                return self._told(keys, "relearning", reason, "relearn", closed)
            case "forget":
                return self.forget(keys, "an operator has dropped it", "forget")

    def end_mutes(self, now: float) -> Effect:
        keys = self._pipeline.marks.expired(now)
        return (
            self._unmute(keys, "its mute has run out", None) if len(keys) else Effect(keys, [], [])
        )

    def forget(self, keys: Integers, reason: str, action: Action | None = None) -> Effect:
        effect = self._told(keys, "forgotten", reason, action, self.close_incidents(keys))
        self._pipeline.drop(keys)
        return effect

    def open_incidents(self, keys: Integers) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each one's key, and its details as they would be if it were closed now."""
        pipeline, target_of = self._pipeline, self._pipeline.target_of
        model = replace(pipeline.settings.model, targets=pipeline.targets)
        for stage in pipeline.incident_stages:
            for key, record in stage.open_ones(keys):
                its = details_of(ENDED, record, model)
                yield key, renamed(its, target_of(pipeline.keys.names[key])) if target_of else its

    def close_incidents(self, keys: Integers) -> list[Event]:
        """The events for these streams' open incidents, whose state the caller then drops."""
        return self.marked([self._event("incident", *found) for found in self.open_incidents(keys)])

    def marked(self, events: list[Event]) -> list[Event]:
        """With `muted_until`, and a frequency with `acknowledged`, where those apply."""
        pipeline = self._pipeline
        if not (events and pipeline.marks.has(slice(None)).any()):
            return events
        keys, events = pipeline.keys.find([event.stream for event in events]), [*events]
        marks, totals = pipeline.marks.state, pipeline.counts.state.totals
        for at in np.flatnonzero((keys != UNKNOWN) & pipeline.marks.has(keys)).tolist():
            event, key, more = events[at], keys.item(at), dict[str, Any]()
            if until := marks.muted_until.item(key):
                more["muted_until"] = until
            is_latest = totals["incidents"][key] == marks.acknowledged[key]
            if event.kind == "frequency" and totals["in_incident"][key] and is_latest:
                more["acknowledged"] = True
            events[at] = replace(event, details={**event.details, **more})
        return events

    def _unmute(self, keys: Integers, reason: str, action: Action | None) -> Effect:
        """Whoever was not told that trouble began or ended under the mute must be told now."""
        pipeline, events = self._pipeline, []
        was_muted = pipeline.marks.state.muted_until[keys] > 0
        pipeline.marks.state.muted_until[keys] = 0
        for key, muted, (_, now) in zip(
            keys.tolist(), was_muted, pipeline.describe(keys), strict=True
        ):
            troubles = ["in an incident"] * now.incident + ["silent"] * now.silent
            still = f", and it is still {' and '.join(troubles)}" * bool(troubles)
            recovered = bool(muted and not troubles and pipeline.marks.state.was_in_trouble[key])
            still += ", and it has recovered meanwhile" * recovered
            more = {
                "action": action,
                "in_trouble": bool(troubles and muted),
                "recovered": recovered,
            }
            events.append(
                self._event("status", key, status_details("unmuted", reason + still) | more)
            )
        return Effect(keys, [event.stream for event in events], events)

    def _matching(self, command: Command) -> Integers:
        known = self._pipeline.keys
        if command.stream in known:
            return known.find([command.stream])
        matches = re.compile(fnmatch.translate(command.stream)).match
        if command.exact or not (names := [name for name in known.names if name and matches(name)]):
            raise UsageError(f"no stream matches {quoted(command.stream)}")
        return known.find(names)

    def _told(
        self,
        keys: Integers,
        state: str,
        reason: str,
        action: Action | None,
        first: Iterable[Event] = (),
    ) -> Effect:
        details = status_details(state, reason) | {"action": action}
        told = [self._event("status", key, details) for key in keys.tolist()]
        return Effect(keys, [event.stream for event in told], [*first, *self.marked(told)])

    def _event(
        self, kind: Literal["incident", "status"], key: int, details: dict[str, object]
    ) -> Event:
        ((row, time),) = self._pipeline.activity.latest(np.array([key]))
        return Event(kind, self._pipeline.keys.names[key], row, details, time)


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds")
