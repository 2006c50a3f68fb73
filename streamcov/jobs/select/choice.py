"""From the settings that a user gave to a winner and its backtest. What was given is kept."""

import logging
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from msgspec import Struct
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.config.source import SourceSettings
from streamcov.core.block import Floats, grouped
from streamcov.engine.settings import MAX_WINDOW
from streamcov.errors import RunError, UsageError
from streamcov.jobs.backtest import judge
from streamcov.jobs.history import read_history
from streamcov.jobs.select.parts import FirstPart
from streamcov.jobs.select.pool import with_pool
from streamcov.jobs.select.search import Ranked, candidates, ranked, windows_for
from streamcov.pipeline.stream import Summary
from streamcov.progress import Progress
from streamcov.sources.opening import open_frame, open_source

log = logging.getLogger(__name__)

SPARE = 10  # rows beyond one window that each part must have
_UNRANKABLE = ["preset", "max_gap", "volatility", "separately", "every", "pivot"]
_UNRANKABLE += ["averages", "when", "pause", "angles", "overrides"]


class Choice(Struct, frozen=True):
    settings: Settings  # the winner's
    ranking: list[Ranked]
    chosen_on: int  # rows
    backtest: dict[str, Summary]


def choose(
    given: Mapping[str, Any],
    methods: Collection[str],
    max_lags: int,
    split: float,
    progress: Progress,
) -> Choice:
    # The window and the terms are not known yet, so nothing may be refused for want of them.
    lenient = {"window": MAX_WINDOW, "lags": 1}
    _require_plain_rows(given)
    with open_source(Settings.of(lenient | dict(given)), live=False, progress=progress) as opened:
        source = with_pool(opened)
        history = read_history(source)
    settings = source.settings
    pool, monitor = replace(settings.model, targets=history.targets), settings.monitor
    values = np.hstack([history.records.y, history.records.x])
    own = {
        history.names[k]: values[at] for k, at in zip(*grouped(history.records.key), strict=True)
    }
    cuts = {name: round(split * len(rows)) for name, rows in own.items()}
    part = FirstPart([rows[: cuts[name]] for name, rows in own.items()], pool)

    room = math.floor(part.usual_length() * min(1, (1 - split) / split))
    lags, windows = _sizes(settings, given, max_lags, room)
    if "ridge" in given or monitor.rule != "qbar" or pool.own_lags:
        if set(methods) == {"ridge"}:
            raise UsageError(
                "the method ridge cannot go with a given ridge, rule qtilde or own_lags"
            )
        methods = [method for method in methods if method != "ridge"]

    progress("choosing features", None)
    found = candidates(part, replace(settings, model=pool), methods, lags, windows)
    ranking = ranked(part, found, progress) if found else []
    if not ranking or ranking[0].performance.score == math.inf:
        raise RunError(
            "no candidate can alert; try rule qtilde, a longer window, fewer features or lags, "
            "or another method"
        )
    winner = ranking[0].candidate
    settings = replace(
        settings, model=replace(winner.model, scale=pool.scale), monitor=winner.monitor
    )
    rest = {name: rows[cuts[name] :] for name, rows in own.items()}
    log.info("backtesting the winner on the rest, whose rows count from 0")
    summaries = _backtest(rest, pool.targets + pool.features, settings)
    return Choice(settings, ranking, sum(cuts.values()), summaries)


def _require_plain_rows(given: Mapping[str, Any]) -> None:
    is_used = {name: given.get(name) for name in _UNRANKABLE} | {
        "transform rate": given.get("transform") == "rate",
        "late skip": given.get("late") == "skip",
        "a season by the clock": isinstance(given.get("season"), str),
        "rule joint": given.get("rule") == "joint",
    }
    if names := [name for name in is_used if is_used[name]]:
        raise UsageError(
            f"select cannot rank models with {' or '.join(names)}; "
            "leave that out, and add it to the config that select writes"
        )


def _sizes(
    settings: Settings, given: Collection[str], max_lags: int, room: int
) -> tuple[Sequence[int], list[int]]:
    """Return the lags and the windows to try, when the shorter part has `room` rows."""
    model, monitor = settings.model, settings.monitor
    usable = room - model.season_rows
    offered = [monitor.window] if "window" in given else windows_for(monitor)
    longest = usable * min(0.5, 0.8 / monitor.size)  # a committee must leave some rows to judge
    windows = [window for window in offered if window <= longest] or offered[:1]
    spare = usable - monitor.size * windows[-1] - SPARE
    lags = [model.lags] if "lags" in given else range(max(min(max_lags, spare), 0) + 1)
    if spare < lags[0]:
        raise UsageError(
            f"with a window of {windows[0]}, each part of a stream needs "
            f"{room - spare + lags[0]} good rows, and the shorter has {room}; give more rows, "
            "a larger alpha, or a shorter window or season"
        )
    if len(windows) == 1 < len(offered):
        log.warning("the history is too short to try any window but the shortest, %d", windows[0])
    return lags, windows


def _backtest(
    streams: dict[str, Floats], names: tuple[str, ...], settings: Settings
) -> dict[str, Summary]:
    """Backtest from an empty window, since rows that shaped the choice would void the guarantee."""
    frame = pl.DataFrame(np.concatenate([*streams.values()]), schema=names, orient="row")
    if (key := settings.source.key) is not None:
        keys = pl.Series(key, [*streams]).gather(
            np.repeat(range(len(streams)), [*map(len, streams.values())])
        )
        frame = frame.with_columns(keys)
    with open_frame(frame, replace(settings, source=SourceSettings(key=key))) as source:
        return judge(source, []).summaries()
