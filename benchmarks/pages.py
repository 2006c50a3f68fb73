"""What a budget of false pages gives, for docs/reference/detection.md.

    python benchmarks/pages.py DATA

DATA holds the folder aiops.
"""

import logging
import sys
from datetime import datetime, timedelta
from pathlib import Path

import corpora
import polars as pl
import traffic
from tables import heading, row

from streamcov import backtest

SETTINGS = {"preset": "metrics", "time": "time", "key": "service", "budget": "2/7d"}
SEEDS, YOUNG, WITHIN = range(100, 106), timedelta(weeks=4), timedelta(hours=2)


def as_one_fleet(folder: Path) -> pl.DataFrame:
    """Return the series in time order, each moved by whole days to start on the same one."""
    time, frames = pl.col("time"), []
    for series in corpora.services(folder):
        moved = time - time.min().dt.truncate("1d") + datetime(2025, 3, 3)
        more = {"service": pl.lit(series.name), "fault": series.anomalous}
        frames.append(series.values.with_columns(time=moved, **more))
    return pl.concat(frames).sort("time", maintain_order=True)


def on_aiops(data: Path) -> None:
    fleet = as_one_fleet(data / "aiops")
    found = [backtest(fleet, labels="fault", **SETTINGS | {"budget": b}) for b in ("2/7d", "20/7d")]
    results = {each["budget"]: each for one in found for each in one.summary["budgets"]}
    heading("budget", "pages a week", "false pages a week", "faults paged", "faults missed")
    for name in ("0.5/7d", "2/7d", "10/7d", "40/7d"):
        rates = (f"{results[name][key]:.1f}" for key in ("pages_a_week", "false_pages_a_week"))
        row(f"`{name}`", *rates, results[name]["faults_paged"], results[name]["faults_missed"])
    print(f"\nthe incidents: {found[0].summary['labels']}")
    unlabelled = backtest(fleet.drop("fault"), **SETTINGS).pages.filter(state="open")
    print(f"pages at 2/7d with and without labels: {results['2/7d']['pages']}, {len(unlabelled)}")


def on_simulation(is_spiky: bool) -> None:
    heading("seed", "incidents", "false pages a week", "faults paged", "messages for the outage")
    for seed in SEEDS:
        frame, faults = traffic.fleet(seed, is_spiky)
        result = backtest(frame, **SETTINGS)
        told = result.pages.filter(pl.col("state") != "closed")
        about = [
            told["time"].is_between(fault.start, fault.start + WITHIN)
            & (told["streams"].list.set_intersection(fault.services).list.len() > 0)
            for fault in faults
        ]
        false = told.filter(~pl.any_horizontal(about), pl.col("time") >= frame["time"][0] + YOUNG)
        weeks = (frame["time"].max() - frame["time"][0] - YOUNG) / timedelta(weeks=1)
        paged = f"{sum(each.any() for each in about)} of {len(faults)}"
        row(seed, len(result.incidents), f"{len(false) / weeks:.1f}", paged, about[-1].sum())


def main(data: Path) -> None:
    logging.getLogger("streamcov").setLevel(logging.ERROR)
    on_aiops(data)
    on_simulation(is_spiky=False)
    on_simulation(is_spiky=True)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
