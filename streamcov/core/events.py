"""What a run has to say, and its form on the wire. docs/reference/messages.md is the reference."""

import secrets
from collections.abc import Mapping
from typing import Any, Literal, get_args

import msgspec
from msgspec import Struct
from msgspec.structs import asdict, replace

PROTOCOL = 1
HEARTBEAT = 2.0  # seconds
UNCOUNTED = 0  # the seq of a message that is outside its topic's count

Kind = Literal["verdict", "alert", "incident", "status", "frequency", "page"]
KINDS: tuple[Kind, ...] = get_args(Kind)


class Event(Struct, frozen=True):
    kind: Kind
    stream: str
    row: int | None
    details: Mapping[str, Any]
    time: str | float | None = None


class EncodedEvent(Struct, frozen=True, gc=False):
    """An event as it is stored and sent."""

    kind: Kind
    topic: str
    seq: int
    body: bytes


class Origin(Struct, frozen=True):
    """What heartbeats tell of the numbering."""

    series: str  # its name
    replay: str | None = None  # where missed messages can be fetched
    repeats: bool = False  # whether a message may be sent again, under the same seq


class Sequencer:
    """Numbers each topic's events, and makes each frequency a heartbeat that tells the numbers.

    It goes on from `last`, each topic's last seq, and keeps that up to date.
    """

    def __init__(self, origin: Origin, last: dict[str, int]) -> None:
        self._last, self._origin = last, asdict(origin)

    def encode(self, event: Event, counted: bool = True) -> EncodedEvent:
        kind, last, tail, seq = event.kind, self._last, _escaped(event.stream), UNCOUNTED
        topic = kind + tail
        if counted:
            seq = last[topic] = last.get(topic, 0) + 1
        body: dict[str, Any] = {"v": PROTOCOL, "kind": kind, "stream": event.stream, "seq": seq}
        body |= {"row": event.row, "time": event.time, **event.details}
        if kind == "frequency":
            seqs = {other: last.get(other + tail, 0) for other in KINDS if other != kind}
            if not seqs["page"]:
                del seqs["page"]
            body |= {**self._origin, "seqs": seqs}
        elif body.get("state") == "ready":
            body |= self._origin
        # Strict JSON: a number that is not finite becomes null.
        return EncodedEvent(kind, topic, seq, msgspec.json.encode(body))


def new_series() -> str:
    return secrets.token_hex(8)


def topic_of(kind: str, stream: str) -> str:
    return kind + _escaped(stream)


def _escaped(stream: str) -> str:
    return f"/{stream.replace('%', '%25').replace('/', '%2F')}/"


def status(
    stream: str,
    row: int | None,
    state: str,
    reason: str,
    remedy: str | None = None,
    time: str | float | None = None,
) -> Event:
    return Event("status", stream, row, status_details(state, reason, remedy), time)


def status_details(state: str, reason: str, remedy: str | None = None) -> dict[str, Any]:
    return {"state": state, "reason": reason, "remedy": remedy}


def of_the_source(event: Event) -> Event:
    """Mark a status as the source's. Paging knows only streams, so `notify` always sends these."""
    return replace(event, details={**event.details, "of_source": True})
