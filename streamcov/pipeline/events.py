"""What a run has to say, and its form on the wire. docs/messages.md is the reference."""

from typing import Any, Literal

import msgspec
from msgspec import Struct

PROTOCOL = 1
DEFAULT_STREAM = "default"

Kind = Literal["verdict", "alert", "incident", "status", "frequency"]


class Event(Struct):
    kind: Kind
    stream: str
    row: int | None
    details: dict[str, Any]
    time: str | float | None = None

    @property
    def topic(self) -> bytes:
        return f"{self.kind}/{self.stream.replace('%', '%25').replace('/', '%2F')}/".encode()

    def body(self, seq: int) -> bytes:
        """Strict JSON: a number that is not finite becomes null."""
        head = {"v": PROTOCOL, "kind": self.kind, "stream": self.stream, "seq": seq}
        return msgspec.json.encode(head | {"row": self.row, "time": self.time} | self.details)


def status(
    stream: str, row: int | None, state: str, reason: str, remedy: str | None = None
) -> Event:
    return Event("status", stream, row, {"state": state, "reason": reason, "remedy": remedy})
