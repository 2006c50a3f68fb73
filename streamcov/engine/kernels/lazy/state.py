"""What a lazy sweep keeps beside the fit."""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.fit import WindowFit
from streamcov.engine.kernels.jit import Floats, Integers, cell
from streamcov.engine.kernels.lanes import LANES, padded
from streamcov.engine.kernels.lazy.order import Order
from streamcov.engine.kernels.ranks import Ranks

SHORTEST = 700  # a shorter window is quicker with the plain sweep


class Lazy(NamedTuple):
    order: Order
    ranks: Ranks  # of the rows that were computed for the last arrival
    origins: Integers  # the place of each vector of those
    norms: Floats  # by place, during a sort
    sorted_coef: Floats  # [fit, target, feature]
    drift: Floats  # no inactive row's ‖r‖ has changed by more since the sort
    inflation: Floats  # nor is its modified cost more times its cost
    threshold: Floats  # the last one, which changes the speed and never the answer
    holder: Integers  # and its row's place
    top: Floats  # about the threshold, at the sort
    recent: Floats  # the time of an arrival, in rows of a plain sweep
    spent: Floats  # since the sort
    arrivals: Integers  # since the sort
    saved: Floats  # against the plain sweep, since the rebuild
    is_on: Integers

    @classmethod
    def empty(cls, fit: WindowFit, size: int, fits: int) -> Self:
        places = size + spare_places(size)
        return cls(
            order=Order.empty(size, places - size),
            ranks=Ranks.empty(places),
            origins=np.zeros(places // LANES + 1, np.int64),
            norms=padded(places),
            sorted_coef=np.zeros((fits, len(fit.coef), len(fit.columns))),
            **{name: cell() for name in ("holder", "arrivals", "is_on")},
            **{name: cell(float) for name in ("drift", "inflation", "threshold", "top")},
            **{name: cell(float) for name in ("recent", "spent", "saved")},
        )


def spare_places(size: int) -> int:
    """Return the number of places to reserve for the rows that enter between two sorts."""
    return 6 * math.isqrt(size)
