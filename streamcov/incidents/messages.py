"""An incident as its message gives it, with its id and one sentence for a person."""

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streamcov.checks import BY_CODE
from streamcov.checks.shapes.check import Check, ErrorCheck, RawCheck
from streamcov.config.settings import Settings
from streamcov.core.keys import TargetsOf
from streamcov.incidents.state import ENDED, INCIDENT, RECOVERED, RELEARNED
from streamcov.records.batch import spelling
from streamcov.records.labels import iso
from streamcov.records.zones import as_dates

_REASONS = {RECOVERED: "recovered", RELEARNED: "relearned", ENDED: "operator"}
ENDINGS = {
    "recovered": "it has recovered",
    "relearned": "it has not come back, and its readings are now taken as normal",
    "operator": "it was closed by an operator, and is not known to have recovered",
}
SUBJECTS = {
    "diff": "the change in ",
    "returns": "the return of ",
    "log_returns": "the log return of ",
    "counter": "the increase in ",
    "rate": "the rate of ",
}

Describe = Callable[[int, Any, str], dict[str, Any]]  # `details_of`, for one model


def details_of(
    settings: Settings, targets_of: TargetsOf, change: int, record: Any, stream: str
) -> dict[str, Any]:
    """Return the fields of the message that tells of one change to an incident."""
    model = settings.model
    incident = dict(zip(INCIDENT.names or (), record.item(), strict=True))
    reason = _REASONS.get(change)
    ending = f"; {ENDINGS[reason]}" if reason else ""
    details: dict[str, Any] = {"state": "closed" if reason else "open"}
    details |= {name: incident[name] for name in ("first_row", "alerts", "worst_cost")}
    if check := BY_CODE.get(incident["check"]):
        cause = (targets_of(stream) + model.features)[incident["cause"]]
        subject = "" if isinstance(check, RawCheck) else SUBJECTS.get(model.transform, "")
        subject = subject or ("the count of " if model.aggregate == "count" else "")
        if model.transform == "none" and spelling(cause, model.angles) and check.name != "noise":
            incident |= {name: incident[name] % 360 for name in ("observed", "expected")}
        wear = _change_since_health(check, incident) if settings.follows_wear else ""
        text = f"{subject}{cause} {_sentence(check, incident)}{wear}"
        if _is_lasting(incident):
            text = _of_coefficient(check, incident, cause, targets_of(stream), settings)
        text += f" ({check.name} check)"
        details |= {"check": check.name, "cause": cause}
        details |= {name: incident[name] for name in ("observed", "expected")}
    else:  # it was opened by version 0.1, which kept no more
        text = f"The cost was over its threshold from row {incident['first_row']}"
        details |= dict.fromkeys(("check", "cause", "observed", "expected"))
    more = {"id": _id(stream, incident), "severity": incident["severity"]}
    return details | {"reason": reason, "text": f"{text}{ending}."} | more


def _id(stream: str, incident: dict[str, Any]) -> str:
    """A row starts at most one incident of each kind: readings, an outage and a lasting change."""
    kind = 2 if _is_lasting(incident) else incident["began_as_outage"]
    name = f"{incident['first_row']} {kind:d} {stream}"
    return hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8).hexdigest()


def _is_lasting(incident: dict[str, Any]) -> bool:
    check = BY_CODE.get(incident["check"])
    return isinstance(check, ErrorCheck) and check.has_own_incident


def _of_coefficient(
    check: Check,
    incident: dict[str, Any],
    feature: str,
    targets: tuple[str, ...],
    settings: Settings,
) -> str:
    date = iso(as_dates(np.array([incident["centre"]])).item(), settings.source.timezone)
    when = f"row {incident['tolerance']:.0f}" + (f", {date}" if date else "")
    whose = f" for {targets[incident['target']]}" if len(targets) > 1 else ""
    return f"the coefficient of {feature}{whose} {_sentence(check, incident)} at about {when}"


def _sentence(check: Check, incident: dict[str, Any]) -> str:
    observed, expected = incident["observed"], incident["expected"]
    last = "one" if math.isnan(expected) else f"about {expected:.6g}"
    words = _distinct(observed, expected) | {"overlap": check.overlap, "last": last}
    return check.sentence.format_map(incident | words)


def _change_since_health(check: Check, incident: dict[str, Any]) -> str:
    observed, expected = incident["observed"], incident["expected"]
    if isinstance(check, RawCheck) or not abs(observed - expected) > 0:
        return ""
    gap = abs(observed - expected)
    size = f"{gap / expected:.1%}" if expected > 0 and gap < 100 * expected else f"{gap:.3g}"
    return f", so {size} {'above' if observed > expected else 'below'} its healthy time"


def _distinct(observed: float, expected: float) -> dict[str, str]:
    """Write both with enough digits to show two of their difference, and rarely an exponent."""
    size, gap, digits = max(abs(observed), abs(expected)), abs(observed - expected), 4
    if math.isnan(expected):
        digits = 12
    elif 0 < gap < math.inf:
        whole = math.floor(math.log10(size)) + 1
        digits = min(max(digits, whole - math.floor(math.log10(gap)) + 1, whole * (whole < 10)), 17)
    return {"observed": f"{observed:.{digits}g}", "expected": f"{expected:.{digits}g}"}
