"""Scores two configs and river's detectors on NAB and SKAB, for docs/reference/detection.md.

    python benchmarks/detection.py DATA

DATA holds the folders nab and skab, each laid out as its repository is.
"""

import functools
import itertools
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import corpora
import numpy as np
import peers
import polars as pl
from corpora import TRAINING, Series
from tables import heading, row

from streamcov import backtest

CONFIGS = Path(__file__).parent.parent / "configs"
TAILS = (0.2, 0.1, 0.05, 0.02, 0.01, 0.002, 5e-4, 1e-4, 1e-5, 1e-7, 1e-10, 1e-14)
MOST_FALSE_ALARMS = 0.155  # of a peer's best setting on SKAB; alarming always has an F1 of 0.7

Alerts = Iterator[tuple[str, list[np.ndarray]]]  # for each setting, the alerts of each series


def in_incident(series: Series, config: str, **settings: Any) -> np.ndarray:
    return backtest(series.values, CONFIGS / config, **settings).verdicts["incident"].to_numpy()


def incidents(alerts: np.ndarray, needed: int, among: int, close_after: int) -> np.ndarray:
    """streamcov's rule, so that the peers have its help too."""
    recent = np.convolve(alerts, np.ones(among, int))[: len(alerts)]
    rows = np.arange(len(alerts))
    last_opening = np.maximum.accumulate(np.where(alerts & (recent >= needed), rows, -1))
    last_alert = np.maximum.accumulate(np.where(alerts, rows, -1))
    last_closing = np.maximum.accumulate(np.where(rows - last_alert >= close_after, rows, -1))
    return last_opening > last_closing


def openings(is_open: np.ndarray) -> np.ndarray:
    return np.diff(is_open.astype(int), prepend=0) > 0


def own_lag_residuals(series: Series) -> Series:
    """What `own_lags` judges: each sensor less its training rows' line on its last value."""
    columns = {}
    for sensor in series.values:
        values = sensor.to_numpy()
        line = np.polyfit(values[: TRAINING - 1], values[1:TRAINING], 1)
        columns[sensor.name] = np.r_[0, values[1:] - np.polyval(line, values[:-1])]
    return series._replace(values=pl.DataFrame(columns))


def gaussian_alerts(
    corpus: list[Series], windows: list[int], learning: int | None = None
) -> Alerts:
    for window in windows:
        found = [
            peers.scores(peers.Gaussian(window, s.values.width), peers.as_rows(s.values), learning)
            for s in corpus
        ]
        for tail in TAILS:
            yield f"window {window}, tail {tail:g}", [scores > 1 - tail for scores in found]


def running_alerts(corpus: list[Series], make: Callable[[], Any]) -> Alerts:
    found = [peers.scores(make(), peers.as_rows(series.values)) for series in corpus]
    for tail in TAILS[:9]:
        yield f"tail {tail:g}", [peers.above_running_quantile(s, 1 - tail) for s in found]


def frozen_alerts(corpus: list[Series], make: Callable[[], Any]) -> Alerts:
    """The threshold is a quantile of the training rows' scores under the trained detector."""
    found = []
    for series in corpus:
        detector, rows = make(), peers.as_rows(series.values)
        peers.scores(detector, rows[:TRAINING])
        found.append(peers.scores(detector, rows, learning=0))
    for tail in TAILS[:7]:
        yield f"tail {tail:g}", [s > np.quantile(s[:TRAINING], 1 - tail) for s in found]


