"""A backtest's incidents and pages as tables."""

from collections.abc import Sequence
from typing import Any

import polars as pl
from msgspec import Struct

from streamcov.records.objects import as_series

_TYPES: dict[str, Any] = dict.fromkeys(("first_row", "row", "end_row", "alerts"), pl.Int64)
_TYPES |= dict.fromkeys(("observed", "expected", "worst_cost", "severity"), pl.Float64)
_TYPES |= dict.fromkeys(("streams", "incidents"), pl.List(pl.String))


def table_of(kind: type[Struct], rows: Sequence[Struct]) -> pl.DataFrame:
    """Return a column for each field. Any that is not a number or a list is text."""
    columns = {name: [getattr(row, name) for row in rows] for name in kind.__struct_fields__}
    return pl.DataFrame(
        pl.Series(name, cells, _TYPES[name]) if name in _TYPES else as_series(cells).rename(name)
        for name, cells in columns.items()
    ).fill_nan(None)
