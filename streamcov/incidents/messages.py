"""An incident as its message gives it, with its id and one sentence for a person."""

import hashlib
import math
from collections.abc import Callable
from typing import Any

from streamcov.checks import BY_CODE
from streamcov.checks.shapes.check import Check, RawCheck
from streamcov.config.model import ModelSettings
from streamcov.core.keys import TargetsOf
from streamcov.incidents.state import ENDED, INCIDENT, OPENED, RECOVERED, RELEARNED

_ENDINGS = {
    OPENED: (None, ""),
    RECOVERED: ("recovered", "; it has recovered"),
    RELEARNED: ("relearned", "; it has not come back, and its readings are now taken as normal"),
    ENDED: ("operator", "; it was closed by an operator, and is not known to have recovered"),
}
_SUBJECTS = {
    "diff": "the change in ",
    "returns": "the return of ",
    "log_returns": "the log return of ",
    "counter": "the increase in ",
}

Describe = Callable[[int, Any, str], dict[str, Any]]  # `details_of`, for one model


def details_of(
    model: ModelSettings, targets_of: TargetsOf, change: int, record: Any, stream: str
) -> dict[str, Any]:
    """Return the fields of the message that tells of one change to an incident."""
    incident = dict(zip(INCIDENT.names or (), record.item(), strict=True))
    reason, ending = _ENDINGS[change]
    details: dict[str, Any] = {"state": "open" if change == OPENED else "closed"}
    details |= {name: incident[name] for name in ("first_row", "alerts", "worst_cost")}
    if check := BY_CODE.get(incident["check"]):
        cause = (targets_of(stream) + model.features)[incident["cause"]]
        subject = "" if isinstance(check, RawCheck) else _SUBJECTS.get(model.transform, "")
        text = f"{subject}{cause} {_sentence(check, incident)} ({check.name} check)"
        details |= {"check": check.name, "cause": cause}
        details |= {name: incident[name] for name in ("observed", "expected")}
    else:  # it was opened by version 0.1, which kept no more
        text = f"The cost was over its threshold from row {incident['first_row']}"
        details |= dict.fromkeys(("check", "cause", "observed", "expected"))
    more = {"id": _id(stream, incident), "severity": incident["severity"]}
    return details | {"reason": reason, "text": f"{text}{ending}."} | more


def _id(stream: str, incident: dict[str, Any]) -> str:
    """A row starts at most two incidents of a stream: one of its readings, and one outage."""
    name = f"{incident['first_row']} {incident['began_as_outage']:d} {stream}"
    return hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8).hexdigest()


def _sentence(check: Check, incident: dict[str, Any]) -> str:
    observed, expected = incident["observed"], incident["expected"]
    last = "one" if math.isnan(expected) else f"about {expected:.6g}"
    words = _distinct(observed, expected) | {"overlap": check.overlap, "last": last}
    return check.sentence.format_map(incident | words)


def _distinct(observed: float, expected: float) -> dict[str, str]:
    """Write both with enough digits to show two of their difference, and rarely an exponent."""
    size, gap, digits = max(abs(observed), abs(expected)), abs(observed - expected), 4
    if math.isnan(expected):
        digits = 12
    elif 0 < gap < math.inf:
        whole = math.floor(math.log10(size)) + 1
        digits = min(max(digits, whole - math.floor(math.log10(gap)) + 1, whole * (whole < 10)), 17)
    return {"observed": f"{observed:.{digits}g}", "expected": f"{expected:.{digits}g}"}
