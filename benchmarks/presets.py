"""Scores each preset on its kind of data, and measures its cost, for docs/reference/detection.md.

    python benchmarks/presets.py DATA

DATA holds the folder skab.
"""

import logging
import runpy
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import corpora
import numpy as np
import polars as pl
from arch import arch_model
from arch.data import nasdaq, sp500, wti
from pumps import Fault, plant
from scipy.signal import lfilter
from tables import heading, row

from streamcov import backtest
from streamcov.config.files import load_settings
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.reader import Reader

UNSCORED, YEAR, SPAN = 1050, 252, 60  # days
SEEDS = range(100, 110)
EXAMPLES = Path(__file__).parents[1] / "examples"
Band = tuple[np.ndarray, np.ndarray]


class MarketScore(NamedTuple):
    rate: float
    most: int  # alerts in any SPAN days
    interval: float


def markets() -> Iterator[tuple[str, np.ndarray]]:
    yield "S&P 500", sp500.load()["Adj Close"].to_numpy()
    yield "NASDAQ", nasdaq.load()["Adj Close"].to_numpy()
    yield "WTI oil", wti.load()["DCOILWTICO"].dropna().to_numpy()


def returns_of(prices: np.ndarray) -> np.ndarray:
    return 100 * np.diff(np.log(prices))


def our_band(prices: np.ndarray, alpha: float, **settings: Any) -> Band:
    found = backtest(pl.DataFrame({"p": prices}), alpha=alpha, **settings).verdicts[1:]
    centre = 100 * found["predicted_p"].to_numpy()
    stretch = (found["threshold"] / found["cost"]).sqrt().to_numpy()
    radius = np.abs(returns_of(prices) - centre) * stretch
    return centre - radius, centre + radius


def garch_band(prices: np.ndarray, alpha: float) -> Band:
    """GARCH(1,1) with t errors, refitted each year on all the days before."""
    returns = returns_of(prices)
    model, band = arch_model(returns, dist="t"), np.full((2, len(returns)), np.nan)
    for start in range(UNSCORED, len(returns), YEAR):
        fit = model.fit(last_obs=start, disp="off")
        forecast, days = fit.forecast(start=start - 1), slice(0, min(YEAR, len(returns) - start))
        centre, variance = (f.to_numpy()[days, 0] for f in (forecast.mean, forecast.variance))
        radius = model.distribution.ppf(1 - alpha / 2, [fit.params["nu"]]) * np.sqrt(variance)
        band[:, start : start + YEAR] = centre - radius, centre + radius
    return band[0], band[1]


def market_score(prices: np.ndarray, band: Band, alpha: float) -> MarketScore:
    returns, low, high = (values[UNSCORED:] for values in (returns_of(prices), *band))
    beyond = np.maximum(low - returns, 0) + np.maximum(returns - high, 0)
    most = np.convolve(beyond > 0, np.ones(SPAN, int)).max()
    return MarketScore(np.mean(beyond > 0), most, np.mean(high - low + 2 / alpha * beyond))


def on_markets() -> None:
    heading("series", "asked", "model", "alerts", "most in 60 days", "interval score")
    for name, prices in markets():
        for alpha in (0.01, 0.05):
            for model, band in {
                "`markets`": our_band(prices, alpha, preset="markets"),
                "GARCH": garch_band(prices, alpha),
                "no preset": our_band(prices, alpha, transform="log_returns"),
            }.items():
                rate, most, score = market_score(prices, band, alpha)
                row(name, f"{alpha:.0%}", model, f"{rate:.2%}", most, f"{score:.2f}")


def skab_score(data: Path, **settings: Any) -> tuple[float, float, float, float]:
    """F1, false and missed alarms, and the share of the healthy run that is in an incident."""

    def in_incident(series: corpora.Series) -> np.ndarray:
        return backtest(series.values, preset="sensors", **settings).verdicts["incident"].to_numpy()

    (healthy,) = corpora.skab(data / "skab", labelled=False)
    score = corpora.skab_score((s, in_incident(s)) for s in corpora.skab(data / "skab"))
    return *score, in_incident(healthy)[corpora.TRAINING :].mean()


def on_skab(data: Path) -> None:
    heading("", "F1", "false alarms", "missed alarms", "alarms in the healthy run")
    for name, settings in {
        "`sensors`": {},
        "with `relearn_after = 300`": {"relearn_after": 300},
        "with `relearn_after = 600`": {"relearn_after": 600},
        "with `delay = 200`": {"delay": 200},
        "with `hold`": {"hold": True},
        "with `lags = 10`": {"lags": 10},
    }.items():
        f1, *rates = skab_score(data, **settings)
        row(name, f"{f1:.3f}", *(f"{rate:.1%}" for rate in rates))


