"""`compare`: scores several backtests of the same data on the rows that all of them judged."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from streamcov.config.settings import Settings
from streamcov.errors import UsageError, quoted
from streamcov.jobs.in_memory import Backtest
from streamcov.progress import unseen
from streamcov.records.raw import joined
from streamcov.sources.files.formats import read_file
from streamcov.views.results.breaches import BoundTests, Breaches, interval_score

_BOUND = re.compile(r"(lower|upper|q(0\.\d+))_(.+)", re.DOTALL)
_IDENTITY = "stream", "row", "repeat"  # `repeat` tells apart empty spans with one row number
_SCHEMA = dict.fromkeys(("stream", "bound", "backtest"), pl.String) | {
    **dict.fromkeys(("rows", "breaches"), pl.Int64),
    **dict.fromkeys(("rate", "kupiec", "christoffersen", "score"), pl.Float64),
}


def compare(
    backtests: Mapping[Any, Any] | Iterable[Any], alpha: float | None = None
) -> pl.DataFrame:
    """Score several backtests of the same data, on the rows for which all of them have a bound.

    Each is a `Backtest`, its verdicts, or a file from `--out`. Give a dict to name them. `alpha` is
    the one that their bands were made with: by default a `Backtest`'s own, or 0.01.

    The result has a row for each `stream`, `bound` and `backtest`, with its `rows`, `breaches`, the
    `rate` that was expected, the p-values of `kupiec` and `christoffersen`, and a `score`. That is
    the pinball loss, or for a whole band, as "band_close", the interval score. Lower is better.
    Bands are scored only if there is one target, and all of them have the same sides and alpha.
    """
    if isinstance(backtests, str | os.PathLike) or hasattr(backtests, "columns"):
        raise UsageError("compare takes a list or a dict of backtests")
    if not isinstance(backtests, Mapping):
        backtests = {
            os.fspath(each) if isinstance(each, str | os.PathLike) else place: each
            for place, each in enumerate(backtests)
        }
    own = {each._alpha for each in backtests.values() if isinstance(each, Backtest)}
    alpha = min(own, default=0.01) if alpha is None else alpha
    if not (backtests and 0 < alpha < 1):
        raise UsageError("compare needs at least one backtest, and an alpha between 0 and 1")
    tables = _aligned({str(name): _table(str(name), each) for name, each in backtests.items()})
    rows = sorted(_scores(tables, alpha, len(own) < 2), key=lambda row: row[:2])
    if not rows:
        raise UsageError("there is no row for which all these backtests have the same bound")
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _table(name: str, given: Any) -> pl.DataFrame:
    """Return a backtest's streams, rows, observed values and bounds."""
    try:
        frame = _read(Path(given)) if isinstance(given, str | os.PathLike) else given
        frame = getattr(frame, "verdicts", frame)
        names = [*map(str, getattr(frame, "column_names", None) or frame.columns)]
        numbers = _numeric(names)
        cells = {
            n: frame[n] if isinstance(frame, pl.DataFrame) else np.asarray(frame[n])
            for n in ("stream", "row", *numbers)
        }
        table = pl.DataFrame(cells).cast({"stream": pl.String, "row": pl.Int64})
        table = table.with_columns(pl.col(n).cast(pl.Float64).fill_nan(None) for n in numbers)
    except OSError as error:
        raise UsageError(f"cannot read {name}: {error.strerror or error}") from None
    except (AttributeError, LookupError, ValueError, pl.exceptions.PolarsError):
        raise UsageError(f"{name} is not a backtest's verdicts, as --out writes them") from None
    return table.drop_nulls(["stream", "row"]).with_columns(
        repeat=pl.int_range(pl.len()).over("stream", "row")
    )


