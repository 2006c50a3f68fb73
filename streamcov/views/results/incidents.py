"""A backtest's incidents, each as one record from its opening to its end."""

from msgspec import Struct
from msgspec.structs import replace

from streamcov.pipeline.results import BatchResult

_LATEST = ("check", "cause", "observed", "expected", "alerts", "worst_cost", "reason", "text")


class Incident(Struct, frozen=True):
    """The numbers of one that is still open are as of its opening."""

    stream: str
    first_row: int
    row: int  # at which it opened
    time: str | float | None
    end_row: int | None
    end_time: str | float | None
    check: str
    cause: str
    observed: float
    expected: float
    alerts: int
    worst_cost: float
    reason: str | None
    text: str

    def holds(self, row: int) -> bool:
        """In a file that is newest first, rows count down."""
        if self.end_row is None:
            return row >= self.first_row or self.row < self.first_row
        return min(self.first_row, self.end_row) <= row <= max(self.first_row, self.end_row)


class IncidentList:
    """It keeps the first `most`."""

    def __init__(self, most: float) -> None:
        self.found: list[Incident] = []
        self._most, self._open = most, dict[tuple[str, int, str], int]()

    def add(self, result: BatchResult) -> None:
        for event in result.incidents() if len(self.found) < self._most or self._open else ():
            details = event.details
            name = event.stream, details["first_row"], details["cause"]
            latest = {field: details[field] for field in _LATEST}
            if (at := self._open.pop(name, None)) is not None:
                self.found[at] = replace(
                    self.found[at], end_row=event.row, end_time=event.time, **latest
                )
            elif len(self.found) < self._most and event.row is not None:
                self._open[name] = len(self.found)
                self.found.append(Incident(*name[:2], event.row, event.time, None, None, **latest))
            elif not self._open:
                break
