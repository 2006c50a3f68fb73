"""A simulated plant of pumps, in which five have one fault each."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.signal import lfilter

PUMPS, DAYS, STEP = 20, 3, 10  # the last in seconds
START, A_MINUTE = datetime(2025, 6, 2), 60 // STEP
# Each sensor's level and noise. Its daily cycle and its drift are multiples of the noise.
SENSORS = {"flow": (80, 0.4), "pressure": (6, 0.02), "current": (18, 0.08), "heat": (55, 0.1)}
CYCLE, DRIFT, DRIFT_MEMORY = 8, 3, 120 * A_MINUTE
KINDS = ("step", "dip", "ramp", "stuck", "dead")


class Fault(NamedTuple):
    pump: str
    sensor: str
    kind: str
    start: datetime


def plant(seed: int) -> tuple[pl.DataFrame, list[Fault]]:
    """Return the readings in the order of time, and the faults, which start on the last day."""
    rng, a_day = np.random.default_rng(seed), 24 * 60 * A_MINUTE
    steps, shape = np.arange(DAYS * a_day), (PUMPS, len(SENSORS), DAYS * a_day)
    phase, kept = rng.uniform(0, 1, (PUMPS, 1, 1)), np.exp(-1 / DRIFT_MEMORY)
    drift = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=shape))
    cycle = np.sin(2 * np.pi * (steps / a_day + phase))
    values, faults = CYCLE * cycle + DRIFT * drift + rng.normal(size=shape), []
    for pump, kind in zip(rng.permutation(PUMPS), KINDS, strict=False):
        sensor, at = rng.integers(len(SENSORS)), len(steps) - rng.integers(a_day // 4, a_day)
        _spoil(values[pump, sensor, at:], kind)
        start = START + timedelta(seconds=STEP * int(at))
        faults.append(Fault(f"pump-{pump}", [*SENSORS][sensor], kind, start))
    level, noise = np.transpose([*SENSORS.values()])
    readings = level + noise * values.transpose(2, 0, 1).reshape(-1, len(SENSORS))
    times = np.datetime64(START, "ms") + 1000 * STEP * np.repeat(steps, PUMPS)
    pumps = np.tile([f"pump-{pump}" for pump in range(PUMPS)], len(steps))
    frame = pl.DataFrame(readings, [*SENSORS], orient="row", nan_to_null=True)
    return frame.with_columns(time=times, pump=pumps), faults


def _spoil(values: np.ndarray, kind: str) -> None:
    """Change the readings from a fault's start on. They are in units of the noise."""
    minutes = np.arange(len(values)) / A_MINUTE
    values[:] = {
        "step": values + 20,
        "dip": values - 35 * (minutes < 10),
        "ramp": values + 80 * np.minimum(minutes / 240, 1),
        "stuck": values[0],
        "dead": np.nan,
    }[kind]
