"""A batch's verdicts as rows of the table that `--out` writes and `backtest` returns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from streamcov.checks import CHECK_NAMES
from streamcov.core.block import Integers
from streamcov.core.statuses import STATUSES
from streamcov.pipeline.results import BatchResult
from streamcov.records.labels import ListedCells
from streamcov.records.objects import as_series
from streamcov.records.table import SeriesCells, as_labels


def result_rows(result: BatchResult) -> pl.DataFrame:
    """Return the verdicts as a frame. Times keep their type; inapplicable numbers are null."""
    columns = table_columns(result, _times(result), _named)
    return pl.DataFrame(columns, nan_to_null=True)


def table_columns(
    result: BatchResult, times: Any, named: Callable[[Sequence[str | None], Any], Any]
) -> dict[str, Any]:
    """Return the columns in order. `named` makes one of text, from names and places among them."""
    targets, block = result.targets, result.verdicts
    columns = {
        "row": block.row,
        "time": times,
        "stream": named(result.names, block.key),
        "status": named(STATUSES, block.status),
        "cost": block.cost,
        "threshold": block.threshold,
        "p_value": block.p_value,
        "incident": block.incident,
    }
    for j, name in enumerate(targets):
        columns[f"predicted_{name}"] = block.predicted[:, j]
    if len(blamable := block.blamable) > 1:
        shares, alerts = np.full((len(block), len(blamable)), np.nan), block.check.nonzero()[0]
        if len(alerts):
            shares[alerts] = block.shares(alerts)
        columns |= {f"share_{name}": shares[:, j] for j, name in enumerate(blamable)}
    columns["check"], columns["cause"] = named(CHECK_NAMES, block.check), named(*_causes(result))
    lower, upper = block.band
    for j, name in enumerate(targets):
        columns[f"lower_{name}"], columns[f"upper_{name}"] = lower[:, j], upper[:, j]
    fit = block.fit_columns(everything := slice(None))
    for name in block.terms:  # ahead of the rest of `fit`, so released columns keep their places
        columns[name] = fit.pop(name)
    columns["severity"] = block.severity
    for j, name in enumerate(targets):
        columns[f"observed_{name}"] = block.observed[:, j]
    if block.deviation is not None:
        for j, name in enumerate(targets):
            columns[f"deviation_{name}"] = block.deviation[:, j]
    return columns | block.quantile_columns(everything, targets) | fit


def _causes(result: BatchResult) -> tuple[list[str | None], Integers]:
    block, names = result.verdicts, list[str | None]([None])
    places, features = np.zeros(len(block), np.int64), block.columns[len(result.targets) :]
    if len(at := block.check.nonzero()[0]):
        keys, which = np.unique(block.key[at], return_inverse=True)
        for key in keys.tolist():
            names += result.targets_of(result.names[key]) + features
        places[at] = 1 + which * len(block.columns) + block.cause[at]
    return names, places


def _named(names: Sequence[str | None], places: Integers) -> pl.Series:
    return pl.Series(names, dtype=pl.String).gather(places)


def _times(result: BatchResult) -> pl.Series:
    match result.time_cells:
        case SeriesCells(series=times):
            keeps_type = times.dtype.is_temporal() or times.dtype.is_numeric()
            return times if keeps_type else as_labels(times)
        case ListedCells(cells=cells):
            return as_series(cells)
    return pl.repeat(None, len(result.verdicts), dtype=pl.String, eager=True)
