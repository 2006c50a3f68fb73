"""What the dashboard asks of the run: a stream's readings, and an operator's commands."""

from collections.abc import Sequence
from typing import Any

import msgspec
from msgspec import Struct

from streamcov.config.settings import SecuritySettings
from streamcov.errors import RunError, UsageError
from streamcov.transport import sockets

PATIENCE = 2  # seconds


class Remote(Struct, frozen=True):
    endpoint: str  # where it publishes
    replay: str | None  # if a tunnel has moved that
    control: str | None
    security: SecuritySettings

    def readings(self, announced: str, stream: str, targets: Sequence[str]) -> Any:
        """Fetch a stream's readings from the run's replay socket, or None if it gives none."""
        endpoint = self.replay or sockets.beside(self.endpoint, announced)
        request = msgspec.json.encode({"readings": stream, "targets": targets})
        try:
            answer = sockets.ask(endpoint, self.security, request, PATIENCE)
            return msgspec.json.decode(answer, type=dict[str, Any]).get("readings")
        except (RunError, UsageError, msgspec.DecodeError):
            return None
