"""What the dashboard knows of each stream now, from its heartbeats and its statuses."""

from msgspec import Struct, field

from streamcov.views.stale import is_stale

LEAST_STALE = 60  # seconds, so that a short lull in a fast feed does not count
# A stream is in each that applies, and is listed by the first. With none, it is ok.
STATES = ("incident", "silent", "deaf", "blind", "stale", "muted", "idle", "warming up")
SWITCHES = {  # what a status message sets, ahead of the next heartbeat
    "blind": ("blind", True),
    "seeing": ("blind", False),
    "silent": ("silent", True),
    "resumed": ("silent", False),
    "deaf": ("deaf", True),
    "hearing": ("deaf", False),
    "relearning": ("warming_up", True),
}


class StreamStatus(Struct):
    incident: bool = False
    blind: bool = False
    silent: bool = False
    deaf: bool = False
    warming_up: bool = False
    idle: bool = False


class Level(Struct):
    level: float
    guaranteed: float
    observed: float | None
    recent: float | None


class OpenIncident(Struct):
    """An open incident as it is now. Its severity is the worst so far."""

    id: str | None = None
    first_row: int = 0
    check: str | None = None
    cause: str | None = None
    severity: float | None = None
    text: str | None = None
    value: float | None = None


class StreamView(Struct):
    """A stream's counts and state, from a frequency message."""

    stream: str
    row: int | None = None
    time: str | float | None = None
    rows: int = 0
    judged: int = 0
    alerts: int = 0
    skipped: int = 0
    frequencies: list[Level] = []
    now: StreamStatus = field(default_factory=StreamStatus)
    muted_until: float | None = None
    open: list[OpenIncident] = []
    judged_from: float | None = None
    judged_until: float | None = None
    waited: float = 0  # the seconds for which its heartbeats have shown no new row

    @property
    def states(self) -> list[str]:
        now, is_new = self.now, not (self.judged or self.now.incident)
        is_lost = not now.silent and self.waited > LEAST_STALE and is_stale(self, self.waited)
        flags = now.incident, now.silent, now.deaf, now.blind, is_lost, self.muted_until, now.idle
        both = zip(STATES, (*flags, now.warming_up or is_new), strict=True)
        return [state for state, is_on in both if is_on] or ["ok"]
