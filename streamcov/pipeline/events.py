"""What a run has to say, and its form on the wire. docs/messages.md is the reference."""

import secrets
from typing import Any, Literal, get_args

import msgspec
from msgspec import Struct

PROTOCOL = 1
DEFAULT_STREAM = "default"
HEARTBEAT = 2.0  # seconds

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


class Sealed(Struct, frozen=True, gc=False):
    """An event as it is stored and sent."""

    kind: Kind
    topic: str
    seq: int
    body: bytes


class Sequencer:
    """Numbers each topic's events, and makes each frequency a heartbeat that tells the numbers.

    `series` names the numbering, which goes on from `last` when a store is resumed.
    """

    def __init__(self, series: str, last: dict[str, int], replay: str | None) -> None:
        self._last, self._origin = last, {"series": series, "replay": replay}

    def seal(self, event: Event) -> Sealed:
        topic = topic_of(event.kind, event.stream)
        seq = self._last[topic] = self._last.get(topic, 0) + 1
        if event.kind == "frequency":
            tail = topic.removeprefix(event.kind)
            seqs = {kind: self._last.get(kind + tail, 0) for kind in KINDS if kind != event.kind}
            event.details |= self._origin | {"seqs": seqs}
        elif event.details.get("state") == "ready":
            event.details |= self._origin
        return Sealed(event.kind, topic, seq, event.body(seq))


def new_series() -> str:
    return secrets.token_hex(8)


def topic_of(kind: str, stream: str) -> str:
    return f"{kind}/{stream.replace('%', '%25').replace('/', '%2F')}/"


def status(
    stream: str, row: int | None, state: str, reason: str, remedy: str | None = None
) -> Event:
    return Event("status", stream, row, {"state": state, "reason": reason, "remedy": remedy})
