"""Rests, spans, counters and angles in plain Python, one record or one second at a time."""

import math
from datetime import datetime
from statistics import fmean
from zoneinfo import ZoneInfo


def is_paused(time, zone, days, start, end):
    """`days` are weekdays from 0 on which the pause starts; `start` and `end` are hours."""
    local = datetime.fromtimestamp(time, ZoneInfo(zone))
    day, hour = local.weekday(), local.hour + local.minute / 60
    if start < end:
        return day in days and start <= hour < end
    return (day in days and hour >= start) or ((day - 1) % 7 in days and hour < end)


def time_means(records, width):
    """From (second, tag, value): each span's mean of v over the seconds in which `on` is not 0.

    A span that ran for under a twentieth of its time, or a third of the usual run, has None.
    """
    now, by_second, means, usual = {}, {}, {}, 0
    for second, tag, value in records:
        by_second.setdefault(second, {})[tag] = value
    for start in range(0, records[-1][0] + 1, width):
        values = []
        for second in range(start, start + width):
            now |= by_second.get(second, {})
            values += [now["v"]] * bool(now["on"])
        if any(second in by_second for second in range(start, start + width)):
            means[start] = fmean(values) if len(values) >= max(width / 20, usual / 3) else None
            usual += bool(values) * (len(values) - usual) / (16 if usual else 1)
    return means


def counts(times, width):
    spans = range(int(times[0] // width), int(times[-1] // width) + 1)
    return {span * width: sum(time // width == span for time in times) for span in spans}


def totals(increases, start, bits=None, resets=()):
    """What a counter shows that wraps at so many bits, and restarts before these rows."""
    shown, total = [], start
    for row, increase in enumerate(increases):
        total = (0 if row in resets else total) + increase
        shown.append(total % 2**bits if bits else total)
    return shown


def turn(before, after):
    """The shorter way round from one direction to another, in degrees."""
    difference = math.radians(after - before)
    return math.degrees(math.atan2(math.sin(difference), math.cos(difference)))
