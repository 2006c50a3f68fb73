"""What the notifier needs of the other end of a URL."""

import abc
from collections.abc import Sequence
from typing import Literal

from streamcov.sinks.notify.messages import Notification


class Receiver(abc.ABC):
    """Making one raises ValueError for a URL that it cannot use."""

    # A receiver of messages gets any excess as a digest. The others keep alerts, which are opened
    # and closed by their keys: one for each page, or one for each incident on a page.
    keeps: Literal["messages", "pages", "incidents"] = "messages"
    most = 1  # alerts in one call
    burst, spacing = 20, 0.0  # messages that may go together, and the least seconds between two
    repeats_every: float | None = None  # seconds, if it must be told again of its open alerts

    @abc.abstractmethod
    def send(self, notifications: Sequence[Notification]) -> None:
        """Deliver the notifications as one, or raise OSError."""
