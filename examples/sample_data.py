"""Write the files that the tutorials use. The same name always gives the same file.

python examples/sample_data.py prices.csv
python examples/sample_data.py plant.csv
python examples/sample_data.py latency.csv
"""

import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from river import datasets

START = datetime(2025, 3, 3)


def times(count: int, minutes: int) -> list[str]:
    return [f"{START + timedelta(minutes=minutes * i):%Y-%m-%d %H:%M}" for i in range(count)]


def prices() -> pl.DataFrame:
    """river's real daily returns of ten stocks, compounded into prices that start near 100."""
    returns = pl.read_csv(datasets.SP500Stocks().path).drop("next_day_return")
    return returns.with_columns((pl.exclude("date") / 100 + 1).cum_prod() * 100)


def plant() -> pl.DataFrame:
    """Five sensors that follow one load, read every minute. The first 2,000 rows are healthy."""
    rng, count = np.random.default_rng(0), 3000
    load = 60 + 25 * np.sin(np.arange(count) / 70) + rng.normal(0, 3, count)
    flow, pressure, current, speed, temperature = (
        offset + slope * load + rng.normal(0, noise, count)
        for offset, slope, noise in (
            (0, 2, 1),
            (2, 0.05, 0.03),
            (5, 0.3, 0.2),
            (900, 9, 5),
            (40, 0.2, 0.15),
        )
    )
    fault = np.zeros(count, int)
    pressure[2300:2360] += 0.4  # well inside its usual range, but wrong for the load
    temperature[2700:2760] = temperature[2699]
    fault[2300:2360] = fault[2700:2760] = 1
    sensors = {"flow": flow, "pressure": pressure, "current": current, "speed": speed}
    return pl.DataFrame(
        {"time": times(count, 1), **sensors, "temperature": temperature, "fault": fault}
    )


def latency() -> pl.DataFrame:
    """Two services, read every five minutes for four days. Checkout is slow for the last hour."""
    rng, count = np.random.default_rng(0), 4 * 288
    day = 1 + 0.2 * np.sin(2 * np.pi * np.arange(count) / 288)
    values = np.outer(day, [120, 45]) * rng.uniform(0.95, 1.05, (count, 2))
    values[-12:, 0] += 200
    return pl.DataFrame(
        {
            "time": np.repeat(times(count, 5), 2),
            "service": ["checkout", "search"] * count,
            "latency": values.ravel(),
        }
    )


if __name__ == "__main__":
    makers = {"prices.csv": prices, "plant.csv": plant, "latency.csv": latency}
    if len(sys.argv) != 2 or Path(sys.argv[1]).name not in makers:
        sys.exit(f"name the file to write: {', '.join(makers)}")
    makers[Path(sys.argv[1]).name]().write_csv(sys.argv[1], float_precision=2)
