"""The [alerts] and [incidents] tables: what can alert, and how alerts become incidents."""

import math
import re
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from streamcov.errors import hint

Check = Literal["cost", "value", "spike", "level", "season", "noise", "stuck", "missing"]
Direction = Literal["both", "up", "down"]
CHECKS: tuple[Check, ...] = get_args(Check)
BAND_CHECKS, OUTAGE_CHECKS = CHECKS[1:6], CHECKS[6:]
NO_CHECK, COST, VALUE, SPIKE, LEVEL, SEASON, NOISE, STUCK, MISSING = range(len(CHECKS) + 1)
BAND_MARGIN = 0.1


class AlertSettings(Struct, frozen=True):
    checks: Annotated[
        tuple[Check, ...],
        Meta(
            description="What can alert: cost, value, spike, level, season, noise, stuck, missing."
        ),
    ] = ("cost",)
    margin: Annotated[
        float | dict[str, float] | None,
        Meta(
            description="How far beyond its band a value must be, as a share of the band's width: "
            "a number, or as spike=0.5,level=1. Default: 0.1, but 0 for cost, stuck and missing."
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
        float | dict[str, float],
        Meta(
            description="Alert only on values at least this far from what was expected; or by "
            "target, as a=5,b=0.1."
        ),
    ] = 0.0

    def __post_init__(self) -> None:
        if not self.checks:
            raise ValueError("checks must name at least one, such as cost")
        for name, value in (("margin", self.margin or 0.0), ("min_change", self.min_change)):
            numbers = value.values() if isinstance(value, dict) else [value]
            if not all(0 <= number < math.inf for number in numbers):
                raise ValueError(f"{name} must be zero or positive, and finite; got {value}")
        for name in self.margin if isinstance(self.margin, dict) else ():
            if name not in CHECKS:
                raise ValueError(f"margin: there is no check {name!r}; {hint(name, CHECKS)}")

    def margin_of(self, check: Check) -> float:
        given = self.margin.get(check) if isinstance(self.margin, dict) else self.margin
        return BAND_MARGIN * (check in BAND_CHECKS) if given is None else given

    @property
    def is_cost_only(self) -> bool:
        return self.checks == ("cost",)

    @property
    def band_checks(self) -> list[Check]:
        return [check for check in BAND_CHECKS if check in self.checks]

    @property
    def finds_outages(self) -> bool:
        return any(check in self.checks for check in OUTAGE_CHECKS)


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
