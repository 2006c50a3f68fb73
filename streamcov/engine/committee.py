"""Monitors with disjoint windows that must all agree, so alpha holds with a set confidence."""

from collections.abc import Sequence
from typing import Self

from streamcov.engine import saved
from streamcov.engine.base import BaseMonitor
from streamcov.engine.settings import CONFIDENCE, MEMBERS, CommitteeSettings, Rule
from streamcov.engine.validation import checked

_DEFAULT = CommitteeSettings()


class Committee(BaseMonitor):
    """A monitor whose thresholds keep `alpha` with probability `confidence`, not just on average.

    Arrivals are dealt in turn to `members` monitors, each with a window of its own. All of them
    judge every arrival at a stricter rate, and it alerts only if they all do. The promise is for
    independent arrivals from one distribution. The other arguments are those of `Monitor`,
    but `adapt`, `early`, `reject_above` and `relearn_after` are refused.

    The stricter rate is α′ = alpha·(1 − confidence)^(1/members). `window` and `min_window` are each
    member's, and the window must be at least 1/α′ − 1.

    A verdict is "warmup" or "blind" while any member's is. Its cost, threshold and prediction come
    from a blind member, or else from the one with the largest p-value. Its `p_value` is the least
    alpha at which it would alert: the members' largest, times alpha/α′. In `frequencies`,
    `guaranteed` is the coverage that a level's thresholds have with probability `confidence`.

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
        rule: Rule = _DEFAULT.rule,
        intercept: bool = _DEFAULT.intercept,
        levels: Sequence[float] | None = _DEFAULT.levels,
        min_window: int | None = _DEFAULT.min_window,
        ridge: float = _DEFAULT.ridge,
        adapt: float = _DEFAULT.adapt,
        frozen: bool = _DEFAULT.frozen,
        early: bool = _DEFAULT.early,
        delay: int = _DEFAULT.delay,
        reject_above: float | None = _DEFAULT.reject_above,
        relearn_after: int | None = _DEFAULT.relearn_after,
    ) -> None:
        confidence = CONFIDENCE if confidence is None else confidence
        members = MEMBERS if members is None else members
        given = locals()
        fields = _DEFAULT.arguments
        super().__init__(checked(CommitteeSettings, {name: given[name] for name in fields}))
        self._settings: CommitteeSettings

    def to_bytes(self) -> bytes:
        """The whole state, for `from_bytes`."""
        settings = self._settings
        members, turn = saved.members_of(self._machine, settings.member, settings.size)
        return saved.COMMITTEE.encode(
            saved.SavedCommittee(settings, members, turn, *self._counts())
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A committee that goes on exactly as the saved one would have."""
        state = saved.COMMITTEE.decode(data)
        shapes, stream = state.members[0].shapes, saved.stream_of(state.members, state.turn)
        return cls(**state.settings.arguments)._restore(
            shapes, stream, state.histogram, state.recent
        )
