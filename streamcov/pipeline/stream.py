"""What is known of a stream, as summaries, metrics and frequency messages give it."""

from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from streamcov.engine.results import Frequency


class Summary(Struct, frozen=True):
    rows: int = 0
    judged: int = 0
    alerts: int = 0
    blind: int = 0
    skipped: int = 0
    incidents: int = 0
    frequencies: tuple[Frequency, ...] = ()
    unlearnt: int = 0
    incidents_per_day: float | None = None  # from its first verdict to its last, by `time`
    idle: int = 0
    judged_from: float | None = None  # the times of those two verdicts, in seconds since 1970
    judged_until: float | None = None


class StreamStatus(Struct, frozen=True):
    """The last verdict's numbers, and the states that the stream is in."""

    cost: float
    threshold: float
    incident: bool
    blind: bool
    silent: bool
    deaf: bool = False
    warming_up: bool = False
    idle: bool = False


def frequency_details(summary: Summary, status: StreamStatus) -> dict[str, Any]:
    return asdict(summary) | {"now": status}
