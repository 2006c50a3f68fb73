"""A user's pandas, polars or Arrow frame as a polars one, and the verdicts as their kind again."""

import contextlib
from typing import Any, cast

import narwhals as nw
import polars as pl

from streamcov.config.settings import Settings
from streamcov.config.source import parts_of
from streamcov.errors import UsageError
from streamcov.records.batch import spelling
from streamcov.sources.files.header import INDEX
from streamcov.sources.files.tables import any_time_zone


class UserFrame:
    def __init__(self, data: Any, wanted: str = "data must be a path, or") -> None:
        frame = nw.from_native(data, allow_series=True, pass_through=True)
        if frame is data and hasattr(data, "__arrow_c_stream__"):
            frame = nw.from_arrow(data, backend="pyarrow")
        if isinstance(frame, nw.Series):
            frame = frame.rename(str(frame.name or "value")).to_frame()
        elif isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, nw.DataFrame):
            kind = type(data).__name__
            raise UsageError(f"{wanted} a pandas, polars or Arrow frame; got {kind}")
        self._frame: nw.DataFrame[Any] = frame
        self._index, self._time = nw.maybe_get_index(frame), cast(pl.DataType, pl.Null())

    def dated_index(self) -> str | None:
        """Return the name under which a pandas index of dates can serve as the time column."""
        index = self._index
        if index is None or index.inferred_type not in ("datetime64", "datetime", "date", "period"):
            return None
        return None if (name := str(index.name or INDEX)) in self._frame.columns else name

    @any_time_zone()
    def table(self, settings: Settings) -> pl.DataFrame:
        """Return the columns in polars, with any level of a pandas index that a setting names."""
        columns = [_as_polars(_name(column.name), column) for column in self._frame.iter_columns()]
        wanted = [part for _, name in settings.columns() for part in (name, *parts_of(name))]
        if self._index is not None:
            for level, name in enumerate(str(name or INDEX) for name in self._index.names):
                if spelling(name, wanted) and name not in self._frame.columns:
                    values = self._index.get_level_values(level).to_series()
                    columns.append(_as_polars(name, nw.from_native(values, series_only=True)))
        table = pl.DataFrame(columns)
        if time := spelling(settings.source.time or "", table.columns):
            self._time = table.schema[time]
        return table

    def like(self, table: pl.DataFrame) -> Any:
        """Convert a table to the user's kind of frame, and text times to that frame's time type."""
        if isinstance(self._time, pl.Datetime | pl.Date):
            texts = (c for c in ("time", "end_time") if table.schema.get(c) == pl.String)
            table = table.with_columns(_typed(table[column], self._time) for column in texts)
        kind = self._frame.implementation
        if kind.is_polars():
            return table
        if kind.is_pyarrow():
            return table.to_arrow()
        # Through NumPy, so that pandas without pyarrow will do.
        frame = nw.from_dict({column.name: column.to_numpy() for column in table}, backend=kind)
        for name, dtype in table.schema.items():
            if isinstance(dtype, pl.Datetime) and (zone := dtype.time_zone):
                zoned = nw.col(name).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
                frame = frame.with_columns(zoned)
        return frame.to_native()

    def like_verdicts(self, verdicts: pl.DataFrame, settings: Settings, first_row: int = 0) -> Any:
        """Convert verdicts as `like` does. Keep a pandas index, or for spans use their times."""
        frame = self.like(verdicts)
        if self._index is None:
            return frame
        if settings.is_resampled and settings.source.time == self.dated_index():
            return frame.set_index(frame["time"].rename(self._index.name))
        places = verdicts["row"].to_numpy() - first_row  # a span may be from an earlier frame
        return frame.set_axis(self._index.take(places)) if places.min(initial=0) >= 0 else frame


def _typed(texts: pl.Series, kind: pl.DataType) -> pl.Series:
    """Parse ISO times as `kind`. If that has no time zone, drop the offset and keep the clock."""
    if zone := getattr(kind, "time_zone", None):
        parsed = texts.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%:z", time_unit="us", strict=False)
        return parsed if zone[0] in "+-" else parsed.dt.convert_time_zone(zone)
    clock = texts.str.replace(r"[-+]\d\d:\d\d$", "").str.replace(r"^.{10}$", "${0}T00:00:00")
    return clock.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us", strict=False).cast(kind)


def _name(name: object) -> str:
    """Return a column's name as text. In pandas it may be a number, or have several levels."""
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _as_polars(name: str, column: nw.Series[Any]) -> pl.Series:
    """Convert a column to polars, as text if its type is unknown, mixed or needs pyarrow."""
    failures = ImportError, TypeError, ValueError, ArithmeticError, NotImplementedError
    with contextlib.suppress(*failures, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        if not isinstance((converted := column.to_polars()).dtype, pl.BaseExtension):
            return converted.rename(name)
    cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return pl.Series(name, [None if gap else str(cell) for cell, gap in cells], pl.String)