def _read(path: Path) -> pl.DataFrame:
    """Read a file as a backtest reads its source, so that a spreadsheet may have saved it."""
    with path.expanduser().open("rb") as file:
        batch = joined([*filter(len, read_file(file, Settings.of({"source": str(path)}), unseen))])
    if batch.unreadable or not {"stream", "row"} <= {*batch.names}:
        raise ValueError("a line is malformed, or a column is missing")
    numbers = {name: batch.numbers(name) for name in ("row", *_numeric(batch.names))}
    return pl.DataFrame({"stream": batch.cells("stream"), **numbers}, nan_to_null=True)


def _numeric(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if _BOUND.fullmatch(name) or name.startswith("observed_")]


def _aligned(tables: dict[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """Keep the rows that all have, in one order, or raise if their values differ."""
    (first, common), *others = tables.items()
    for _, table in others:
        common = common.join(table, _IDENTITY, "semi", maintain_order="left")
    common = common.sort("stream", maintain_order=True)
    rows = common.select(_IDENTITY)
    tables = {name: rows.join(t, _IDENTITY, maintain_order="left") for name, t in tables.items()}
    for name, table in tables.items():
        for column in {*table.columns} & {n for n in common.columns if n.startswith("observed_")}:
            if not table[column].is_close(common[column], rel_tol=1e-6).all():
                raise UsageError(
                    f"{first} and {name} differ in {quoted(column)}; compare backtests of the same "
                    "data, with the same transform"
                )
    return tables


def _scores(
    tables: dict[str, pl.DataFrame], alpha: float, has_one_alpha: bool
) -> Iterator[tuple[Any, ...]]:
    first = next(iter(tables.values()))
    streams, key = first["stream"].unique(maintain_order=True), first["stream"].rle_id().to_numpy()
    shared = set.intersection(*({*table.columns} for table in tables.values()))

    def has(column: str) -> np.ndarray[Any, Any]:
        if column not in shared:
            return np.zeros(len(key), bool)
        return np.asarray(np.all([t[column].is_not_null() for t in tables.values()], axis=0))

    def tested(
        rows: Any, beyond: pl.Expr, rate: float, table: pl.DataFrame
    ) -> dict[str, BoundTests]:
        distance = np.where(rows, table.select(beyond).to_series().to_numpy(), np.nan)
        (breaches := Breaches()).add(key.astype(np.int64), distance > 0, distance)
        return {s: breaches.tests(k, rate, rate) for k, s in enumerate(streams) if breaches.has(k)}

    for match in filter(None, map(_BOUND.fullmatch, sorted(shared))):
        bound, (kind, level, target) = match[0], match.groups()
        rows, y = has(bound) & has(f"observed_{target}"), pl.col(f"observed_{target}")
        sides = {_sides(table, target) for table in tables.values()}
        has_one_rate = len(sides) == 1 and sum(n.startswith("observed_") for n in shared) == 1
        if not (rows.any() and (level or (has_one_rate and has_one_alpha))):
            continue
        is_band = not level and sides == {2}
        rate = min(float(level), 1 - float(level)) if level else alpha / (1 + is_band)
        is_low = float(level) <= 0.5 if level else kind == "lower"
        for name, table in tables.items():
            own = tested(rows, (y - pl.col(bound)) * (-1 if is_low else 1), rate, table)
            yield from (_row(stream, bound, name, t, t.pinball) for stream, t in own.items())
            if is_band and is_low:
                over = y - pl.col(f"upper_{target}")
                upper = tested(rows, over, rate, table)
                either = tested(rows, pl.max_horizontal(over, pl.col(bound) - y), alpha, table)
                for stream in own.keys() & upper.keys():
                    score = interval_score(own[stream], upper[stream], rate)
                    yield _row(stream, f"band_{target}", name, either[stream], score)


def _sides(table: pl.DataFrame, target: str) -> int:
    edges = {f"lower_{target}", f"upper_{target}"} & {*table.columns}
    return sum(table[edge].count() > 0 for edge in edges)


def _row(stream: str, bound: str, name: str, tests: BoundTests, score: float) -> tuple[Any, ...]:
    p_values = tests.kupiec.p_value, tests.christoffersen.p_value
    return stream, bound, name, tests.judged, tests.exceedances, tests.rate, *p_values, score
