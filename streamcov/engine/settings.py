"""A monitor's settings, declared once for Python, TOML and flags. Loading this needs no numba."""

import functools
import math
from fractions import Fraction
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

Rule = Literal["qbar", "qtilde", "joint", "conformal"]
Direction = Literal["both", "up", "down"]
SIGNS = {"both": 0, "up": 1, "down": -1}
MAX_WINDOW = 10**9
MAX_LEVELS, MAX_QUANTILES = 10_000, 100
MAX_MEMBERS = 1000
CONFIDENCE, MEMBERS = 0.95, 5
NO_ONE_FIT = "rule joint and a committee have no one fit, and so no coefficients"


class LearningSettings(Struct, frozen=True, kw_only=True):
    """Which rows enter the window, and when. As keywords they follow a committee's own fields."""

    delay: Annotated[
        int, Meta(description="A judged row waits for this many more before it enters the window.")
    ] = 0
    reject_above: Annotated[
        float | None,
        Meta(description="Do not learn a row whose cost is over this many times its threshold."),
    ] = None
    relearn_after: Annotated[
        int | None,
        Meta(
            description="After this many rows in a row that were not learnt, start the window "
            "again from them."
        ),
    ] = None

    def __post_init__(self) -> None:
        if not 0 <= self.delay <= MAX_WINDOW:
            raise ValueError(f"delay must be from 0 to {MAX_WINDOW:,}; got {self.delay}")
        if self.reject_above is not None and not 1 < self.reject_above < math.inf:
            raise ValueError(
                "reject_above must be over 1, such as 9, and finite: a threshold falls without "
                f"end if every row that alerts is dropped; got {self.reject_above}"
            )
        if self.relearn_after is not None and self.relearn_after < 1:
            raise ValueError(f"relearn_after must be at least 1; got {self.relearn_after}")

    @property
    def has_backlog(self) -> bool:
        return bool(self.delay or self.reject_above or self.relearn_after)


