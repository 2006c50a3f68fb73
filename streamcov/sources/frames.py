"""A user's pandas, polars or Arrow frame as a polars one, and the verdicts as their kind again."""

import contextlib
from typing import Any

import narwhals as nw
import polars as pl

from streamcov.config.settings import Settings, parts_of
from streamcov.errors import UsageError
from streamcov.records.batch import spelling
from streamcov.sources.files.header import INDEX
from streamcov.sources.files.tables import any_time_zone


class UserFrame:
    def __init__(self, data: Any) -> None:
        frame = nw.from_native(data, allow_series=True, pass_through=True)
        if frame is data and hasattr(data, "__arrow_c_stream__"):
            frame = nw.from_arrow(data, backend="pyarrow")
        if isinstance(frame, nw.Series):
            frame = frame.rename(str(frame.name or "value")).to_frame()
        elif isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, nw.DataFrame):
            kind = type(data).__name__
            raise UsageError(f"data must be a path, or a pandas, polars or Arrow frame; got {kind}")
        self._frame: nw.DataFrame[Any] = frame
        self._index = nw.maybe_get_index(frame)

    def dated_index(self) -> str | None:
        """The name under which a pandas index of dates can serve as the time column."""
        index = self._index
        if index is None or index.inferred_type not in ("datetime64", "datetime", "date", "period"):
            return None
        return None if (name := str(index.name or INDEX)) in self._frame.columns else name

    @any_time_zone()
    def table(self, settings: Settings) -> pl.DataFrame:
        """The columns, and any level of a pandas index that a setting names."""
        columns = [_as_polars(_name(column.name), column) for column in self._frame.iter_columns()]
        wanted = [part for _, name in settings.columns() for part in (name, *parts_of(name))]
        if self._index is not None:
            for level, name in enumerate(str(name or INDEX) for name in self._index.names):
                if spelling(name, wanted) and name not in self._frame.columns:
                    values = self._index.get_level_values(level).to_series()
                    columns.append(_as_polars(name, nw.from_native(values, series_only=True)))
        return pl.DataFrame(columns)

    def like(self, verdicts: pl.DataFrame) -> Any:
        kind = self._frame.implementation
        if kind.is_polars():
            return verdicts
        if kind.is_pyarrow():
            return verdicts.to_arrow()
        # Through NumPy, so that pandas without pyarrow will do.
        frame = nw.from_dict({column.name: column.to_numpy() for column in verdicts}, backend=kind)
        if isinstance(time := verdicts["time"].dtype, pl.Datetime) and time.time_zone:
            zoned = nw.col("time").dt.replace_time_zone("UTC").dt.convert_time_zone(time.time_zone)
            frame = frame.with_columns(zoned)
        assert self._index is not None
        return frame.to_native().set_axis(self._index.take(verdicts["row"].to_numpy()))


def _name(name: object) -> str:
    """A pandas name may be a number, or have several levels."""
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _as_polars(name: str, column: nw.Series[Any]) -> pl.Series:
    """As text if polars has no such type, words mix with numbers, or pandas lacks pyarrow."""
    failures = ImportError, TypeError, ValueError, ArithmeticError, NotImplementedError
    with contextlib.suppress(*failures, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        if not isinstance((converted := column.to_polars()).dtype, pl.BaseExtension):
            return converted.rename(name)
    cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return pl.Series(name, [None if gap else str(cell) for cell, gap in cells], pl.String)
