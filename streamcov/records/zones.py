"""Between instants and the wall clock of a time zone, both as seconds since 1970."""

import functools
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from streamcov.core.block import Floats

DAY, HOUR = 86_400, 3600
QUARTER = 900  # clocks change on a quarter of an hour, and not twice in a day
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST, _LAST = -700_000 * DAY, 2_900_000 * DAY  # within the years that Python's dates have
_TICKS, _LARGEST = 1000.0 ** np.arange(4), np.array([1e11, 1e14, 1e17])  # of each unit of time


def wall_clock(instants: Floats, zone: str) -> Floats:
    return instants if zone == "UTC" else instants + _offsets(instants, zone)


def from_wall_clock(wall: Floats, zone: str) -> Floats:
    """Convert local times to instants. A repeated hour is the first; a skipped one, the next."""
    if zone == "UTC":
        return wall
    before, after = _offsets(wall - DAY, zone), _offsets(wall + DAY, zone)
    has_changed = (_offsets(wall - before, zone) != before) & (
        _offsets(wall - after, zone) == after
    )
    return wall - np.where(has_changed, after, before)


def in_seconds(times: Floats) -> Floats:
    """Convert times since 1970 to seconds, telling ms, µs and ns apart by their size."""
    return times / _TICKS[_LARGEST.searchsorted(times)]


def from_compact_dates(times: Floats, zone: str) -> Floats:
    """Read numbers such as 20240131 as dates, if most are such. The others are then NaN."""
    numbers = np.where(np.isfinite(times), times, 0)
    year, month, day = numbers // 10_000, numbers // 100 % 100, numbers % 100
    ranges = (year, 1800, 2200), (month, 1, 12), (day, 1, 31), (numbers % 1, 0, 0)
    is_date = np.all([(low <= part) & (part <= high) for part, low, high in ranges], axis=0)
    if 2 * is_date.sum() <= np.isfinite(times).sum():
        return times
    months = (12 * (year[is_date] - 1970) + month[is_date] - 1).astype(int).astype("M8[M]")
    days = months.astype("M8[D]").astype(int) + day[is_date] - 1
    instants = np.full(len(times), np.nan)
    instants[is_date] = from_wall_clock(DAY * days, zone)
    return instants


def as_dates(times: Floats) -> Floats:
    """Return times in seconds since 1970, or NaN for a number so small that it is a count."""
    return np.where((times > 1e8) & (times < np.inf), in_seconds(times), np.nan)


def _offsets(instants: Floats, zone: str) -> Floats:
    quarters = np.clip(np.nan_to_num(instants), _FIRST, _LAST) // QUARTER
    days, which = np.unique(quarters // (DAY // QUARTER), return_inverse=True)
    starts, ends = (_offsets_at(DAY * each, zone) for each in (days, days + 1))
    offsets, changing = starts[which], (starts != ends)[which]
    distinct, which = np.unique(quarters[changing], return_inverse=True)
    offsets[changing] = _offsets_at(QUARTER * distinct, zone)[which]
    return offsets


def _offsets_at(instants: Floats, zone: str) -> Floats:
    return np.array([_offset(instant, zone) for instant in instants.tolist()], float)


@functools.lru_cache(20_000)
def _offset(instant: float, zone: str) -> float:
    offset = (_EPOCH + timedelta(seconds=instant)).astimezone(ZoneInfo(zone)).utcoffset()
    return offset.total_seconds() if offset else 0.0
