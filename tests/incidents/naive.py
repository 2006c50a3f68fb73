"""A slow twin of the incident machine, in plain Python. It keeps every alert in a list."""

from dataclasses import dataclass, field
from typing import NamedTuple

MEANS = "level", "season", "noise"


class Alert(NamedTuple):
    row: int
    cost: float
    severity: float
    check: str
    cause: int
    centre: float = 0.0
    tolerance: float = 0.0


@dataclass(eq=False)
class Incident:
    told_by: Alert
    alerts: list[Alert] = field(default_factory=list)
    severity: float = 0.0
    quiet: int = 0  # rows with news of its cause since its last alert
    usual: int = 0  # consecutive rows with its cause as it was expected to be
    is_back: bool = False

    def add(self, *alerts):
        self.alerts += alerts
        self.quiet, self.severity = 0, max(self.severity, *(alert.severity for alert in alerts))


class Machine:
    def __init__(self, quorum, among, close_after, relearn_after, drift_after):
        self.quorum, self.among, self.drift_after = quorum, among, drift_after
        self.close_after, self.relearn_after = close_after, relearn_after
        self.readings = None  # the open incident of unusual readings
        self.outages, self.joined = {}, {}  # by column: its own incident, and the one it is part of
        self.verdicts, self.spent = [], 0  # an alert or None; and how many no incident may take
        self.withheld, self.told = 0, []

    def verdict(self, alert, statistic, is_withheld):
        """Return the decision. `statistic` is the open incident's, or None if there is no news."""
        incident, told_before = self.readings, len(self.told)
        is_overdue = incident and self.drift_after > self.close_after <= incident.quiet
        if incident and alert and incident.told_by.check in MEANS:
            is_overdue |= (
                self.drift_after > self.close_after and alert.cause != incident.told_by.cause
            )
        if incident and alert and alert.cause == incident.told_by.cause:
            incident.usual, incident.is_back = 0, False
        elif incident and statistic is not None:
            self._note(incident, statistic)
        may_drift = incident and incident.told_by.check in MEANS and not incident.is_back
        wait = self.drift_after if may_drift else self.close_after
        if incident and not alert and incident.quiet >= wait:
            self._close("recovered" if incident.is_back else "relearned")
        elif incident and alert and incident.is_back and alert.check != "cost":
            self._close("recovered")
        elif is_overdue and alert and alert.check not in MEANS and alert.severity > 1.5:
            self._close("relearned")
        self.verdicts.append(alert)
        if alert and self.readings:
            self.readings.add(alert)
        elif alert and (members := self._quorum() if alert.check == "cost" else [alert]):
            self.readings = Incident(max(members, key=lambda member: member.cost))
            self.readings.add(*members)
            self._tell("open", self.readings)
        return self._decide(is_withheld, [change for change, *_ in self.told[told_before:]])

    def columns(self, row, cost, runs, silent):
        """`runs` has each outage's alert and length, by column. The `silent` have no value."""
        told_before, new = len(self.told), None
        for column in {*self.joined, *self.outages} - {*runs} - silent:
            self.joined.pop(column, None)
            if column in self.outages:
                self.outages[column].quiet += 1
        for column, (alert, _) in sorted(runs.items()):
            incident = self.joined.get(column) or self._covering(column, runs)
            if not (incident or new or self.told[told_before:]):
                incident, new = self._start(column, alert)
            if incident:
                self.joined[column] = incident
                incident.severity = max(incident.severity, alert.severity)
            if column in self.outages:
                self.outages[column].quiet = 0
        for column, incident in sorted(self.outages.items()):
            if runs and not incident.quiet:
                incident.add(Alert(row, cost, 0.0, "", column))
            if incident is new:
                self._tell("open", incident)
            elif incident.quiet >= self.close_after and not (new or self.told[told_before:]):
                self._tell("recovered", self.outages.pop(column))
                self.joined = {c: i for c, i in self.joined.items() if i is not incident}

    def _note(self, incident, statistic):
        first = incident.told_by
        needed = min(10, max(2 * (self.close_after // 3), 1))
        is_usual = abs(statistic - first.centre) <= first.tolerance
        incident.usual, incident.quiet = (incident.usual + 1) * is_usual, incident.quiet + 1
        if first.check in MEANS:
            incident.is_back = incident.usual >= max(self.close_after - 24, 1)
        elif incident.usual >= needed:
            incident.is_back = True

    def _quorum(self):
        places = [at for at, alert in enumerate(self.verdicts) if alert and alert.check == "cost"]
        recent = [at for at in places if at >= len(self.verdicts) - self.among][-self.quorum :]
        members = [self.verdicts[at] for at in recent if at >= self.spent]
        return members if len(recent) == self.quorum else []

    def _decide(self, is_withheld, changes):
        incident, self.withheld = self.readings, (self.withheld + 1) * is_withheld
        is_ending = "recovered" in changes or (incident and incident.is_back and incident.quiet)
        if "open" in changes or is_ending or not 0 < self.relearn_after <= self.withheld:
            return "withhold" if is_withheld else "learn"
        self.withheld = 0
        if incident:
            self._close("relearned")
        return "relearn"

    def _has_jumped(self, column):
        return self.readings and self.readings.told_by.cause == column

    def _covering(self, column, runs):
        """A column joins its own last outage, or that of a column that went out with it."""
        lengths = {other: runs[other][1] if other in runs else 0 for other in sorted(self.joined)}
        together = (self.joined[c] for c, n in lengths.items() if abs(n - runs[column][1]) <= 1)
        return (
            None if self._has_jumped(column) else self.outages.get(column) or next(together, None)
        )

    def _start(self, column, alert):
        """Return the column's incident, and again if it is new. A jump's goes on as the outage."""
        if not self._has_jumped(column):
            self.outages[column] = Incident(alert)
            return self.outages[column], self.outages[column]
        incident, self.readings, self.spent = self.readings, None, len(self.verdicts)
        if ended := self.outages.get(column):
            self._tell("recovered", ended)
        self.joined = {c: i for c, i in self.joined.items() if i is not ended}
        incident.told_by, self.outages[column] = alert, incident
        return incident, None

    def _close(self, reason):
        self._tell(reason, self.readings)
        self.readings, self.spent = None, len(self.verdicts)

    def _tell(self, change, incident):
        alerts, first = incident.alerts, incident.told_by
        numbers = alerts[0].row, len(alerts), max(alert.cost for alert in alerts), incident.severity
        self.told.append((change, first.check, first.cause, *numbers))
