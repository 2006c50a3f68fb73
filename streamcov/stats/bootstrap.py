"""Simultaneous intervals for means, by the conformal bootstrap of Kuchibhotla."""

import math
from typing import Literal

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike
from scipy import special

from streamcov.engine.kernels.jit import Floats
from streamcov.engine.kernels.ranks import alerting_ranks
from streamcov.engine.shapes import floats
from streamcov.stats import bounds, inputs
from streamcov.stats.bounds import Bound
from streamcov.stats.conformal import Draws, max_thresholds, prepivoted_thresholds

Statistic = Literal["max", "prepivoted"]

MEMBERS = 10  # with the product bound, more would gain less than their widest set loses
BEYOND = 80  # draws past a set's threshold; with fewer, its noise widens the union
MOST_DRAWS = 50_000_000  # in all, unless the user asks for more
_THRESHOLDS = {"max": max_thresholds, "prepivoted": prepivoted_thresholds}


class Intervals(Struct, frozen=True, eq=False):
    """What `simultaneous_intervals` returns.

    Attributes:
        mean, stderr: Each column's mean and its standard error.
        low, high: The ends of each column's interval.
        draws, members, member_alpha: The B, B′ and α′ that were used.
    """

    mean: Floats
    stderr: Floats
    low: Floats
    high: Floats
    draws: int
    members: int
    member_alpha: float


def simultaneous_intervals(
    data: ArrayLike,
    alpha: float = 0.05,
    delta: float = 0.05,
    statistic: Statistic = "max",
    seed: int | np.random.Generator | None = None,
    *,
    draws: int | None = None,
    members: int | None = None,
    bound: Bound | None = None,
    trim: float = 0.0,
) -> Intervals:
    """Intervals for the means of all the columns at once, from independent rows.

    With probability 1 − `delta` over the resampling, they hold 1 − `alpha` of the bootstrap
    distribution, however many columns there are. That they cover the true means as often is
    asymptotic in the number of rows.

    The intervals are the union of B′ bootstrap sets that each miss α′ on average. An impossible
    `members` or `draws` raises `ValueError`, with a number that works. Time grows as
    B·B′·rows·columns, so hundreds of pre-pivoted columns can take minutes. Memory is a few copies
    of the data and about 100 MB.

    Args:
        alpha: The chance that any interval misses.
        delta: The chance that unlucky draws break that promise.
        statistic: "max" gives each column the same number of standard errors. "prepivoted" tends
            to give earlier columns fewer, so put the important ones first.
        seed: A number or a NumPy generator.
        draws: B, the resamples behind each set. The default is 80/α′, or (160 + 8·columns)/α′ if
            pre-pivoted.
        members: B′, the number of sets. The default is 10, doubled until α′ ≥ alpha/3.
        bound: How α′ is found: "bernstein", "bentkus" or, with no `trim`, "product". The default is
            the sharpest that applies. `streamcov/stats/bounds.py` has the formulas.
        trim: K. The ⌊K·log(1/delta)⌋ widest sets are passed over.
    """
    values = floats(data, "data")
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not values.shape[1]:
        raise ValueError(f"data must have rows and columns; got shape {values.shape}")
    inputs.require_usable(values, "data", fewest=2)
    inputs.require_probability(alpha=alpha, delta=delta)
    inputs.require_choice("statistic", statistic, _THRESHOLDS)
    inputs.require_count(1, draws=draws, members=members)
    inputs.require_size(trim=trim)
    allowed = bounds.applicable(trim)
    if bound is not None:
        inputs.require_choice("with trim, bound" if trim else "bound", bound, allowed)
    members, strict = _members(alpha, delta, members, trim, [bound] if bound else allowed)
    rows, columns = values.shape
    workable = _workable_draws(strict, statistic, columns)
    draws = _draws(draws, workable, members, strict, statistic)

    deviations, mean = inputs.centred(values)
    stderr = np.linalg.norm(deviations, axis=0) / math.sqrt(rows * (rows - 1))
    terms = deviations / (rows * np.where(stderr > 0, stderr, 1))
    seeds = np.random.default_rng(seed).integers(2**63, size=members).tolist()
    sets = [_THRESHOLDS[statistic](Draws(terms, own), draws, strict) for own in seeds]
    thresholds = np.sort(sets, axis=0)[members - 1 - bounds.trimmed(delta, trim)]
    if np.isinf(thresholds).any():
        raise ValueError(
            f"the intervals are unbounded, since {draws:,} draws are too few for {columns:,} "
            f"pre-pivoted columns; use about {max(workable, 2 * draws):,}"
        )
    radius = _widened(thresholds, rows) * stderr
    return Intervals(mean, stderr, mean - radius, mean + radius, draws, members, strict)


def _members(
    alpha: float, delta: float, members: int | None, trim: float, tried: list[Bound]
) -> tuple[int, float]:
    """Return B′ and α′. By default B′ doubles until α′ is at least a third of α."""

    def sharpest(members: int) -> float:
        return max(bounds.member_alpha(alpha, delta, members, trim, bound) for bound in tried)

    if members is None:
        members = MEMBERS
        while sharpest(members) < alpha / 3:
            members *= 2
    if not (strict := sharpest(members)):
        fewest = min(bounds.fewest_members(alpha, delta, trim, bound) for bound in tried)
        raise ValueError(
            f"with this alpha, delta, bound and trim, members must be at least {fewest}; "
            f"got {members}"
        )
    return members, strict


def _workable_draws(strict: float, statistic: Statistic, columns: int) -> int:
    """Return enough draws. Pre-pivoting spends half on H; about one more a column exceeds those."""
    return math.ceil((BEYOND if statistic == "max" else 2 * (BEYOND + 4 * columns)) / strict)


def _draws(
    given: int | None, workable: int, members: int, strict: float, statistic: Statistic
) -> int:
    scored = math.ceil(1 / strict) - 1
    scored -= alerting_ranks(strict, scored - 1) > 0  # if the quotient was rounded up
    fewest = scored if statistic == "max" else max(2 * scored - 1, 2)
    if given is None and members * workable > MOST_DRAWS:
        raise ValueError(
            f"each of the {members:,} sets must miss only {strict:.3g}, which takes about "
            f"{workable:,} draws; raise alpha or members, or set draws to at least {fewest}"
        )
    if given is not None and given < fewest:
        raise ValueError(
            f"each set must miss only {strict:.3g}, so draws must be at least {fewest}, "
            f"and about {workable:,} work well; got {given}"
        )
    return given or workable


def _widened(thresholds: Floats, rows: int) -> Floats:
    """Widen normal quantiles to Student's, since resampling treats each deviation as known."""
    tail = special.ndtr(-thresholds * math.sqrt(rows / (rows - 1)))
    widened: Floats = np.maximum(-special.stdtrit(rows - 1, tail), thresholds)
    return widened
