"""Looks at the start of a backtest, and suggests the settings that would suit its data better."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcov.checks import cost
from streamcov.config.settings import Settings
from streamcov.core.block import Floats, Integers, grouped
from streamcov.core.verdicts import VerdictBlock
from streamcov.jobs import symptoms
from streamcov.pipeline.results import BatchResult
from streamcov.views.results.doubts import Doubt
from streamcov.views.results.mixing import are_mixed

SAMPLE, FIRST_STREAMS, FIRST_TARGETS = 50_000, 20, 20  # the most rows, streams and targets to use
MILD, MANY = 2, 5  # some advice waits until MANY incidents have opened under severity MILD


class Stream(NamedTuple):
    key: int
    times: Floats
    values: Floats  # [row, target]
    errors: Floats  # the same, as they enter the cost


class Sample:
    """Keeps the first rows of the first streams, among the places that `choose` gives."""

    def __init__(self, choose: Callable[[VerdictBlock], Integers]) -> None:
        self._choose, self._parts, self._room = choose, list[tuple[Any, ...]](), SAMPLE

    def add(self, block: VerdictBlock) -> None:
        if not (self._room and block.observed.size):
            return
        at = self._choose(block)
        at = at[block.key[at] < FIRST_STREAMS][: self._room]
        if not len(at):
            return
        with np.errstate(all="ignore"):
            errors = (block.observed[at] - block.predicted[at]) / block.unit[at]
        values = block.observed[at, :FIRST_TARGETS]
        self._parts.append((block.key[at], block.time[at], values, errors[:, :FIRST_TARGETS]))
        self._room -= len(at)

    def streams(self) -> list[Stream]:
        """Return those that have enough rows to be looked at."""
        if self._room == SAMPLE:
            return []
        keys, *columns = map(np.concatenate, zip(*self._parts, strict=True))
        return [
            Stream(int(key), *(column[at] for column in columns))
            for key, at in zip(*grouped(keys), strict=True)
            if len(at) >= symptoms.FEWEST
        ]


class Advice:
    """Gives advice on a symptom if at least half of the sampled streams show it."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._mild = settings, 0
        self._rows = Sample(lambda block: np.arange(len(block)))
        self._scored = Sample(lambda block: np.flatnonzero(block.cost >= 0))
        self._thinned = Sample(_one_in_ten_minutes)  # so that it spans days, however fast the feed

    def add(self, result: BatchResult) -> None:
        self._names, self._targets_of, block = result.names, result.targets_of, result.verdicts
        self._rows.add(block)
        if self._is_under("sensors") and not self._settings.model.season:
            self._thinned.add(block)
        if "cost" in self._settings.alerts.checks:
            self._scored.add(block)
            at = np.flatnonzero(block.opened)
            self._mild += int(np.sum((block.check[at] == cost.CODE) & (block.severity[at] < MILD)))

    def doubts(self) -> Iterator[Doubt]:
        rows, scored = self._rows.streams(), self._scored.streams()
        if any(are_mixed(stream.times) for stream in rows):
            return  # such rows need --key before anything else, and the findings say so
        with np.errstate(all="ignore"):
            idling, preset = self._of_idling(rows), self._of_preset(scored)
            lags = self._of_lags(scored)
        if idling:
            yield Doubt("a target seems to need another model", idling)
        elif preset:
            yield Doubt("the rows are far from exchangeable", preset)
        elif lags:
            yield Doubt("the model misses a slow drift", lags)
        is_counter = self._settings.model.transform == "counter"
        if is_counter and any(symptoms.are_uneven(stream.times) for stream in rows):
            yield Doubt(
                "the readings are unevenly spaced",
                "the readings are unevenly spaced, so a lost poll looks like a rise; "
                "try --transform rate",
            )

    def suggestions(self) -> Iterator[str]:
        """Yield what would improve on a preset, and is no reason to doubt its result."""
        settings, streams = self._settings, self._thinned.streams()
        if self._is_under("process") and settings.incidents.quorum[0] == 1 and self._mild >= MANY:
            yield (
                f"{self._mild:,} incidents opened with one mild alert, which healthy rows also "
                "give; for fewer false incidents, try --open-after 3/5"
            )
        daily = [each for each in streams if symptoms.repeat_daily(each.times, each.values)]
        if _are_most(daily, streams):
            yield "the readings have a daily cycle that can hide a slow fault; try --season 1d"

    def _is_under(self, preset: str) -> bool:
        return bool(self._settings.preset and self._settings.preset.name == preset)

    def _of_idling(self, streams: list[Stream]) -> str | None:
        model, found = self._settings.model, []
        if model.when or model.transform != "none" or model.angles:
            return None
        for stream in streams:
            limits = enumerate(map(symptoms.between_two_states, stream.values.T))
            found += [(stream, j, limit) for j, limit in limits if limit is not None][:1]
        if not _are_most(found, streams):
            return None
        stream, j, limit = found[0]
        name, values = self._targets_of(self._names[stream.key])[j], stream.values[:, j]
        if 0 <= np.nanmin(values) < 2 and 358 < np.nanmax(values) <= 360:
            return f"{name!r} looks like a direction in degrees; if it is, name it in angles"
        if np.nanmin(values) == 0 and np.nanmax(values) == 1:
            return f"{name!r} seems to say when a machine runs; to judge only then, set when to it"
        return (
            f"{name!r} has two states, as if its machine also rests; to judge it only while it "
            f"runs, set when to the column that says so, or to {f'{name}>{limit:g}'!r}"
        )

    def _of_preset(self, streams: list[Stream]) -> str | None:
        model, is_joint = self._settings.model, self._settings.monitor.is_joint
        if self._settings.preset:
            return None
        # A fault in the window biases the errors, so a model with no features uses the values.
        is_plain = not (model.width(1) or model.volatility)
        found = [symptoms.departures(each.values if is_plain else each.errors) for each in streams]
        shown = [n for n in symptoms.LIMITS if _are_most([f for f in found if n in f], streams)]
        if not shown:
            return None
        prices = [stream for stream in streams if symptoms.are_prices(stream.values)]
        other = "sensors" if streams[0].values.shape[1] > 1 else "metrics"
        preset = "process" if is_joint else other
        if model.transform in ("returns", "log_returns") or _are_most(prices, streams):
            preset = "markets"
        elif shown == [symptoms.CLUSTERING]:
            preset = f"markets --transform none if these are returns, or else --preset {preset}"
        return (
            f"the rows are far from exchangeable ({', '.join(shown)}), so the false-alert rate "
            f"may not hold; try --preset {preset}"
        )

    def _of_lags(self, streams: list[Stream]) -> str | None:
        if not (self._is_under("sensors") and self._mild >= MANY):
            return None
        in_runs = [stream for stream in streams if symptoms.come_in_runs(stream.errors)]
        if self._settings.model.lags >= symptoms.RECENT or not _are_most(in_runs, streams):
            return None
        return (
            f"{self._mild:,} incidents opened with mild errors that come in runs, as when noisy "
            "sensors drift; if those are false, try --lags 10 --min-window 1000"
        )


def _are_most(some: Sequence[object], streams: list[Stream]) -> bool:
    """Return whether they are at least half of the streams."""
    return 2 * len(some) >= len(streams) > 0


def _one_in_ten_minutes(block: VerdictBlock) -> Integers:
    """Return the place of each stream's first row in each ten minutes."""
    at = np.flatnonzero(np.isfinite(block.time) & (block.key < FIRST_STREAMS))
    _, firsts = np.unique(block.time[at] // 600 * FIRST_STREAMS + block.key[at], return_index=True)
    return at[firsts]
