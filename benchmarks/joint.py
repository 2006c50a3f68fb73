"""The joint rule and the `process` preset beside their peers, for docs/reference/detection.md.

    python benchmarks/joint.py DATA

DATA holds the folders tep and batadal. Hold the libraries to one thread, as `make bench` does.
"""

import logging
import sys
from pathlib import Path
from typing import Any

import corpora
import numpy as np
import peers
import polars as pl
from sklearn.covariance import EmpiricalCovariance
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler
from speed import ALPHA, Job, race, update_many
from tables import heading, row

from streamcov import Monitor, backtest

COMPONENTS = 11  # as Russell, Chiang and Braatz (2000) kept
Alerts = dict[int, np.ndarray]  # of each Tennessee Eastman test


def after(history: pl.DataFrame, test: pl.DataFrame, **settings: Any) -> pl.DataFrame:
    return backtest(pl.concat([history, test]), **settings).verdicts[len(history) :]


def our_alerts(data: Path, **settings: Any) -> Alerts:
    history, tests = corpora.tennessee(data / "tep")
    verdicts = {n: after(history, test, **settings) for n, test in tests.items()}
    return {n: (found["status"] == "alert").to_numpy() for n, found in verdicts.items()}


def pca_alerts(data: Path) -> tuple[Alerts, Alerts]:
    """T² and Q. Their limits are set on the healthy test itself, which favours them."""
    history, tests = corpora.tennessee(data / "tep")
    scaler = StandardScaler().fit(history.to_numpy())
    pca = PCA(COMPONENTS).fit(scaler.transform(history.to_numpy()))
    t2, q = {}, {}
    for n, test in tests.items():
        rows = scaler.transform(test.to_numpy())
        scores = pca.transform(rows)
        t2[n] = np.square(scores) @ (1 / pca.explained_variance_)
        q[n] = np.square(rows - pca.inverse_transform(scores)).sum(axis=1)
    return tuple({n: s[n] > np.quantile(s[0], 1 - ALPHA) for n in s} for s in (t2, q))


def rates(alerts: Alerts) -> tuple[float, list[float]]:
    """The false-alert rate, and each fault's missed rate."""
    return alerts[0].mean(), [1 - a[corpora.ONSET :].mean() for n, a in alerts.items() if n]


def on_tennessee(data: Path) -> None:
    process = {"preset": "process", "window": 498}
    summed = {"checks": ["cost"], "rule": "qtilde", "own_lags": True, "scale": "auto"}
    methods = {
        "`process`": our_alerts(data, **process),
        "with `checks = cost`": our_alerts(data, **process, checks=["cost"]),
        "and `qtilde`, `own_lags`, `scale = auto`": our_alerts(data, **process, **summed),
        **dict(zip(("PCA, T²", "PCA, Q"), pca_alerts(data), strict=True)),
    }
    heading("", "false alerts", "missed", *(f"fault {n}" for n in methods["`process`"] if n))
    for name, alerts in methods.items():
        false, missed = rates(alerts)
        row(name, f"{false:.1%}", f"{np.mean(missed):.1%}", *(f"{m:.0%}" for m in missed))


def batadal_score(data: Path, **settings: Any) -> float:
    year, attacks = corpora.batadal(data / "batadal")
    found = after(year, attacks.values, preset="process", window=8700, **settings)
    return corpora.batadal_score(attacks, found["incident"].to_numpy())


def related(rows: int, columns: int, seed: int = 0) -> np.ndarray:
    """Sensors that follow three common causes, each with noise of deviation 1."""
    rng = np.random.default_rng(seed)
    causes = rng.normal(size=(rows, 3)) @ rng.normal(0, 30, (3, columns))
    return causes + rng.normal(size=(rows, columns))


def one_sensor_moved(trials: int = 100, window: int = 499) -> None:
    heading("rule", "caught", "and named")
    for rule in ("joint", "qtilde"):
        caught = named = 0
        for seed in range(trials):
            Y, monitor = related(window + 1, 20, seed), Monitor(window, ALPHA, rule=rule)
            Y[-1, seed % 20] += 10
            monitor.update_many(None, Y[:-1])
            verdict = monitor.check(None, Y[-1])
            shares = verdict.shares if rule == "joint" else np.abs(Y[-1] - verdict.prediction)
            caught += verdict.alert
            named += verdict.alert and shares.argmax() == seed % 20
        row(f"`{rule}`", f"{caught} of {trials}", named)


def covariance_refit(window: int, Y: np.ndarray) -> Job:
    def run() -> None:
        for end in range(window, len(Y)):
            EmpiricalCovariance().fit(Y[end - window : end]).mahalanobis(Y[end - window : end + 1])

    return Job(run, len(Y) - window)


def trees(window: int, Y: np.ndarray) -> Job:
    detector, rows = peers.half_space_trees(window), peers.as_rows(Y)
    peers.scores(detector, rows[:window])
    return Job(lambda: peers.scores(detector, rows[window:]), len(Y) - window)


def speed(window: int = 2000) -> None:
    others = (
        "`qbar`, all targets",
        "`qbar`, one target",
        "`EmpiricalCovariance`",
        "`HalfSpaceTrees`",
    )
    heading("columns", "`joint`, µs", "frozen", *others)
    for columns in (10, 50, 150):
        Y = related(7 * window, columns)
        ours, *theirs = race(
            update_many(window, None, Y, rule="joint"),
            update_many(window, None, Y, rule="joint", frozen=True),
            update_many(window, None, Y),
            update_many(window, Y[:, 1:].copy(), Y[:, 0].copy()),
            covariance_refit(window, Y[: window + 20]),
            trees(window, Y[: window + 300]),
        )
        row(columns, f"{ours:.3g}", *(f"{us / ours:.{2 * (us < 10 * ours)}f}×" for us in theirs))


def main(data: Path) -> None:
    logging.getLogger("streamcov").setLevel(logging.ERROR)
    one_sensor_moved()
    on_tennessee(data)
    print(f"\nBATADAL: {batadal_score(data):.3f}")
    speed()


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
