"""An outcome as rows of the table that `--out` writes and `backtest` returns."""

from typing import cast

import numpy as np
import polars as pl

from streamcov.pipeline.outcome import Outcome
from streamcov.records.raw import RawBatch, as_labels


def result_rows(outcome: Outcome, time: str | None) -> pl.DataFrame:
    """A time keeps its type. A number that does not apply is null."""
    targets, count = outcome.targets, len(outcome.rows)
    times = pl.repeat(None, count, dtype=pl.String, eager=True)
    if time is not None:
        times = cast(RawBatch, outcome.batch).column(time)
        times = times if times.dtype.is_temporal() or times.dtype.is_numeric() else as_labels(times)
    streams = np.zeros(count, np.uint32)
    for code, positions in enumerate(outcome.streams.values()):
        streams[positions] = code
    numbers = {"cost": outcome.cost, "threshold": outcome.threshold, "p_value": outcome.p_value}
    by_target = {f"predicted_{name}": outcome.predicted[:, i] for i, name in enumerate(targets)}
    if len(targets) > 1:
        shares, alerts = np.full_like(outcome.predicted, np.nan), np.flatnonzero(outcome.alert)
        shares[alerts] = outcome.shares(alerts)
        by_target |= {f"share_{name}": shares[:, i] for i, name in enumerate(targets)}
    return pl.DataFrame(
        {
            "row": outcome.row_array,
            "time": times,
            "stream": pl.Series(list(outcome.streams), dtype=pl.String).gather(streams),
            "status": pl.Series(outcome.status.tolist(), dtype=pl.String),
            **numbers,
            "incident": outcome.incident,
            **by_target,
        },
        nan_to_null=True,
    )
