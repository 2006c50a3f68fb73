"""The [model] table: what is watched, and how records become the engine's rows."""

import math
from typing import Annotated, Literal

from msgspec import Meta, Struct

from streamcov.config.durations import seconds_in
from streamcov.config.rests import Condition, condition_of, pauses_of

MAX_LAG, MAX_AVERAGE = 1_000_000, 10_000
Aggregate = Literal["mean", "last", "sum", "min", "max", "count", "time_mean"]
Scale = Literal["none", "auto"] | float | tuple[float, ...] | dict[str, float]


class ModelSettings(Struct, frozen=True):
    targets: Annotated[
        tuple[str, ...],
        Meta(description="The columns to watch. Default: the numeric ones with no other role."),
    ] = ()
    features: Annotated[
        tuple[str, ...], Meta(description="The columns that predict the targets.")
    ] = ()
    transform: Annotated[
        Literal["none", "diff", "returns", "log_returns", "counter", "rate"],
        Meta(
            description="Applied to targets and features: none, diff, returns (as fractions), "
            "log_returns, counter (the increase of a running total) or rate (that a second)."
        ),
    ] = "none"
    projection: Annotated[
        tuple[tuple[float, ...], ...],
        Meta(
            description="Replace the features by weighted sums of them, with one row of weights "
            "for each sum, as '0.7,0.7;0.7,-0.7'."
        ),
    ] = ()
    lags: Annotated[
        int, Meta(description="Add this many past values of the transformed targets as features.")
    ] = 0
    season: Annotated[
        int | str,
        Meta(
            description="The length of a cycle in the data: a duration, as 1d, or a count of "
            "records."
        ),
    ] = 0
    own_lags: Annotated[
        bool,
        Meta(
            description="Predict each target from its own lags, and not from those of the other "
            "targets."
        ),
    ] = False
    scale: Annotated[
        Scale,
        Meta(
            description="Divide each target by a number: none, auto, or one for each, as 1,20 or "
            "a=1,b=20."
        ),
    ] = "none"
    volatility: Annotated[
        bool, Meta(description="Divide each row by the recent size of its target's errors.")
    ] = False
    max_gap: Annotated[
        str | None,
        Meta(
            description="After a longer gap in time, as 2h, differences, returns, lags and checks "
            "start again."
        ),
    ] = None
    separately: Annotated[
        bool, Meta(description="Make each target a stream of its own, named KEY/TARGET.")
    ] = False
    every: Annotated[
        str | None,
        Meta(description="Combine the records in each span of time, as 1m, into one row."),
    ] = None
    aggregate: Annotated[
        Aggregate,
        Meta(
            description="How every combines a span's values: mean, last, sum, min, max, count, or "
            "time_mean, in which each value weighs as long as it stood."
        ),
    ] = "mean"
    averages: Annotated[
        tuple[int, ...],
        Meta(description="Add the means of so many past values of each target, as 1,4,16."),
    ] = ()
    when: Annotated[
        str | None,
        Meta(
            description="Judge and learn only while this holds: a column that is true, on or not "
            "zero, or one comparison, as current>5."
        ),
    ] = None
    pause: Annotated[
        tuple[str, ...],
        Meta(
            description="Spans of local time in which nothing is judged, learnt or missed, as "
            "'Sun 02:00-03:00' or 2026-12-24..2026-12-26."
        ),
    ] = ()
    angles: Annotated[
        tuple[str, ...], Meta(description="Columns in degrees, for which 359 is next to 0.")
    ] = ()

    def __post_init__(self) -> None:
        self._require_one_meaning()
        for name, rows in (("lags", self.lags), ("season", self.season_rows)):
            if not 0 <= rows <= MAX_LAG:
                raise ValueError(f"{name} must be from 0 to {MAX_LAG:,}; got {rows}")
        if not all(1 <= rows <= MAX_AVERAGE for rows in self.averages):
            raise ValueError(f"averages must be from 1 to {MAX_AVERAGE:,}; got {[*self.averages]}")
        for name in self._durations:
            seconds_in(name, getattr(self, name))
        for weights in self.projection:
            if not 0 < len(weights) == len(self.features) or not all(map(math.isfinite, weights)):
                raise ValueError(
                    "each row of projection needs one finite weight for each feature, and "
                    f"features names {len(self.features)}; got {list(weights)}"
                )
        scale = [self.scale] if isinstance(self.scale, float) else self.scale
        numbers = scale.values() if isinstance(scale, dict) else scale
        if not isinstance(numbers, str) and not all(0 < number < math.inf for number in numbers):
            raise ValueError(f"scale must be positive and finite; got {self.scale}")

    def _require_one_meaning(self) -> None:
        if any((self.condition, *pauses_of(self.pause))) and self.season_rows:
            raise ValueError("a rest would put a season in rows out of step; give it as a duration")
        if self.angles and self.transform not in ("none", "diff"):
            raise ValueError(f"angles have no {self.transform}; leave out one or the other")
        if self.angles and self.aggregate in ("sum", "count"):
            raise ValueError(f"angles have no {self.aggregate}; leave out one or the other")

    @property
    def _durations(self) -> list[str]:
        return [n for n in ("season", "max_gap", "every") if isinstance(getattr(self, n), str)]

    @property
    def clock_settings(self) -> list[str]:
        """The names of the settings that are set and need each record's time."""
        others = {"pause": self.pause, "transform": self.is_rate}
        return self._durations + [name for name, is_set in others.items() if is_set]

    @property
    def span_seconds(self) -> float:
        """The length of a span of `every` in seconds, or zero if that is not set."""
        return seconds_in("every", self.every) if self.every else 0.0

    @property
    def is_rate(self) -> bool:
        return self.transform == "rate"

    @property
    def takes_ratios(self) -> bool:
        return self.transform in ("returns", "log_returns")

    @property
    def condition(self) -> Condition | None:
        return None if self.when is None else condition_of(self.when)

    @property
    def finds_gaps(self) -> bool:
        """Whether a long silence is a gap even with no `max_gap`, as the means would be stale."""
        return bool(self.averages) and isinstance(self.season, str)

    @property
    def rests(self) -> bool:
        return bool(self.when or self.pause)

    @property
    def inputs(self) -> int:
        """The number of a record's values after its targets: the features, and that of `when`."""
        return len(self.features) + bool(self.when)

    @property
    def season_rows(self) -> int:
        return 0 if isinstance(self.season, str) else self.season

    @property
    def offsets(self) -> list[int]:
        """How many rows back each lagged value is."""
        lags = [*range(1, self.lags + 1)]
        return [*lags, self.season_rows] if self.season_rows > self.lags else lags

    @property
    def reach(self) -> int:
        return max(self.lags, self.season_rows)

    @property
    def lagged(self) -> int:
        """The number of features from each target's past: its lags, baseline and averages."""
        averages = len(self.averages) + bool(self.averages and self.season)
        return len(self.offsets) + isinstance(self.season, str) + averages

    @property
    def keeps_gaps(self) -> bool:
        """Whether a bad record keeps its place. Closing up would put a season out of step."""
        return self.season_rows > 0

    @property
    def is_separate(self) -> bool:
        """Whether the targets differ in their features."""
        return self.volatility or (self.own_lags and self.lagged > 0)

    @property
    def shared(self) -> int:
        """The columns of X that come before the lagged ones."""
        return len(self.projection or self.features)

    def width(self, targets: int) -> int:
        """Return the number of features that predict one target."""
        return self.shared + self.lagged * (1 if self.own_lags else targets)
