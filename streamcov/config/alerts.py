"""The [alerts] and [incidents] tables: what can alert, and how alerts become incidents."""

import math
import re
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from streamcov.engine.settings import Direction
from streamcov.errors import hint

# The names of the checks in `streamcov.checks`, by shape. Importing those would load the compiler.
BandName = Literal["value", "spike", "level", "season", "noise"]
RawName = Literal["stuck", "missing"]
CheckName = Literal["cost", "surprise", BandName, RawName, "coefficient"]
CHECKS: tuple[CheckName, ...] = get_args(CheckName)
BAND_MARGIN = 0.1


def amount_and_share(change: float | str) -> tuple[float, float]:
    """Return a `min_change` in the target's units, and as a share of the expected value.

    >>> amount_and_share(5.0), amount_and_share("20%")
    ((5.0, 0.0), (0.0, 0.2))
    """
    if not isinstance(change, str):
        return change, 0.0
    match = re.fullmatch(r" *(\d+\.?\d*|\.\d+) *% *", change, re.ASCII)
    return 0.0, float(match[1]) / 100 if match else math.nan


class AlertSettings(Struct, frozen=True):
    checks: Annotated[
        tuple[CheckName, ...],
        Meta(description=f"What can alert: {', '.join(CHECKS)}."),
    ] = ("cost",)
    margin: Annotated[
        float | dict[str, float] | None,
        Meta(
            description="How far beyond its band a value must be, as a share of the band's width: "
            "a number, or as spike=0.5,level=1. Default: 0.1 from value to noise, or else 0."
        ),
    ] = None
    direction: Annotated[
        Direction | dict[str, Direction],
        Meta(
            description="Alert only on values that are up, or down, from what was expected; or by "
            "target, as a=up,b=down."
        ),
    ] = "both"
    min_change: Annotated[
        float | str | dict[str, float | str],
        Meta(
            description="Alert only on values at least this far from what was expected, as 5 or "
            "20%; or by target, as a=5,b=20%."
        ),
    ] = 0.0

    def __post_init__(self) -> None:
        if not self.checks:
            raise ValueError("checks must name at least one, such as cost")
        for name, value in (("margin", self.margin or 0.0), ("min_change", self.min_change)):
            numbers = value.values() if isinstance(value, dict) else [value]
            if not all(0 <= sum(amount_and_share(number)) < math.inf for number in numbers):
                also = ", or a share such as 20%" if name == "min_change" else ""
                raise ValueError(f"{name} must be zero or positive, and finite{also}; got {value}")
        for name in self.margin if isinstance(self.margin, dict) else ():
            if name not in CHECKS:
                raise ValueError(f"margin: there is no check {name!r}; {hint(name, CHECKS)}")

    def margin_of(self, check: str) -> float:
        given = self.margin.get(check) if isinstance(self.margin, dict) else self.margin
        return BAND_MARGIN * (check in get_args(BandName)) if given is None else given

    @property
    def is_cost_only(self) -> bool:
        return self.checks == ("cost",)

    @property
    def band_checks(self) -> list[str]:
        return [check for check in get_args(BandName) if check in self.checks]

    @property
    def finds_outages(self) -> bool:
        return any(check in self.checks for check in get_args(RawName))


class IncidentSettings(Struct, frozen=True):
    open_after: Annotated[
        str, Meta(description="7/10 opens an incident at 7 cost alerts among the last 10 verdicts.")
    ] = "1/1"
    close_after: Annotated[
        int, Meta(description="Close an incident after this many verdicts in a row with no alert.")
    ] = 10
    hold: Annotated[
        bool, Meta(description="Learn nothing while an incident is open, up to relearn_after.")
    ] = False

    def __post_init__(self) -> None:
        alerts, verdicts = self.quorum
        if not 1 <= alerts <= verdicts:
            raise ValueError(
                "open_after must be alerts/verdicts, such as 7/10, with at least one alert and no "
                f"more alerts than verdicts; got {self.open_after!r}"
            )
        if self.close_after < 1:
            raise ValueError(f"close_after must be at least 1; got {self.close_after}")

    @property
    def quorum(self) -> tuple[int, int]:
        match = re.fullmatch(r" *(\d{1,9}) */ *(\d{1,9}) *", self.open_after)
        return (int(match[1]), int(match[2])) if match else (0, 0)
