"""A committee's verdict, which is that of the member who is furthest from an alert."""

import math
from typing import NamedTuple

from streamcov.core.statuses import WARMUP
from streamcov.engine.kernels.jit import Flags, Floats, kernel
from streamcov.engine.kernels.member import Judgement, Member, Options, judge, unjudged
from streamcov.engine.kernels.pinned import Repeated


class Ballot(NamedTuple):
    alpha: float  # the committee's; the members' is stricter
    cutoffs: Floats  # a level is missed when every member's p-value is at most its cutoff
    prediction: Floats  # of the member who judged last


@kernel
def vote(
    ballot: Ballot,
    members: Repeated[Member],
    options: Options,
    x: Floats,
    y: Floats,
    absent: Flags,
    prediction: Floats,
    only: int,
) -> Judgement:
    """Return the committee's verdict, or that of member number `only` if it is not negative."""
    chosen, most, p_value = unjudged(WARMUP), -1.0, 0.0
    for m in range(len(members)) if only < 0 else range(only, only + 1):
        opinion = judge(members[m], options, x, y, absent, ballot.prediction)
        p_value = max(p_value, opinion.p_value)
        if leniency(opinion) > most:
            chosen, most = opinion, leniency(opinion)
            for at in range(prediction.size):
                prediction.flat[at] = ballot.prediction.flat[at]
    if math.isnan(chosen.p_value):
        return chosen
    missed = 0
    for cutoff in ballot.cutoffs:
        missed += p_value <= cutoff
    # The least alpha that would alert. In this order, rounding cannot cross alpha.
    stated = min(ballot.alpha * (p_value / options.alpha), 1.0)
    return Judgement(chosen.status, chosen.cost, chosen.threshold, stated, missed)


@kernel
def leniency(opinion: Judgement) -> float:
    """Return the p-value for ranking members: 2 for a blind one, and 3 for one with no verdict."""
    if math.isnan(opinion.p_value):
        return 3.0
    return 2.0 if opinion.threshold == math.inf else opinion.p_value
