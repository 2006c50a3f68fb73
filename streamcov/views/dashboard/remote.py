"""What the dashboard asks of the run: its history, readings, and an operator's commands."""

from typing import Any

import msgspec
from msgspec import Struct

from streamcov.config.run import SecuritySettings
from streamcov.errors import RunError, UsageError
from streamcov.transport import sockets

PATIENCE = 4  # seconds


class Remote(Struct, frozen=True):
    endpoint: str  # where it publishes
    replay: str | None  # if a tunnel has moved that
    control: str | None
    security: SecuritySettings

    def ask(self, announced: str, request: dict[str, Any]) -> dict[str, Any]:
        """Return the answer of the run's replay socket, which is empty if there is none."""
        endpoint = self.replay or sockets.beside(self.endpoint, announced)
        try:
            answer = sockets.ask(endpoint, self.security, msgspec.json.encode(request), PATIENCE)
            return msgspec.json.decode(answer, type=dict[str, Any])
        except (RunError, UsageError, msgspec.DecodeError):
            return {}