class MonitorSettings(LearningSettings, frozen=True):
    window: Annotated[int, Meta(description="How many recent rows the model is fitted to.")] = 250
    alpha: Annotated[
        float,
        Meta(description="The false-alert rate to allow. It must be at least 1/(window + 1)."),
    ] = 0.01
    rule: Annotated[
        Rule,
        Meta(
            description="How the threshold is found: qbar; qtilde, which has the same guarantee "
            "and is never looser; joint, which judges related columns together; or conformal, "
            "which is exact in each tail."
        ),
    ] = "qbar"
    intercept: Annotated[bool, Meta(description="Fit a constant term.")] = True
    levels: Annotated[
        tuple[float, ...] | None,
        Meta(
            description="The coverage levels to count. Default: those of 0.5, 0.9, 0.95 and 1 - "
            "alpha that the window is long enough for."
        ),
    ] = None
    min_window: Annotated[
        int | None, Meta(description="Start judging after this many rows. Default: a full window.")
    ] = None
    ridge: Annotated[
        float,
        Meta(
            description="The ridge penalty for each row of the window. The intercept is not "
            "penalised. For qbar only."
        ),
    ] = 0.0
    adapt: Annotated[
        float,
        Meta(
            description="The step by which the long-run alert rate is steered to alpha, as 0.005."
        ),
    ] = 0.0
    frozen: Annotated[bool, Meta(description="Keep the first full window for good.")] = False
    early: Annotated[
        bool,
        Meta(
            description="While a growing window's n rows are too few for alpha, alert at the rate "
            "1/(n + 1) instead of being blind."
        ),
    ] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.window <= MAX_WINDOW:
            raise ValueError(f"window must be from 1 to {MAX_WINDOW:,}; got {self.window}")
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha must be between 0 and 1; got {self.alpha}")
        self._require_window(f"alpha {self.alpha}", _exact(self.alpha))
        if self.levels is not None and not 1 <= len(self.levels) <= MAX_LEVELS:
            raise ValueError(f"levels must hold from 1 to {MAX_LEVELS} numbers")
        for level in self.levels or ():
            if not 0 < level < 1:
                raise ValueError(f"levels must be between 0 and 1; got {level}")
            self._require_window(f"level {level}", 1 - _exact(level))
        if self.min_window is not None and not 1 <= self.min_window <= self.window:
            raise ValueError(
                f"min_window must be from 1 to the window, {self.window}; got {self.min_window}"
            )
        for name, value in (("ridge", self.ridge), ("adapt", self.adapt)):
            if not 0 <= value <= 1e100:
                raise ValueError(f"{name} must be zero or positive, and finite; got {value}")
        if self.ridge and self.rule != "qbar":
            raise ValueError("ridge is defined for rule qbar only; use qbar, or set ridge to 0")
        if self.early and self.adapt:
            raise ValueError("early would void the bound of adapt; use one or the other")
        if self.early and self.is_conformal:
            raise ValueError("early has no meaning under rule conformal; raise min_window instead")

    @property
    def arguments(self) -> dict[str, Any]:
        """The settings that `Monitor` or `Committee` takes, by name."""
        return {name: getattr(self, name) for name in self.__struct_fields__ if name != "quantiles"}

    @property
    def is_conformal(self) -> bool:
        return self.rule == "conformal"

    @property
    def tails(self) -> tuple[float, ...]:
        """The mass beyond each quantile that is forecast, as a negative number up to the median."""
        return ()

    @property
    def has_knots(self) -> bool:
        """Whether each arrival gets a predictive distribution."""
        return self.is_conformal or bool(self.tails)

    def require_rows_for_tails(self, targets: int, is_two_sided: bool) -> None:
        """Refuse a window too short for the rule conformal, which splits alpha among its tails."""
        if self.is_conformal and (tails := targets * (1 + is_two_sided)) > 1:
            ways = ["a direction"] if is_two_sided else []
            ways += ["separately"] if targets > 1 else []
            what = f"alpha {self.alpha} over {tails} tails, without {' or '.join(ways)},"
            self._require_window(f"under rule conformal, {what}", _exact(self.alpha) / tails)

    @property
    def is_joint(self) -> bool:
        return self.rule == "joint"

    def require_rows_for(self, columns: int) -> None:
        """Refuse a window too short for the joint rule, in which every leverage would be 1."""
        if self.window < (needed := columns + self.intercept):
            raise ValueError(
                f"rule joint on {columns} columns, features and lags included, needs a window of "
                f"at least {needed} rows, and is far better with ten times that; window is "
                f"{self.window}"
            )

    @property
    def warm_up(self) -> int:
        """Observations before the first verdict."""
        return self.min_window or self.window

    @property
    def counted_levels(self) -> tuple[float, ...]:
        levels = self.levels or (0.5, 0.9, 0.95, float(1 - _exact(self.alpha)))
        served = (level for level in levels if self.shortest(1 - _exact(level)) <= self.window)
        return tuple(sorted(set(served)))

    def guaranteed(self, level: float) -> float:
        """Return the guaranteed coverage i/(N + 1), where the threshold is the i-th smallest."""
        return _guaranteed(level, self.window)

    def expected_alerts(self, judged: int) -> float:
        """Return a bound on the mean number of false alerts in a stream's first verdicts."""
        last = min(self.shortest(_exact(self.alpha)), self.warm_up + judged) if self.early else 0
        return self.alpha * judged + sum(
            1 / (n + 1) - self.alpha for n in range(self.warm_up, last)
        )

    def shortest(self, alpha: Fraction) -> int:
        """Return the shortest window that can alert at this rate."""
        return math.ceil(1 / alpha) - 1

    def _require_window(self, what: str, alpha: Fraction) -> None:
        if (needed := self.shortest(alpha)) > self.window:
            raise ValueError(
                f"{what} needs a window of at least {needed} rows; window is {self.window}"
            )


