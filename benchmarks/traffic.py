"""A simulated fleet of services, with five faults of one service each and then a wide outage."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.signal import lfilter

SERVICES, WEEKS, STEP = 100, 9, timedelta(minutes=5)
START, A_DAY = datetime(2025, 3, 3), timedelta(days=1) // STEP
HEALTHY_WEEKS, IN_THE_OUTAGE = 4, 60
# Each fault's factor on the rate, and its length in rows. The last is the wide outage.
FAULTS = (0.1, 6), (4, 3), (0.4, 24), (2.5, 12), (0, 4), (0.2, 9)


class Fault(NamedTuple):
    services: list[str]
    start: datetime


def fleet(seed: int, is_spiky: bool = False) -> tuple[pl.DataFrame, list[Fault]]:
    """Return each service's rate of requests in the order of time, and the faults.

    The noise is Student's t with 3 degrees of freedom. If it `is_spiky`, it is that of the rate's
    logarithm, so that healthy services have spikes of over ten times their rate every few days.
    """
    rng, steps = np.random.default_rng(seed), np.arange(WEEKS * 7 * A_DAY)
    shape, names = (SERVICES, len(steps)), np.array([f"service-{i}" for i in range(SERVICES)])
    swing, phase, noise = (
        rng.uniform(*span, (SERVICES, 1)) for span in ((0.1, 0.6), (0, 0.25), (0.02, 0.08))
    )
    daily = swing * np.sin(2 * np.pi * (steps / A_DAY + phase))
    weekend = -swing / 2 * np.convolve(steps // A_DAY % 7 >= 5, np.ones(36) / 36, "same")
    drift = lfilter([0.1], [1, -0.99], rng.normal(size=shape))
    level = rng.uniform(3, 9, (SERVICES, 1))
    usual = np.exp(level + daily + weekend + noise * drift)
    errors = noise * rng.standard_t(3, shape)
    rates, faults = usual * (np.exp(errors) if is_spiky else np.maximum(1 + errors, 0)), []

    slots = np.array_split(steps[HEALTHY_WEEKS * 7 * A_DAY :], len(FAULTS))
    for place, ((factor, rows), slot) in enumerate(zip(FAULTS, slots, strict=True), 1):
        at = int(rng.choice(slot[:-A_DAY]))
        which = rng.permutation(SERVICES)[: IN_THE_OUTAGE if place == len(FAULTS) else 1]
        rates[which, at : at + rows] *= factor
        faults.append(Fault(names[which].tolist(), START + at * STEP))
    times = np.datetime64(START, "ms") + np.timedelta64(STEP) * np.repeat(steps, SERVICES)
    columns = {"time": times, "service": np.tile(names, len(steps)), "rate": rates.T.ravel()}
    return pl.DataFrame(columns), faults
