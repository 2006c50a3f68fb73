"""Value at risk and the check `coefficient`, for docs/reference/detection.md."""

import logging
from collections.abc import Iterator

import numpy as np
import polars as pl
from arch import arch_model
from presets import UNSCORED, YEAR, markets, returns_of
from river import datasets
from tables import heading, row

from streamcov import backtest, compare

LEVELS = 0.01, 0.025
PAIRS, WINDOW, BEFORE, WITHIN = 100, 999, 2250, 250


def series() -> Iterator[tuple[str, dict[str, np.ndarray], int]]:
    """Yield each market's log returns in percent, and the days before it is scored."""
    for name, prices in markets():
        yield name, {name: returns_of(prices)}, UNSCORED
    stocks = pl.read_csv(datasets.SP500Stocks().path).drop("date", "next_day_return")
    yield "ten stocks", {s.name: 100 * np.log1p(s.to_numpy() / 100) for s in stocks}, 2 * YEAR


def garch_quantiles(returns: np.ndarray, first: int) -> np.ndarray:
    """Return those of GARCH(1,1) with skewed t errors, refitted each year on all days before."""
    model, found = arch_model(returns, dist="skewt"), np.full((len(returns), len(LEVELS)), np.nan)
    for start in range(first, len(returns), YEAR):
        fit = model.fit(last_obs=start, disp="off")
        forecast, days = fit.forecast(start=start - 1), slice(0, min(YEAR, len(returns) - start))
        centre, variance = (f.to_numpy()[days] for f in (forecast.mean, forecast.variance))
        standard = model.distribution.ppf(np.array(LEVELS), fit.params.to_numpy()[-2:])
        found[start : start + YEAR] = centre + np.sqrt(variance) * standard
    return found


def scores(returns: dict[str, np.ndarray], first: int) -> pl.DataFrame:
    """Return `compare`'s table for our quantiles and GARCH's, with the series end to end."""
    frame = pl.concat(pl.DataFrame({"k": name, "r": own}) for name, own in returns.items())
    settings = {"preset": "markets", "transform": "none", "rule": "conformal"}
    ours = backtest(frame, key="k", quantiles=LEVELS, **settings).verdicts
    columns = [f"q{level}_r" for level in LEVELS]
    ours = ours.select("row", "observed_r", *columns, stream=pl.lit("all"))
    peer = np.vstack([garch_quantiles(own, first) for own in returns.values()])
    theirs = ours.with_columns(pl.DataFrame(peer, columns, orient="row"))
    alone = compare([ours]).select("bound", all_days="kupiec")
    return compare({"ours": ours, "GARCH": theirs}).join(alone, "bound", maintain_order="left")


def value_at_risk() -> None:
    each = "days below", "Kupiec's p"
    heading(
        "series",
        "level",
        *each,
        *(f"GARCH's {n}" for n in each),
        "pinball loss ÷ GARCH's",
        "our Kupiec's p on all days",
    )
    for name, returns, first in series():
        for (bound,), both in scores(returns, first).group_by("bound", maintain_order=True):
            ours, theirs = both.to_dicts()
            cells = (
                (f"{s['breaches'] / s['rows']:.2%}", f"{s['kupiec']:.2f}") for s in (ours, theirs)
            )
            level, ratio = float(bound[1:-2]), ours["score"] / theirs["score"]
            row(
                name,
                f"{level:.1%}",
                *(cell for pair in cells for cell in pair),
                f"{ratio:.3f}",
                f"{ours['all_days']:.2f}",
            )


def pairs(after: float, noise: float = 1.0, seed: int = 7) -> pl.DataFrame:
    """Return pairs with t(5) returns and noise, whose beta goes from 0.9 to `after`."""
    rng, days = np.random.default_rng(seed), np.arange(WINDOW + BEFORE + 1300)
    x, errors = rng.standard_t(5, (2, len(days), PAIRS))
    y = np.where(days < WINDOW + BEFORE, 0.9, after)[:, None] * x + noise * errors
    return pl.DataFrame({"k": np.tile(np.arange(PAIRS), len(days)), "x": x.ravel(), "y": y.ravel()})


def changes(frame: pl.DataFrame, **settings: object) -> pl.DataFrame:
    """Return the check's incidents, each with its `delay` from the day of the change."""
    model = {
        "key": "k",
        "targets": "y",
        "features": "x",
        "window": WINDOW,
        "checks": ["coefficient"],
    }
    found = backtest(frame, **model | settings).incidents
    return found.with_columns(delay=pl.col("row") // PAIRS - WINDOW - BEFORE)


def hedge_ratios() -> None:
    results = f"found within {WITHIN} rows", "median delay", "false alarms before"
    heading("beta falls to", "noise ÷ feature", *results, "closed as recovered")
    for after, noise in ((0.4, 1.0), (0.4, 0.1), (0.7, 1.0)):
        found = changes(pairs(after, noise))
        early, late = found.filter(pl.col("delay") < 0), found.filter(pl.col("delay") >= 0)
        soon = late.filter(pl.col("delay") < WITHIN)
        counts = (
            soon["stream"].n_unique(),
            f"{soon['delay'].median():.0f}",
            early["stream"].n_unique(),
        )
        row(after, f"{noise:g}", *counts, len(late.filter(reason="recovered")))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    value_at_risk()
    hedge_ratios()
