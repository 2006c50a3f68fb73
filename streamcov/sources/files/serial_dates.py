"""Excel's serial dates, which count days, so that 45658.5 is noon on 1 January 2025."""

import re

import numpy as np

from streamcov.core.block import Floats
from streamcov.records.zones import DAY, from_wall_clock

EPOCH = 25_569  # the serial of 1 January 1970
FIRST, LAST = 29_221, 62_093  # 1980 to 2069
_NAMES_A_DATE = re.compile(r"(?i)date|day|dat[ua]|fecha|serial|excel")
_NAMES_SECONDS = re.compile(r"(?i)sec|elapsed|[\W_][mnu]?s\W?$")


def are_serials(name: str, numbers: Floats) -> bool:
    """Tell serials from seconds since midnight, which are as large.

    Unless the name tells, they are days if their fractions are clock times and not round decimals.
    """
    numbers = numbers[np.isfinite(numbers)][:1000]
    if not len(numbers) or np.mean((numbers >= FIRST) & (numbers <= LAST)) < 0.9:
        return False
    if _NAMES_SECONDS.search(name) or _NAMES_A_DATE.search(name):
        return not _NAMES_SECONDS.search(name)
    if _are_whole(numbers * 1000, 1e-4):
        return False
    steps = np.abs(np.diff(np.unique(numbers)))
    is_regular = len(steps) > 2 and np.median(np.abs(steps - np.median(steps))) < 1.5e-5
    is_rounded = _are_whole(numbers * 1e6, 0.01) and not _are_whole(numbers * 1e4, 1e-3)
    return bool((is_regular and is_rounded) or _are_whole(numbers * DAY, 0.05))


def from_serials(serials: Floats, zone: str) -> Floats:
    """Return instants, to the second, since a serial is often saved with only five decimals."""
    return from_wall_clock(np.rint((serials - EPOCH) * DAY), zone)


def _are_whole(numbers: Floats, tolerance: float) -> bool:
    return bool(np.all(np.abs(numbers - np.rint(numbers)) < tolerance))
