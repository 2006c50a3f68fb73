"""How strict each of B′ independent sets must be, for their union to miss at most α.

Each bound gives the largest mean miscoverage α′ at which that holds with probability 1 − δ, or zero
if there is none. `trim` is K: a point must lie in more than ⌊K·log(1/δ)⌋ of the sets.
"""

import math
from typing import Literal, get_args

import numpy as np
from scipy import optimize, special

from streamcov.engine.settings import product_bound

Bound = Literal["bernstein", "bentkus", "product"]


def member_alpha(alpha: float, delta: float, members: int, trim: float, bound: Bound) -> float:
    if members < fewest_members(alpha, delta, trim, bound):
        return 0.0
    match bound:
        case "bernstein":
            return _bernstein(alpha, delta, members, trim)
        case "bentkus":
            return _bentkus(alpha * (members - trimmed(delta, trim)), delta, members)
        case "product":
            return product_bound(alpha, delta, members)


def applicable(trim: float) -> list[Bound]:
    return [bound for bound in get_args(Bound) if bound != "product" or not trim]


def fewest_members(alpha: float, delta: float, trim: float, bound: Bound) -> int:
    if bound == "bernstein":
        return math.floor((trim + 1) * -math.log(delta) / alpha) + 1
    return trimmed(delta, trim) + 1


def trimmed(delta: float, trim: float) -> int:
    """Return m, the number of widest sets that are passed over."""
    return math.floor(trim * -math.log(delta))


def _bernstein(alpha: float, delta: float, members: int, trim: float) -> float:
    """Solve α′ + √(2α′L) + (K + 1)L = α for α′, where L = log(1/δ)/B′. It is quadratic in √α′."""
    rate = -math.log(delta) / members
    return (math.sqrt(rate / 2 + alpha - (trim + 1) * rate) - math.sqrt(rate / 2)) ** 2


def _bentkus(total: float, delta: float, members: int) -> float:
    """Return the α′ at which the least E(S − t)₊/(`total` − t) is δ, for S ~ Binomial(B′, α′).

    Between whole numbers the ratio is monotone in t, so only they need be tried.
    """
    t = np.arange(math.ceil(total))

    def excess(rate: float) -> float:
        above = members * rate * special.bdtrc(t - 1, members - 1, rate)
        return float(np.min((above - t * special.bdtrc(t, members, rate)) / (total - t))) - delta

    return float(optimize.brentq(excess, 0, total / members, xtol=1e-300, rtol=1e-12, maxiter=5000))