class CommitteeSettings(MonitorSettings, frozen=True):
    """A committee's settings. With no `confidence` or `members`, they mean a plain monitor."""

    confidence: Annotated[
        float | None,
        Meta(
            description="Use a committee, whose thresholds keep alpha with this probability. It "
            "is 0.95 if only members is set."
        ),
    ] = None
    members: Annotated[
        int | None,
        Meta(
            description="Use a committee of this many monitors. It is 5 if only confidence is set."
        ),
    ] = None
    quantiles: Annotated[
        tuple[float, ...],
        Meta(
            description="Forecast each target's quantiles at these levels, as 0.01,0.025, and the "
            "expected shortfall of the lowest."
        ),
    ] = ()

    def __post_init__(self) -> None:
        if len(self.quantiles) > MAX_QUANTILES or not all(0 < q < 1 for q in self.quantiles):
            raise ValueError(
                f"quantiles must be up to {MAX_QUANTILES} numbers between 0 and 1, as 0.01,0.025"
            )
        if self.is_conformal and self.is_committee:
            raise ValueError("confidence and members have no meaning under rule conformal")
        if self.quantiles and (self.is_committee or self.is_joint or self.ridge):
            raise ValueError("quantiles are not defined with ridge, a committee or rule joint")
        if self.confidence is not None and not 0 < self.confidence < 1:
            raise ValueError(f"confidence must be between 0 and 1; got {self.confidence}")
        if self.members is not None and not 1 <= self.members <= MAX_MEMBERS:
            raise ValueError(f"members must be from 1 to {MAX_MEMBERS:,}; got {self.members}")
        if (self.adapt or self.early) and self.is_committee:
            raise ValueError(
                "adapt and early move alpha, which would void a committee's confidence; leave "
                "them out, or confidence and members"
            )
        if (self.reject_above or self.relearn_after) and self.is_committee:
            raise ValueError(
                "reject_above and relearn_after choose rows by their values, which would void a "
                "committee's confidence; leave them out, or confidence and members"
            )
        super().__post_init__()
        for level, tail in zip(self.quantile_levels, self.tails, strict=True):
            self._require_window(f"the quantile {level}", _exact(abs(tail)))

    @property
    def quantile_levels(self) -> list[float]:
        return sorted(set(self.quantiles))

    @property
    def tails(self) -> tuple[float, ...]:
        return tuple(-q if q <= 0.5 else float(1 - _exact(q)) for q in self.quantile_levels)

    @property
    def is_committee(self) -> bool:
        return self.confidence is not None or self.members is not None

    @property
    def size(self) -> int:
        return self.members or (MEMBERS if self.is_committee else 1)

    @property
    def rows(self) -> int:
        """The number of rows in all the windows together."""
        return self.size * self.window

    @property
    def member(self) -> MonitorSettings:
        own = {name: getattr(self, name) for name in MonitorSettings.__struct_fields__}
        if self.is_committee:
            own |= {"alpha": float(self.stricter(_exact(self.alpha))), "levels": None}
        return MonitorSettings(**own)

    @property
    def warm_up(self) -> int:
        return self.size * super().warm_up

    def stricter(self, alpha: Fraction) -> Fraction:
        """Return the alpha that each member needs for the committee to keep this rate."""
        if not self.is_committee:
            return alpha
        doubt = 1 - _exact(self.confidence or CONFIDENCE)
        return _exact(product_bound(float(alpha), float(doubt), self.size))

    def cutoff(self, level: float) -> float:
        """Return the p-value that every member must be at or below for the level to be missed."""
        return float(self.stricter(1 - _exact(level)))

    def guaranteed(self, level: float) -> float:
        """Return the coverage that the level's threshold has, with the committee's confidence."""
        if not self.is_committee:
            return super().guaranteed(level)
        return _confidently_guaranteed(self, level)

    def shortest(self, alpha: Fraction) -> int:
        return super().shortest(self.stricter(alpha))

    def _require_window(self, what: str, alpha: Fraction) -> None:
        if self.is_committee:
            what += f" at confidence {self.confidence or CONFIDENCE} with {self.size} members"
        super()._require_window(what, alpha)


def product_bound(alpha: float, delta: float, members: int) -> float:
    """Return the largest α′ with (α′/α)^members ≤ δ.

    A set that misses α′ on average misses more than α with probability at most α′/α, by Markov's
    inequality. A union of independent sets misses more than α only if each of them does.
    """
    return float(f"{alpha * delta ** (1 / members):.15g}")  # so that 0.7 × 0.1 is 0.07


def _guaranteed(level: float, window: int) -> float:
    return math.ceil(_exact(level) * (window + 1)) / (window + 1)


def _confidently_guaranteed(settings: CommitteeSettings, level: float) -> float:
    alpha = 1 - _exact(level)
    ranks = settings.stricter(alpha) * (settings.window + 1)
    return float(1 - alpha * math.floor(ranks) / ranks)


@functools.lru_cache
def _exact(number: float) -> Fraction:
    """Return the fraction that the user meant by a float: 7/100 for 0.07, and 1/3 for 1 / 3."""
    simple = Fraction(number).limit_denominator(10**8)
    return simple if float(simple) == number else Fraction(repr(number))
