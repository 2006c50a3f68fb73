"""What an operator can do to a running pipeline's streams, and the events that tell of it."""

import fnmatch
import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcov.core.block import Integers
from streamcov.core.events import Event, status_details
from streamcov.core.keys import UNKNOWN
from streamcov.errors import UsageError, quoted
from streamcov.paging.answers import Answer, answer, stream_of
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.transport.commands import Action, Command

LONGEST_MUTE = 10 * 365 * 86_400  # seconds, which also stands for "until it is unmuted"
_ID = re.compile("[0-9a-f]{16}")  # of a page or an incident
_ANSWERS = {  # the status, and its reason
    "ack": ("acknowledged", "an operator has seen {}"),
    "real": ("real", "an operator has marked {} as a real fault"),
    "dismiss": ("dismissed", "an operator has marked {} as false"),
}


class Effect(Struct, frozen=True):
    keys: Integers  # whose state has changed
    streams: list[str]
    events: list[Event]


class Operator:
    """Times are in seconds since 1970, so that a mute lasts across a restart."""

    def __init__(self, pipeline: BatchPipeline) -> None:
        self._pipeline = pipeline

    def obey(self, command: Command, now: float) -> Effect:
        """Carry out a command, and add who gave it to its events. A UsageError changes nothing."""
        effect = self._carried_out(command, now)
        signature = {"by": command.by, "at": _iso(now), "note": command.note}
        events = [
            replace(e, details={**e.details, **signature}) if e.details.get("action") else e
            for e in effect.events
        ]
        return replace(effect, events=events)

    def _carried_out(self, command: Command, now: float) -> Effect:
        if command.action in ("ack", "real", "dismiss"):
            return self._answer(command, command.action)
        keys, flags = self._matching(command), self._pipeline.flags.state
        match command.action:
            case "mute":
                until = now + min(command.seconds or math.inf, LONGEST_MUTE)
                fresh = keys[flags.muted_until[keys] == 0]
                standings = self._pipeline.describe(fresh)
                flags.was_in_trouble[fresh] = [
                    then.incident or then.silent or then.deaf for _, then in standings
                ]
                flags.muted_until[keys] = until
                reason = f"no notification is sent until {_iso(until)}"
                return self._told(keys, "muted", reason, "mute")
            case "unmute":
                return self._unmute(keys, "an operator has unmuted it", "unmute")
            case "relearn":
                closed = self.close_incidents(keys)
                self._pipeline.relearn(keys)
                reason = "an operator has asked for a new warm-up"
                return self._told(keys, "relearning", reason, "relearn", closed)
            case _:
                return self.forget(keys, "an operator has dropped it", "forget")

    def _answer(self, command: Command, action: Answer) -> Effect:
        """Answer the page or the incident with an id, or else the trouble of some streams."""
        pipeline, (state, reason) = self._pipeline, _ANSWERS[action]
        pager = pipeline.paging and pipeline.paging.pager
        name, stream = command.stream, self._stream_of(command.stream)
        if stream is None:
            keys = self._matching(command)
            troubled = [t.stream for t in pager.state.troubles.values()] if pager else []
            has_any = pipeline.totals(keys)["in_incident" if action == "ack" else "incidents"] > 0
            if not len(keys := keys[has_any | np.isin(keys, pipeline.keys.find(troubled))]):
                what = "no open incident" if action == "ack" else "had no incident"
                raise UsageError(f"{quoted(name)} has {what}")
            streams = [pipeline.keys.names[key] for key in keys.tolist()]
        else:
            page = pager.state.pages.get(name) if pager else None
            streams = [*dict.fromkeys(m.stream for m in page.members)] if page else [stream]
            keys = pipeline.keys.find([each for each in streams if each in pipeline.keys])
        if pager:
            answer(pager, action, streams, name if stream else None)
        if action == "ack":
            pipeline.flags.state.acknowledged[keys] = pipeline.totals(keys)["incidents"]
        if stream is None:
            return self._told(keys, state, reason.format("its incident"), action)
        details = status_details(state, reason.format(name)) | {"action": action, "id": name}
        event = Event("status", stream, None, details)
        if stream in pipeline.keys:
            event = pipeline.event("status", pipeline.keys.find([stream]).item(), details)
        return Effect(keys, streams, [*self.flagged([event])])

    def _stream_of(self, name: str) -> str | None:
        """Return the stream of the page or the incident with this id, if it is no stream's name."""
        pipeline = self._pipeline
        if name in pipeline.keys or not _ID.fullmatch(name):
            return None
        if pipeline.paging:
            return stream_of(pipeline.paging.pager, name)
        found = pipeline.open_incidents(pipeline.keys.all())
        return next((pipeline.keys.names[key] for key, told in found if told["id"] == name), None)

    def end_mutes(self, now: float) -> Effect:
        keys = self._pipeline.flags.expired(now)
        if not len(keys):
            return Effect(keys, [], [])
        return self._unmute(keys, "its mute has run out", None)

    def forget(self, keys: Integers, reason: str, action: Action | None = None) -> Effect:
        effect = self._told(keys, "forgotten", reason, action, self.close_incidents(keys))
        self._pipeline.drop(keys)
        return effect

    def close_incidents(self, keys: Integers) -> Sequence[Event]:
        """Return the events that close these streams' incidents. The caller drops their state."""
        found = self._pipeline.open_incidents(keys)
        return self.flagged([self._pipeline.event("incident", *incident) for incident in found])

    def flagged(self, events: Sequence[Event]) -> Sequence[Event]:
        """Add `muted_until`, and to a frequency `acknowledged`, where those apply."""
        pipeline = self._pipeline
        if not (events and pipeline.flags.is_any_set):
            return events
        keys, events = pipeline.keys.find([event.stream for event in events]), [*events]
        flags = pipeline.flags.state
        places = np.flatnonzero((keys != UNKNOWN) & pipeline.flags.has(keys))
        for at, totals in zip(places.tolist(), pipeline.totals(keys[places]), strict=True):
            event, key, more = events[at], keys.item(at), dict[str, Any]()
            if event.kind == "page":  # paging has seen to the mute
                continue
            if until := flags.muted_until.item(key):
                more["muted_until"] = until
            is_latest = totals["incidents"] == flags.acknowledged[key]
            if event.kind == "frequency" and totals["in_incident"] and is_latest:
                more["acknowledged"] = True
            events[at] = replace(event, details={**event.details, **more})
        return events

    def _unmute(self, keys: Integers, reason: str, action: Action | None) -> Effect:
        """End these mutes. Each event tells of any trouble that began or ended under the mute."""
        pipeline, flags, events = self._pipeline, self._pipeline.flags.state, []
        for key, (_, now) in zip(keys.tolist(), pipeline.describe(keys), strict=True):
            was_muted, flags.muted_until[key] = flags.muted_until.item(key) > 0, 0
            states = {"in an incident": now.incident, "silent": now.silent, "deaf": now.deaf}
            troubles = " and ".join(name for name, holds in states.items() if holds)
            recovered = was_muted and not troubles and flags.was_in_trouble.item(key)
            still = f", and it is still {troubles}" if troubles else ""
            still += ", and it has recovered meanwhile" if recovered else ""
            details = status_details("unmuted", reason + still) | {"action": action}
            details |= {"in_trouble": was_muted and bool(troubles), "recovered": recovered}
            events.append(pipeline.event("status", key, details))
        return Effect(keys, [event.stream for event in events], events)

    def _matching(self, command: Command) -> Integers:
        known = self._pipeline.keys
        if command.stream in known:
            return known.find([command.stream])
        matches = re.compile(fnmatch.translate(command.stream)).match
        if command.exact or not (names := [name for name in known.names if name and matches(name)]):
            problem = f"no stream matches {quoted(command.stream)}"
            if not _ID.fullmatch(command.stream):
                raise UsageError(problem)
            if command.action in _ANSWERS:
                raise UsageError(f"{problem}, and no recent page or incident has that id")
            raise UsageError(f"{problem}; {command.action} takes a stream, and not an id")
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
        told = [self._pipeline.event("status", key, details) for key in keys.tolist()]
        return Effect(keys, [event.stream for event in told], [*first, *self.flagged(told)])


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds")
