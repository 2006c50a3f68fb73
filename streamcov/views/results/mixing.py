"""Finds signs that one stream's rows are really several series, or are out of order."""

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Floats, Integers
from streamcov.errors import quoted
from streamcov.pipeline.results import BatchResult
from streamcov.records.batch import Batch, is_missing
from streamcov.records.targets import is_named_like_an_id, without_a_role
from streamcov.records.times import dates

SAMPLE, COLUMNS, TARGETS = 20_000, 20, 5  # the most records, columns and targets to search
FEWEST = 40  # a batch with fewer records is not searched
MANY = 0.1  # times are suspect if over this share of their steps repeat or go back
TURNS = 0.2  # labels take turns if they change in over this share of the rows
APART = 0.8  # labels set a target apart if they explain over this share of its variance


def are_mixed(times: Floats) -> bool:
    """Return whether one stream's times look like those of several series."""
    return bool(np.mean(times[1:] <= times[:-1]) > MANY)


class Mixing:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._has_searched = settings, False
        self._steps = self._repeats = self._backs = 0
        self._column: str | None = None  # that seems to name the series

    def add(self, result: BatchResult) -> None:
        records, settings = result.records, self._settings
        if settings.source.time and not settings.is_resampled:
            steps = _steps(records.time, records.key)
            self._steps += len(steps)
            self._repeats += int(np.sum(steps == 0))
            self._backs += int(np.sum(steps < 0))
        can_search = len(result.parsed.batch) >= FEWEST and not settings.source.pivot
        if can_search and not self._has_searched:
            self._has_searched, self._column = True, self._search(result)

    @property
    def suggests_a_key(self) -> bool:
        return self._column is not None

    def doubt(self) -> str | None:
        """Return what is wrong and what to do about it, if anything is."""
        key, column = self._settings.source.key, self._column
        repeats, backs = (count > MANY * self._steps for count in (self._repeats, self._backs))
        signs = [f"{self._repeats:,} times are repeated"] if repeats else []
        signs += [f"{self._backs:,} times go back"] if backs else []
        if column:
            flag = f"{key},{column}" if key else column
            why = "".join(f"{sign}, and " for sign in signs)
            return f"{why}the rows look like several series, by {quoted(column)}: set --key {flag}"
        remedy = "set --late sort" if backs else "set --every to make one row of each span"
        remedy += ", or tell any series apart with --key"
        return f"{' and '.join(signs)}: {remedy}" if signs else None

    def _search(self, result: BatchResult) -> str | None:
        parsed, settings = result.parsed, self._settings
        _, at = np.unique(
            np.arange(len(parsed)) if parsed.record is None else parsed.record, return_index=True
        )
        if len(at) < len(parsed.batch):
            return None
        at, batch = at[:SAMPLE], parsed.batch.part(0, SAMPLE)
        names = without_a_role(settings, batch)[:COLUMNS]
        times = parsed.time[at] if settings.source.time else _first_dates(batch, names)
        key = parsed.stream[at]
        for name in names:
            numbers = batch.numbers(name)
            if len(np.unique(numbers[np.isfinite(numbers)])) > len(batch) / 4:
                continue  # before the slow work of making labels of them
            labels, label = batch.factorize(name)
            if not 1 < sum(not is_missing(each) for each in labels) <= len(label) / 4:
                continue
            is_text, group = np.isnan(numbers).all(), key * len(labels) + label
            values = [parsed.values[at, j] for j, own in enumerate(parsed.targets) if own != name]
            is_id = not is_text and is_named_like_an_id(name)
            is_apart = any(_sets_apart(each, key, group, is_id) for each in values[:TARGETS])
            steps = _steps(times, key)
            odd, left = np.sum(steps <= 0), np.sum(_steps(times, group) <= 0)
            is_mended = 10 * left < odd  # its times are in order once the series are parted
            if is_mended and odd > MANY * len(times):
                if is_text or is_apart or settings.source.time:
                    return name
            elif (is_text or is_id) and (
                is_apart
                or (is_mended and -steps.min() > MANY * steps[steps > 0].sum() / len(labels))
            ):
                return name
        return None


def _steps(times: Floats, key: Integers) -> Floats:
    """Return the step from each time to the next of the same key."""
    order = np.argsort(key, kind="stable")
    with np.errstate(invalid="ignore"):
        steps = np.diff(times[order])[np.diff(key[order]) == 0]
    return np.asarray(steps[~np.isnan(steps)])


def _first_dates(batch: Batch, names: list[str]) -> Floats:
    found = (dates(batch.column(name), day_first=False) for name in names[:3])  # type: ignore[attr-defined]
    return next(
        (times for times in found if not np.isnan(times).all()), np.full(len(batch), np.nan)
    )


def _sets_apart(values: Floats, key: Integers, group: Integers, is_id: bool) -> bool:
    """Return whether the groups take turns, and a value is much nearer its own group's last.

    Groups with an id need not take turns, if their values are far apart.
    """
    with np.errstate(all="ignore"):
        within, between = (np.square(_steps(values, by)) for by in (group, key))
        takes_turns = np.mean(_steps(group.astype(float), key) != 0) > TURNS
    if 2 * len(within) <= len(between):
        return False
    apart = between.mean() if takes_turns else 2 * np.nanvar(values) * is_id
    return bool(within.mean() < (1 - APART) * apart)
