"""The preset `metrics` beside Random Cut Forest, for docs/reference/detection.md.

    python benchmarks/services.py DATA

DATA holds the folders aiops, cloud and nab.
"""

import logging
import sys
import time
from pathlib import Path
from typing import Any

import corpora
import numpy as np
import polars as pl
from tables import heading, row

from streamcov import backtest

CORPORA = ("aiops", "cloud")
CLOSE_AFTER = 50  # rows, as in the preset
FORESTS = (1, 4, 8)  # shingle sizes; 8 is OpenSearch's
THRESHOLDS = np.arange(1, 6, 0.125)
RELEASED = {  # the preset of version 0.2.0
    "averages": [],
    "window": 3999,
    "checks": ["value", "spike", "level", "season", "noise", "stuck", "missing"],
    "margin": 0.1,
}


def our_score(folder: Path, **settings: Any) -> corpora.EventScore:
    def judged(series: corpora.Series) -> tuple[corpora.Series, np.ndarray, np.ndarray]:
        found = backtest(series.values, **{"preset": "metrics", "time": "time"} | settings)
        alerts = (found.verdicts["status"] == "alert").to_numpy()
        return series, alerts, found.incidents["row"].to_numpy()

    return corpora.event_score(map(judged, corpora.services(folder)))


def our_nab_score(folder: Path, **settings: Any) -> corpora.NabScore:
    def opened(series: corpora.Series) -> np.ndarray:
        given = {"preset": "metrics", "time": "timestamp"} | settings
        rows = backtest(folder / "data" / series.name, **given).incidents["row"]
        return np.isin(np.arange(len(series.values)), rows)

    return corpora.nab_score((series, opened(series)) for series in corpora.nab(folder))


def forest_scores(values: pl.Series, shingle: int) -> np.ndarray:
    """Score each row and then learn it, with OpenSearch's 50 trees of 256 points."""
    from krcf import RandomCutForest

    options = {"dimensions": 1, "shingle_size": shingle, "num_trees": 50, "sample_size": 256}
    forest, scores = RandomCutForest(options | {"random_seed": 0}), []
    for value in values.to_list():
        scores.append(forest.score([value]))
        forest.update([value])
    return np.array(scores)


def openings(alerts: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(alerts)
    return rows[np.diff(rows, prepend=-len(alerts)) > CLOSE_AFTER]


def forest_row(data: Path, shingle: int) -> None:
    """Give the forest its best threshold on each corpus, which streamcov does not get."""
    cells = []
    for corpus in CORPORA:
        scored = [
            (s, forest_scores(s.values["value"], shingle)) for s in corpora.services(data / corpus)
        ]
        best = max(
            corpora.event_score((s, scores > t, openings(scores > t)) for s, scores in scored)
            for t in THRESHOLDS
        )
        cells += f"{best.f1:.3f}", f"{best.false_a_week:.2f}"
    scored = [(s, forest_scores(s.values["value"], shingle)) for s in corpora.nab(data / "nab")]
    nab = max(
        corpora.nab_score((s, np.isin(np.arange(len(x)), openings(x > t))) for s, x in scored)
        for t in THRESHOLDS
    )
    row(f"Random Cut Forest, shingles of {shingle}", *cells, f"{nab.score:.1f}", nab.false)


def our_row(data: Path, name: str, **settings: Any) -> None:
    scores = (our_score(data / corpus, **settings) for corpus in CORPORA)
    cells = [cell for s in scores for cell in (f"{s.f1:.3f}", f"{s.false_a_week:.2f}")]
    nab = our_nab_score(data / "nab", **settings)
    row(name, *cells, f"{nab.score:.1f}", nab.false)


def speed(data: Path) -> None:
    frame = max((s.values for s in corpora.services(data / "aiops")), key=len)[:20_000]
    jobs = {
        "`metrics`": lambda: backtest(frame, preset="metrics", time="time"),
        "0.2.0's settings": lambda: backtest(frame, preset="metrics", time="time", **RELEASED),
        "Random Cut Forest, shingles of 8": lambda: forest_scores(frame["value"], 8),
    }
    best = dict.fromkeys(jobs, np.inf)
    for name, job in [*jobs.items()] * 3:
        began = time.perf_counter()
        job()
        best[name] = min(best[name], (time.perf_counter() - began) / len(frame) * 1e6)
    heading("", "µs a row", "against `metrics`")
    for name, us in best.items():
        row(name, f"{us:.1f}", f"{us / best['`metrics`']:.1f}×")


def main(data: Path) -> None:
    logging.getLogger("streamcov").setLevel(logging.ERROR)
    columns = [name for corpus in CORPORA for name in (f"{corpus}, F1", "false a week")]
    heading("", *columns, "NAB", "false")
    our_row(data, "`metrics`")
    our_row(data, "with `margin = 0.25`", margin=0.25)
    our_row(data, "with `surprise` alone", checks=["surprise"])
    our_row(data, "with no `time`", time=None)
    our_row(data, "0.2.0's settings", **RELEASED)
    speed(data)
    heading("", *columns, "NAB", "false")
    for shingle in FORESTS:
        forest_row(data, shingle)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
