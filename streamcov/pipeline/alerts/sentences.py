"""An incident as its message gives it, with one sentence for a person."""

import math
from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from streamcov.config.alerts import CHECKS, OUTAGE_CHECKS
from streamcov.config.model import ModelSettings
from streamcov.pipeline.alerts.checks import MEAN_OF
from streamcov.pipeline.alerts.incidents import (
    ENDED,
    INCIDENT,
    OPENED,
    RECOVERED,
    RELEARNED,
    Changes,
)
from streamcov.pipeline.results import Notes

_SEEN = {
    "cost": "was {observed}, where {expected} was expected",
    "value": "was {observed}, outside its usual range, where about {expected} was expected",
    "spike": "jumped to {observed}, where about {expected} was expected",
    "level": "averaged {observed} over {span} rows, where about {expected} was expected",
    "season": "averaged {observed} over {span} rows, where {expected} was expected at this time",
    "noise": "moved by {observed} a row, where about {expected} was expected",
    "stuck": "stayed at {observed} for {rows} rows, where a change was expected within {longest}",
    "missing": "had no value for {rows} rows, where {last} was expected",
}
_ENDINGS = {
    "recovered": "; it has recovered",
    "relearned": "; it has not come back, and its readings are now taken as normal",
    "operator": "; it was closed by an operator, and is not known to have recovered",
}


_REASONS = {RECOVERED: "recovered", RELEARNED: "relearned", ENDED: "operator"}
_SUBJECTS = {
    "diff": "the change in ",
    "returns": "the return of ",
    "log_returns": "the log return of ",
    "counter": "the increase in ",
}


class IncidentDetails(Struct, frozen=True):
    """Of each change in turn. They are made when they are read, which may be more than once."""

    changes: Changes
    model: ModelSettings

    def notes(self) -> Notes:
        return Notes("incident", self.changes.kind.nonzero()[0], self)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for place in zip(*self.changes.kind.nonzero(), strict=True):
            yield details_of(self.changes.kind[place], self.changes.incident[place], self.model)


def details_of(change: int, record: Any, model: ModelSettings) -> dict[str, Any]:
    incident = dict(zip(INCIDENT.names or (), record.item(), strict=True))
    details = {"state": "open" if change == OPENED else "closed"}
    details |= {name: incident[name] for name in ("first_row", "alerts", "worst_cost")}
    reason = _REASONS.get(change)
    ending = _ENDINGS.get(reason or "", "")
    if not incident["check"]:  # it was opened by version 0.1, which kept no more
        unknown = dict.fromkeys(("check", "cause", "observed", "expected"))
        text = f"The cost was over its threshold from row {incident['first_row']}{ending}."
        return details | unknown | {"reason": reason, "text": text}
    check, cause = (
        CHECKS[incident["check"] - 1],
        (model.targets + model.features)[incident["cause"]],
    )
    numbers = {name: incident[name] for name in ("observed", "expected")}
    last = "one" if math.isnan(numbers["expected"]) else f"about {numbers['expected']:.6g}"
    more = {"span": MEAN_OF, "last": last}
    seen = _SEEN[check].format_map(incident | _distinct(**numbers) | more)
    subject = "" if check in OUTAGE_CHECKS else _SUBJECTS.get(model.transform, "")
    text = f"{subject}{cause} {seen} ({check} check){ending}."
    return details | {"check": check, "cause": cause, **numbers, "reason": reason, "text": text}


def _distinct(observed: float, expected: float) -> dict[str, str]:
    """With enough digits to show two of their difference, and no exponent in everyday sizes."""
    size, gap, digits = max(abs(observed), abs(expected)), abs(observed - expected), 4
    if math.isnan(expected):
        digits = 12
    elif 0 < gap < math.inf:
        whole = math.floor(math.log10(size)) + 1
        digits = min(max(digits, whole - math.floor(math.log10(gap)) + 1, whole * (whole < 10)), 17)
    return {"observed": f"{observed:.{digits}g}", "expected": f"{expected:.{digits}g}"}
