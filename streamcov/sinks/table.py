"""A batch's verdicts as rows of the table that `--out` writes and `backtest` returns."""

import numpy as np
import polars as pl

from streamcov.config.alerts import CHECKS
from streamcov.engine.results import STATUSES
from streamcov.pipeline.results import BatchResult
from streamcov.records.labels import ListedCells
from streamcov.records.objects import as_series
from streamcov.records.table import SeriesCells, as_labels


def result_rows(result: BatchResult) -> pl.DataFrame:
    """A time keeps its type. A number that does not apply is null."""
    targets, block = result.targets, result.verdicts
    numbers = {"cost": block.cost, "threshold": block.threshold, "p_value": block.p_value}
    by_target = {f"predicted_{name}": block.predicted[:, i] for i, name in enumerate(targets)}
    if len(blamable := block.blamable) > 1:
        shares, alerts = np.full((len(block), len(blamable)), np.nan), np.flatnonzero(block.alert)
        shares[alerts] = block.shares(alerts)
        by_target |= {f"share_{name}": shares[:, i] for i, name in enumerate(blamable)}
    low, high = block.predicted - block.radius, block.predicted + block.radius
    edges = (("lower", low), ("upper", high))
    bands = {f"{side}_{name}": its[:, i] for i, name in enumerate(targets) for side, its in edges}
    fitted = () if block.coefficients is None else block.coefficients.T
    return pl.DataFrame(
        {
            "row": block.row,
            "time": _times(result),
            "stream": pl.Series(result.names, dtype=pl.String).gather(block.key),
            "status": pl.Series(STATUSES).gather(block.status),
            **numbers,
            "incident": block.incident,
            **by_target,
            "check": pl.Series([None, *CHECKS], dtype=pl.String).gather(block.check),
            "cause": _causes(result),
            **bands,
            **dict(zip(block.terms, fitted, strict=True)),
        },
        nan_to_null=True,
    )


def _causes(result: BatchResult) -> pl.Series:
    block, target_of = result.verdicts, result.parsed.target_of
    causes = pl.Series([None, *block.columns], dtype=pl.String).gather(
        np.where(block.check, block.cause + 1, 0)
    )
    if target_of and len(at := np.flatnonzero((block.check > 0) & (block.cause == 0))):
        causes.scatter(at, [target_of(result.names[key]) for key in block.key[at].tolist()])
    return causes


def _times(result: BatchResult) -> pl.Series:
    match result.time_cells:
        case SeriesCells(series=times):
            return (
                times if times.dtype.is_temporal() or times.dtype.is_numeric() else as_labels(times)
            )
        case ListedCells(cells=cells):
            return as_series(cells)
    return pl.repeat(None, len(result.verdicts), dtype=pl.String, eager=True)
