"""Write the files that the tutorials use. The same name always gives the same values.

python examples/sample_data.py prices.csv
python examples/sample_data.py pair.csv
python examples/sample_data.py plant.csv
python examples/sample_data.py latency.csv
python examples/sample_data.py compressor.csv
python examples/sample_data.py latency.openmetrics
"""

import sys
import time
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


def pair() -> pl.DataFrame:
    """JPM's real daily returns, and a simulated stock whose beta falls from 0.9 to 0.4 in 2017."""
    days = pl.read_csv(datasets.SP500Stocks().path).select("date", "JPM")
    beta = pl.when(pl.col("date") < "2017").then(0.9).otherwise(0.4)
    noise = pl.Series(0.5 * np.random.default_rng(0).standard_t(5, len(days)))
    return days.with_columns(BANK=beta * pl.col("JPM") + noise)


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


def latency_until_now() -> str:
    """The same latency in Prometheus's text format, with its last sample in the last 5 minutes."""
    rows, last = latency().rows(named=True), int(time.time()) // 300 * 300
    lines = [
        f'latency_ms{{service="{row["service"]}"}} {row["latency"]:.2f} {last - age // 2 * 300}\n'
        for age, row in enumerate(reversed(rows))
    ]
    return "".join(reversed(lines)) + "# EOF\n"


def compressor(seed: int = 0, wear: float = 2.0, step: float = 3.0) -> pl.DataFrame:
    """Five weeks of a machine that runs in bursts on weekdays, as a historian logs it.

    Its vibration climbs by `wear` from day 21, and jumps by `step` on day 30 at 10:20. A tag is
    logged when it moves into another band, and at least every ten minutes.
    """
    rng, seconds = np.random.default_rng(seed), np.arange(0, 35 * 86_400, 15)
    day, hour = seconds / 86_400, seconds // 3600 % 24
    bursts = np.searchsorted(np.cumsum(rng.uniform(240, 800, 9000)), seconds) % 2
    running = bursts * (day % 7 < 5) * (hour >= 6) * (hour < 22)
    level = 2.7 + wear * np.clip((day - 21) / 14, 0, 1) ** 2 + step * (day >= 30 + 620 / 1440)
    vibration = 0.06 + running * level * rng.normal(1, 0.04, len(day))
    vibration += rng.normal(0, 0.004, len(day))
    current = running * rng.normal(40, 0.6, len(day))
    tags = ("running", running, 1), ("current", current, 1), ("vibration", vibration, 0.15)
    logs = [
        pl.DataFrame({"time": seconds, "tag": tag, "value": values.round(2).astype(float)}).filter(
            (np.diff(values // band, prepend=-1) != 0) | (seconds % 600 == 0)
        )
        for tag, values, band in tags
    ]
    log = pl.concat(logs).sort("time", maintain_order=True)
    return log.with_columns(time=(START + pl.duration(seconds="time")).dt.to_string("%F %T"))


if __name__ == "__main__":
    makers = {"prices.csv": prices, "plant.csv": plant, "latency.csv": latency}
    makers |= {
        "pair.csv": pair,
        "compressor.csv": compressor,
        "latency.openmetrics": latency_until_now,
    }
    if len(sys.argv) != 2 or Path(sys.argv[1]).name not in makers:
        sys.exit(f"name the file to write: {', '.join(makers)}")
    if isinstance(data := makers[Path(sys.argv[1]).name](), str):
        Path(sys.argv[1]).write_text(data)
    else:
        data.write_csv(sys.argv[1], float_precision=2)