def on_nab(corpus: list[Series]) -> None:
    def show(name: str, detections: list[np.ndarray]) -> None:
        score = corpora.nab_score(zip(corpus, detections, strict=True))
        row(name, f"{score.score:.1f}", f"{score.found} of {score.windows}", score.false)

    heading("detector", "score", "windows found", "false detections")
    ours = {}
    for name, settings in {
        "`server-metrics.toml`": {},
        "at alpha 0.001": {"alpha": 0.001},
        "at alpha 0.003": {"alpha": 0.003},
        "without `early`": {"early": False},
        "with `season = 288` and `qtilde`": {"season": 288, "rule": "qtilde"},
        "with `lags = 1` and `qtilde`": {"lags": 1, "rule": "qtilde"},
    }.items():
        ours[name] = [openings(in_incident(s, "server-metrics.toml", **settings)) for s in corpus]
        show(name, ours[name])
    for name, alerts in {
        "`GaussianScorer`": gaussian_alerts(corpus, [500, 4000]),
        "`HalfSpaceTrees`": running_alerts(corpus, lambda: peers.half_space_trees(250)),
        "`LODA`": running_alerts(corpus, peers.loda),
    }.items():
        tried = {
            f"{setting}, close after {close}": [openings(incidents(a, 1, 1, close)) for a in found]
            for (setting, found), close in itertools.product(alerts, (20, 50, 100))
        }
        best = max(tried, key=lambda key: corpora.nab_score(zip(corpus, tried[key], strict=True)))
        show(f"river {name} ({best})", tried[best])
    show("every 500th row", [np.arange(len(series.values)) % 500 == 0 for series in corpus])

    heading("found and false, where any is missed", "windows", *ours)
    for place, series in enumerate(corpus):
        if series.windows:
            scores = [corpora.nab_score([(series, found[place])]) for found in ours.values()]
            if scores[0].found < scores[0].windows:
                row(series.name, scores[0].windows, *(f"{s.found}, {s.false}" for s in scores))


def on_skab(corpus: list[Series], healthy: Series) -> None:
    def score(flags: list[np.ndarray]) -> corpora.SkabScore:
        return corpora.skab_score(zip(corpus, flags[:-1], strict=True))

    def show(name: str, flags: list[np.ndarray]) -> None:
        f1, *rates = *score(flags), flags[-1][TRAINING:].mean()
        row(name, f"{f1:.3f}", *(f"{rate:.1%}" for rate in rates))

    heading("detector", "F1", "false alarms", "missed alarms", "alarms in the healthy run")
    runs, trees = [*corpus, healthy], functools.partial(peers.half_space_trees, 200)
    residuals = list(map(own_lag_residuals, runs))
    for name, settings in {
        "`sensors.toml`": {},
        "without `own_lags`": {"own_lags": False},
        "without `own_lags`, at alpha 0.02, 7/10 and 5": {
            "own_lags": False,
            "alpha": 0.02,
            "open_after": "7/10",
            "close_after": 5,
        },
        "without `own_lags` or `frozen`": {"own_lags": False, "frozen": False},
    }.items():
        show(name, [in_incident(series, "sensors.toml", **settings) for series in runs])
    for name, alerts in {
        "`GaussianScorer`, frozen": gaussian_alerts(runs, [TRAINING], TRAINING),
        "`GaussianScorer`": gaussian_alerts(runs, [TRAINING, 4000]),
        "`HalfSpaceTrees`, frozen": frozen_alerts(runs, trees),
        "`HalfSpaceTrees`": running_alerts(runs, trees),
        "`LODA`, frozen": frozen_alerts(runs, peers.loda),
        "`GaussianScorer`, frozen, on residuals": gaussian_alerts(residuals, [TRAINING], TRAINING),
        "`HalfSpaceTrees`, frozen, on residuals": frozen_alerts(residuals, trees),
        "`LODA`, frozen, on residuals": frozen_alerts(residuals, peers.loda),
    }.items():
        rules = itertools.product(alerts, (1, 3, 5, 8, 10), (1, 5, 10))
        tried = {
            f"{setting}, {needed}/10, {close}": [incidents(a, needed, 10, close) for a in found]
            for (setting, found), needed, close in rules
        }
        scores = {setting: score(flags) for setting, flags in tried.items()}
        best = min(
            scores, key=lambda s: (max(scores[s].false_alarms, MOST_FALSE_ALARMS), -scores[s].f1)
        )
        show(f"river {name} ({best})", tried[best])
    show("always alarming", [np.ones(len(series.values), bool) for series in runs])


def main(data: Path) -> None:
    logging.getLogger("streamcov").setLevel(logging.ERROR)
    (healthy,) = corpora.skab(data / "skab", labelled=False)
    on_skab(list(corpora.skab(data / "skab")), healthy)
    on_nab(list(corpora.nab(data / "nab")))


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
