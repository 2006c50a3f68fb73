"""The one reader of incident messages: it joins an opening and its end into one record."""

from collections.abc import Hashable

from msgspec import Struct
from msgspec.structs import asdict


class IncidentMessage(Struct, frozen=True):
    """An incident's message. Version 0.1 sends only the fields with no default, and 0.2 no id."""

    stream: str
    state: str
    first_row: int
    row: int
    time: str | float | None
    alerts: int
    worst_cost: float | None
    check: str | None = None
    cause: str | None = None
    observed: float | None = None
    expected: float | None = None
    reason: str | None = None
    text: str | None = None
    id: str | None = None
    severity: float | None = None


class Incident(Struct, frozen=True):
    """An incident, with its latest message's numbers. It is pickled, so a new field goes last."""

    stream: str
    first_row: int
    row: int  # at which it opened
    time: str | float | None
    end_row: int | None
    end_time: str | float | None
    check: str | None
    cause: str | None
    observed: float | None
    expected: float | None
    alerts: int
    worst_cost: float | None
    reason: str | None
    text: str | None
    id: str | None = None
    severity: float | None = None


class IncidentLog:
    def __init__(self) -> None:
        self.incidents: dict[Hashable, Incident] = {}  # by `key_of`, as they were first heard of

    def key_of(self, message: IncidentMessage) -> Hashable:
        """Return the incident's id, or a substitute if the version that opened it gave none."""
        older = [(message.stream, message.first_row, cause) for cause in (message.cause, None)]
        return next(filter(self.incidents.__contains__, older), message.id or older[0])

    def add(self, message: IncidentMessage) -> Incident:
        fields, key = asdict(message), self.key_of(message)
        known = self.incidents.get(key)
        fields["end_row"] = fields["end_time"] = None
        if fields.pop("state") != "open":
            row, time = (known.row, known.time) if known else (message.first_row, None)
            fields |= {"row": row, "time": time, "end_row": message.row, "end_time": message.time}
        elif known:  # a stored opening can come after the end
            return known
        self.incidents[key] = Incident(**fields)
        return self.incidents[key]
