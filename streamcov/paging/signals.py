"""What paging hears of a block's verdicts: that trouble began, went on or ended, and when."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from streamcov.core.block import Flags
from streamcov.core.verdicts import VerdictBlock
from streamcov.incidents.messages import ENDINGS
from streamcov.paging.clock import Moment, Timeline

Kind = Literal["incident", "silent", "deaf"]


class Reading(NamedTuple):
    """What an alert found in the column that caused it. A number may be unknown."""

    cause: str | None
    observed: float | None
    expected: float | None

    def undoes(self, first: "Reading") -> bool:
        """Return whether this is the jump back to what was expected at an earlier alert.

        It must be within a quarter of that value, and three times as near to it as to its own
        prediction, which followed the fault. So a fall from a spike to zero is no such jump.
        """
        if self.observed is None or self.expected is None or first.expected is None:
            return False
        near = min(abs(first.expected) / 4, abs(self.observed - self.expected) / 3)
        return self.cause == first.cause and abs(self.observed - first.expected) <= near


class Signal(NamedTuple):
    at: Moment
    change: Literal["alerts", "ends", "is labelled"]  # the first "alerts" of an id starts it
    kind: Kind
    stream: str
    id: str = ""
    severity: float = 0.0
    text: str = ""  # a sentence, or for an end a clause
    has_recovered: bool = True
    reading: Reading | None = None  # that alerts


def of_incident(at: Moment, stream: str, details: Mapping[str, Any]) -> Signal:
    name, reason = details["id"], details["reason"]
    if reason:
        has_recovered = reason == "recovered"
        return Signal(at, "ends", "incident", stream, name, 0.0, ENDINGS[reason], has_recovered)
    reading = Reading(details["cause"], details["observed"], details["expected"])
    told = details["severity"], details["text"]
    return Signal(at, "alerts", "incident", stream, name, *told, reading=reading)


def of_state(at: Moment, kind: Kind, stream: str, text: str, is_over: bool) -> Signal:
    """Return the signal that a stream is silent or deaf, or that it no longer is."""
    return Signal(at, "ends" if is_over else "alerts", kind, stream, f"{kind} {stream}", 0.0, text)


def _of_deafness(at: Moment, stream: str, status: Mapping[str, Any]) -> Signal:
    text = "; ".join(filter(None, (status["reason"], status["remedy"])))
    if status["remedy"]:
        text += "."
    return of_state(at, "deaf", stream, text, is_over=status["state"] != "deaf")


def of_verdicts(
    block: VerdictBlock, names: list[str], labelled: Flags | None, timeline: Timeline
) -> Iterator[Signal]:
    """Yield the signals of incidents, deafness and labels. They are not yet in order of time."""
    for notes in block.notes:
        if notes.kind in ("incident", "progress", "status"):
            streams = [names[key] for key in block.key[notes.at].tolist()]
            for place, stream, told in zip(
                notes.at.tolist(), streams, notes.details(streams), strict=True
            ):
                if notes.kind != "status":
                    yield of_incident(timeline.at(place), stream, told)
                elif told["state"] in ("deaf", "hearing"):
                    yield _of_deafness(timeline.at(place), stream, told)
    for place in () if labelled is None else np.flatnonzero(labelled & block.incident).tolist():
        yield Signal(timeline.at(place), "is labelled", "incident", names[block.key[place]])
