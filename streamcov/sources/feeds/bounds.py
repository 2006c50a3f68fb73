"""What the feeds have in common: how long they wait, and how much they hold."""

from streamcov.config.run import MB
from streamcov.config.settings import Settings

FIRST_TRY = 5  # seconds that a run waits for its feed before it says that it is ready
MIN_DELAY, MAX_DELAY = 1, 30  # seconds before connecting again; it doubles at each failure
WAITING = 1000  # messages received and not yet taken by the run


def cut_off(settings: Settings) -> int:
    """Return the size above which a message is not even read, let alone made a bad record."""
    return int(min(max(16 * settings.limits.max_message_mb, 16) * MB, 2**62))
