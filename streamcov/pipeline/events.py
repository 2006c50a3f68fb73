"""What a run has to say, and its form on the wire. docs/messages.md is the reference."""

import secrets
from typing import Any, Literal, get_args

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

PROTOCOL = 1
DEFAULT_STREAM = "default"
HEARTBEAT = 2.0  # seconds
UNCOUNTED = 0  # the seq of a message that is outside its topic's count

Kind = Literal["verdict", "alert", "incident", "status", "frequency"]
KINDS: tuple[Kind, ...] = get_args(Kind)


class Event(Struct):
    kind: Kind
    stream: str
    row: int | None
    details: dict[str, Any]
    time: str | float | None = None

    def body(self, seq: int) -> bytes:
        """Strict JSON: a number that is not finite becomes null."""
        head = {"v": PROTOCOL, "kind": self.kind, "stream": self.stream, "seq": seq}
        return msgspec.json.encode(head | {"row": self.row, "time": self.time} | self.details)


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

    def seal(self, event: Event) -> EncodedEvent:
        topic = topic_of(event.kind, event.stream)
        seq = self._last[topic] = self._last.get(topic, 0) + 1
        if event.kind == "frequency":
            tail = topic.removeprefix(event.kind)
            seqs = {kind: self._last.get(kind + tail, 0) for kind in KINDS if kind != event.kind}
            event.details |= self._origin | {"seqs": seqs}
        elif event.details.get("state") == "ready":
            event.details |= self._origin
        return EncodedEvent(event.kind, topic, seq, event.body(seq))


def new_series() -> str:
    return secrets.token_hex(8)


def topic_of(kind: str, stream: str) -> str:
    return f"{kind}/{stream.replace('%', '%25').replace('/', '%2F')}/"


def status(
    stream: str, row: int | None, state: str, reason: str, remedy: str | None = None
) -> Event:
    return Event("status", stream, row, {"state": state, "reason": reason, "remedy": remedy})
