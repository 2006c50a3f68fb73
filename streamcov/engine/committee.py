"""Monitors with disjoint windows that must all agree, which turns a mean rate into a sure one."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

import numpy as np
from msgspec.structs import asdict, replace
from numpy.typing import ArrayLike

from streamcov.engine import saved
from streamcov.engine.kernels.tally import Tally, count, count_many
from streamcov.engine.monitor import Monitor, frequencies
from streamcov.engine.results import Frequency, Value, Verdict, Verdicts
from streamcov.engine.settings import CONFIDENCE, MEMBERS, CommitteeSettings, checked
from streamcov.engine.shapes import arrivals

_DEFAULT = CommitteeSettings()


class Committee:
    """A monitor whose thresholds keep `alpha` with probability `confidence`, not just on average.

    Arrivals are dealt in turn to `members` monitors, each with a window of its own. All of them
    judge every arrival at a stricter rate, and it alerts only if they all do. The promise is for
    independent arrivals from one distribution. The other arguments are those of `Monitor`.

    >>> committee = Committee(window=39, alpha=0.05)
    >>> _ = committee.update_many(None, [20 + i % 3 for i in range(5 * 39)])
    >>> committee.update(None, 21.5).status, committee.update(None, 30).status
    ('ok', 'alert')
    """

    def __init__(
        self,
        window: int = _DEFAULT.window,
        alpha: float = _DEFAULT.alpha,
        confidence: float = CONFIDENCE,
        members: int = MEMBERS,
        *,
        rule: Literal["qbar", "qtilde"] = _DEFAULT.rule,
        intercept: bool = _DEFAULT.intercept,
        levels: Sequence[float] | None = _DEFAULT.levels,
        min_window: int | None = _DEFAULT.min_window,
        ridge: float = _DEFAULT.ridge,
        adapt: float = _DEFAULT.adapt,
        frozen: bool = _DEFAULT.frozen,
        early: bool = _DEFAULT.early,
    ) -> None:
        own = (
            CONFIDENCE if confidence is None else confidence,
            MEMBERS if members is None else members,
        )
        given = (
            window,
            alpha,
            rule,
            intercept,
            levels,
            min_window,
            ridge,
            adapt,
            frozen,
            early,
            *own,
        )
        settings = checked(
            CommitteeSettings, dict(zip(_DEFAULT.__struct_fields__, given, strict=True))
        )
        member, counted = settings.member, settings.counted_levels
        self._settings, self._member_alpha = settings, member.alpha
        self._members = [Monitor(**asdict(member)) for _ in range(settings.size)]
        self._turn = 0  # the member that learns the next arrival
        self._tally = Tally.empty(counted, settings.alpha, 0.0)
        self._cutoffs = np.array([settings.cutoff(level) for level in reversed(counted)])

    def update(self, x: ArrayLike | None, y: ArrayLike) -> Verdict:
        """Judge an arrival, then let it into the window of the member whose turn it is."""
        return self._judge(x, y, True)

    def check(self, x: ArrayLike | None, y: ArrayLike) -> Verdict:
        """Judge an arrival, and change nothing."""
        return self._judge(x, y, False)

    def update_many(self, X: ArrayLike | None, Y: ArrayLike) -> Verdicts:
        """`update` on each row of `X` and `Y` in turn, in one compiled loop for each member."""
        (xs, ys), size = arrivals(X, Y), len(self._members)
        opinions = (
            member._many(xs, ys, wait=(place - self._turn) % size, every=size)
            for place, member in enumerate(self._members)
        )
        verdicts = functools.reduce(_more_lenient, opinions)
        unjudged = np.isnan(verdicts.p_value)
        skipped = int(np.count_nonzero(verdicts.status[unjudged] == "skipped"))
        self._turn = (self._turn + len(ys) - skipped) % size
        count_many(self._tally, self._missed(verdicts.p_value[~unjudged]))
        return replace(verdicts, p_value=self._stated(verdicts.p_value))

    def frequencies(self) -> list[Frequency]:
        """For each level, how often some member's threshold has covered the arrivals."""
        return frequencies(self._settings, self._tally)

    def to_bytes(self) -> bytes:
        """The whole state, for `from_bytes`."""
        members = [member._capture() for member in self._members]
        counts = saved.counts(self._tally)
        return saved.COMMITTEE.encode(
            saved.SavedCommittee(self._settings, members, self._turn, *counts)
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A committee that goes on exactly as the saved one would have."""
        state = saved.COMMITTEE.decode(data)
        committee = cls(**asdict(state.settings))
        committee._members = [Monitor._restored(member) for member in state.members]
        committee._turn = state.turn
        saved.recount(committee._tally, state.histogram, state.recent)
        return committee

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return repr(self._settings).replace("CommitteeSettings", type(self).__name__)

    def _judge(self, x: ArrayLike | None, y: ArrayLike, learning: bool) -> Verdict:
        opinions = [
            member._judge(x, y, learning and place == self._turn, keep=learning)
            for place, member in enumerate(self._members)
        ]
        verdict = max(opinions, key=_leniency)
        if learning and verdict.status != "skipped":
            self._turn = (self._turn + 1) % len(opinions)
        if math.isnan(verdict.p_value):
            return verdict
        p_value = max(opinion.p_value for opinion in opinions)
        if learning:
            count(self._tally, self._missed(p_value))
        return replace(verdict, p_value=float(self._stated(p_value)))

    def _missed(self, p_value: Value) -> Any:
        """How many levels an arrival missed, from the members' largest p-value."""
        return len(self._cutoffs) - self._cutoffs.searchsorted(p_value)

    def _stated(self, p_value: Value) -> Any:
        """The least alpha that would alert. In this order, rounding cannot cross alpha."""
        return np.minimum(self._settings.alpha * (p_value / self._member_alpha), 1.0)


def monitor_for(settings: CommitteeSettings) -> Monitor | Committee:
    if settings.is_committee:
        return Committee(**asdict(settings))
    return Monitor(**asdict(settings.member))


def _more_lenient(ours: Verdicts, theirs: Verdicts) -> Verdicts:
    """Ours, overwritten wherever theirs is further from an alert, and with the larger p-value."""
    take = _leniency(theirs) > _leniency(ours)
    for field in ("status", "alert", "cost", "threshold", "prediction"):
        np.copyto(getattr(ours, field).T, getattr(theirs, field).T, where=take)
    np.maximum(ours.p_value, theirs.p_value, out=ours.p_value)
    return ours


def _leniency(verdict: Verdict | Verdicts) -> Any:
    """The p-value. A blind member ranks above all that see, and one with no verdict above it."""
    return np.fmin(np.maximum(verdict.p_value, 2.0 * (verdict.threshold == math.inf)), 3.0)