def openings(verdicts: pl.DataFrame) -> pl.Series:
    before = pl.col("incident").shift(fill_value=False).over("stream")
    return verdicts.select(pl.col("incident") & ~before).to_series()


def plant_score(
    frame: pl.DataFrame, faults: list[Fault], **more: Any
) -> tuple[dict[str, Any], int]:
    """By kind of fault: minutes to its first incident, if that names it, and its incidents.

    Also returns the number of incidents on the healthy pumps.
    """
    settings = {"preset": "sensors", "season": "1d", "time": "time", "key": "pump"}
    verdicts = backtest(frame, **settings, **more).verdicts
    opened, found = verdicts.filter(openings(verdicts)), {}
    for fault in faults:
        start = fault.start
        later = opened.filter(pl.col("time") >= start, stream=fault.pump)
        is_named = len(later) and later["cause"][0] == fault.sensor
        minutes = (later["time"][0] - start).total_seconds() / 60 if is_named else np.inf
        found[fault.kind] = minutes, len(later)
    return found, len(opened.filter(~pl.col("stream").is_in([f.pump for f in faults])))


def on_plant(**settings: Any) -> None:
    by_kind, false = defaultdict(list), []
    for found, count in (plant_score(*plant(seed), **settings) for seed in SEEDS):
        false.append(count)
        for kind, result in found.items():
            by_kind[kind].append(result)
    heading("fault", "named", "minutes at most", "incidents")
    for kind, results in sorted(by_kind.items()):
        minutes, counts = np.transpose(results)
        named = f"{np.isfinite(minutes).sum()} of {len(SEEDS)}"
        row(kind, named, f"{minutes.max():.0f}", int(counts.sum()))
    print("\nincidents on the healthy pumps of each plant:", *false)


def on_wear(seeds: range = range(100, 130)) -> None:
    """Score `wear` on the compressor of the manual, whose wear starts on 24 March."""
    compressor = runpy.run_path(str(EXAMPLES / "sample_data.py"))["compressor"]
    tags = {"time": "time", "pivot": "tag", "values": "value", "targets": "vibration"}
    heading("machine", "incidents", "hours into the wear")
    for name, wear in (("worn", 2), ("healthy", 0)):
        logs = (compressor(seed, wear, step=0) for seed in seeds)
        found = [backtest(log, preset="wear", when="running", **tags).incidents for log in logs]
        starts = [datetime.fromisoformat(time[:19]) for each in found for time in each["time"]]
        hours = [(start - datetime(2025, 3, 24)).total_seconds() / 3600 for start in starts]
        row(name, len(hours), f"{min(hours):.0f} to {max(hours):.0f}" if hours else "")


def seconds(frame: pl.DataFrame, **settings: Any) -> float:
    began = time.perf_counter()
    backtest(frame, time="t", **settings)
    return time.perf_counter() - began


def costs(rows: int = 100_000) -> None:
    """Against as many plain monitors of one target, with the preset's window."""
    heading("preset", "targets", "µs a row", "against plain monitors", "memory a stream")
    for settings, targets in (
        ({"preset": "markets"}, 1),
        ({"preset": "markets"}, 10),
        ({"preset": "sensors"}, 1),
        ({"preset": "sensors"}, 8),
        ({"preset": "sensors", "season": "1d"}, 4),
        ({"preset": "metrics"}, 1),
    ):
        noise = np.random.default_rng(0).normal(size=(rows, targets))
        frame = pl.DataFrame(100 + lfilter([1], [1, -0.5], noise, axis=0))
        names, frame = tuple(frame.columns), frame.with_columns(t=60 * pl.int_range(rows))
        pipeline = BatchPipeline(Reader(load_settings(None, settings)))
        pipeline.watch(names)
        plain = {"window": pipeline.settings.monitor.window, "targets": names[:1]}
        ours, theirs = np.min(
            [[seconds(frame, **s) for s in (settings, plain)] for _ in range(5)], 0
        )
        shown = f"{ours / rows * 1e6:.1f}", f"{ours / theirs / targets:.1f}×"
        name = " --season ".join(settings.values())
        row(f"`{name}`", targets, *shown, f"{pipeline.bytes_per_key / 1000:,.0f} kB")


def main(data: Path) -> None:
    logging.getLogger("streamcov").setLevel(logging.ERROR)
    on_markets()
    on_skab(data)
    on_plant()
    on_plant(lags=10, min_window=1000)
    on_wear()
    costs()


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
