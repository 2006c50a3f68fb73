"""Slow twins of the checks, in plain Python. Each keeps its whole past in lists.

Each takes one target's values, and returns every row's severity, or None where it judges nothing.
"""

import itertools
import math
from statistics import fmean, median

from tests import naive


def value(values, baselines):
    return values[-1]


def spike(values, baselines):
    return values[-1] - median(values[-25:-1]) if len(values) > 24 else None


def level(values, baselines):
    return fmean(values[-12:]) if len(values) >= 12 else None


def season(values, baselines):
    return fmean(values[-12:]) - fmean(baselines[-12:]) if len(values) >= 12 else None


def noise(values, baselines):
    if len(values) <= 48:
        return None
    return math.log(fmean(abs(values[-at] - values[-at - 1]) for at in range(1, 49)))


STATISTICS = {"value": value, "spike": spike, "level": level, "season": season, "noise": noise}
OVERLAPS = {"level": 12, "season": 12, "noise": 48}


def band_check(check, values, baselines, window, min_window, alpha, margin, delay=0):
    overlap, learnt, waiting, usual, was_out, found = OVERLAPS.get(check, 0), [], [], 0, False, []
    for stop in range(1, len(values) + 1):
        statistic, severity = STATISTICS[check](values[:stop], baselines[:stop]), None
        if statistic is not None and len(learnt) >= min_window:
            low, high = _band(learnt, window, alpha)
            share = (margin + 3 * overlap / min(len(learnt), window)) / (2 if was_out else 1)
            low, high = low - share * (high - low), high + share * (high - low)
            if check == "season":
                low, high = min(low, (low - high) / 2), max(high, (high - low) / 2)
            centre = usual if low < usual < high else (low + high) / 2
            severity = (statistic - centre) / ((high if statistic > centre else low) - centre)
            was_out = severity > 1
            waiting.append(statistic)
            statistic = waiting.pop(0) if len(waiting) > max(overlap, delay) else None
        if statistic is not None:
            learnt.append(statistic)
            usual += (statistic - usual) / min(len(learnt), window)
        found.append(severity)
    return found


def _band(learnt, window, alpha):
    """Values leave a sixteenth of the window at a time."""
    part = math.ceil(window / 16)
    kept = sorted(learnt[max((len(learnt) - 1) // part - 16, 0) * part :])
    rank = 2 if alpha * (min(len(learnt), window) + 1) >= 4 else 1
    return kept[rank - 1], kept[-rank]


def cost(values, window, alpha, margin):
    found = [None] * window
    for row in range(window, len(values)):
        past = [(None, earlier) for earlier in values[row - window : row]]
        squared_error, _, costs = naive.judge(past, (None, values[row]))
        found.append(math.sqrt(squared_error / naive.threshold(costs, alpha)) / (1 + 2 * margin))
    return found


def stuck(values, warm_up, margin):
    present = [row for row, each in enumerate(values) if each is not None]
    runs, found = [], [0.0] * len(values)
    for place, row in enumerate(present):
        if not place or values[row] != values[present[place - 1]]:
            runs.append([])
        runs[-1].append(row)
    for row, severity in _judged(runs, lambda row, place: row >= warm_up and place >= 20, margin):
        found[row] = severity
    return found


def missing(values, warm_up, margin):
    runs, found = [[]], [0.0] * len(values)
    for row, each in enumerate(values):
        runs[-1].append(row) if each is None else runs.append([])
    for row, severity in _judged(runs, lambda row, place: row >= warm_up, margin):
        found[row] = severity
    return found


def _judged(runs, may_alert, margin):
    """A run's limit is four times the second longest before it. One that alerts doubles that."""
    lengths = [0, 0]
    for place, run in enumerate(runs):
        usual = sorted(lengths)[-2]
        limit = (1 + margin) * max(4 * usual, 10)
        judged = [(row, n / limit) for n, row in enumerate(run, 1) if may_alert(row, place)]
        yield from judged
        has_alerted = any(severity > 1 for _, severity in judged)
        lengths = [max(2 * usual, 2)] * 2 + [max(lengths)] if has_alerted else [*lengths, len(run)]


def surprise(values, errors, times, margin):
    """Return each row's lowest and highest quiet error instead, from the errors of a plain fit."""
    blocks, hours, bands, carried = [[]], {}, [], 0.0
    for row, (error, time) in enumerate(zip(errors, times, strict=True)):
        if len(blocks[-1]) >= 12 and (len(blocks) <= 12 or time - blocks[-1][0][0] >= 3600):
            blocks.append([])
        past, hour, band = blocks[:-2][-336:], time // 3600, None
        steps = [abs(b - a) for a, b in itertools.pairwise(values[:row]) if a != b]
        if len(past) >= 6:
            floor = 2.5 * min(steps)
            band = []
            for sign in (-1, 1):
                alone, summed = (
                    max(2.25 * _usual_peak(past, k, sign), 1.25 * _daily(hours, hour, k), floor)
                    for k in (1, 2)
                )
                band.append(
                    sign * (1 + 2 * margin) * min(alone, max(summed - sign * carried, alone / 3))
                )
        entry = time, error, error + (errors[row - 1] if row else 0)
        is_large = band and abs(error) > _usual_peak(past, 1, math.copysign(1, error))
        step = abs(values[row] - values[row - 1]) if is_large else 0
        hours.setdefault(hour, []).append((0, *(max(abs(entry[k]), k * step) for k in (1, 2))))
        blocks[-1].append(entry)
        carried = error if not band or band[0] <= error <= band[1] else 0.0
        bands.append(band)
    return bands


def _usual_peak(blocks, k, sign):
    peaks = sorted(
        (max(0, *(sign * entry[k] for entry in block)) for block in blocks), reverse=True
    )
    return peaks[max(len(peaks) // 10, 1)] * (1 + (6 / len(peaks)) ** 2)


def _daily(hours, hour, k):
    """The third largest of seven days' peaks, within an hour of this one."""
    around = (
        [e[k] for near in (-1, 0, 1) for e in hours.get(hour - 24 * day + near, ())]
        for day in range(1, 8)
    )
    return sorted(max(sizes, default=0) for sizes in around)[-3]
