"""A user's DataFrame as the records that executors judge. Spark does all of this itself.

Their columns are:
    stream: The stream's name, by which they are shared out.
    key: The key as text, from which the pipeline tells that it is missing or too long.
    place: The time in seconds since 1970, or as the number that it is; null if it is neither.
    is_local: Whether that time had no offset, so that `place` is a wall clock's reading.
    time: The time in its own type. It orders the records whose place is the same.
    moment: A hash of the stream and the time.
    tie: A hash of the rest, which orders a moment's records for `ties` to shuffle.
    0, 1, …: The targets, the features and any column of `when`, as doubles or as text.
"""

import fnmatch
from collections.abc import Sequence
from typing import Any, cast

import polars as pl
from msgspec.structs import replace
from pyspark.sql import Column, DataFrame, functions, types

from streamcov.config.files import Config, load_settings
from streamcov.config.overrides import warn_of_unmatched
from streamcov.config.settings import Settings
from streamcov.config.source import parts_of
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.errors import UsageError, listed, quoted
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.batch import MAX_LABEL, MISSING, spelling
from streamcov.records.columns import require_columns
from streamcov.records.reader import Reader
from streamcov.records.table import Table

ORDER = ("stream", "place", "time", "tie")
_IN_FULL = (  # ISO 8601's other forms, as the one that Spark reads with a zone
    (r"^(\d{4})(\d\d)(\d\d)(?=T)", "$1-$2-$3"),
    (r"^\d{4}-\d\d-\d\d$", "$0T00"),
    (r"([T ]\d\d)(?=\d)", "$1:"),
    (r"(:\d\d)(?=\d)", "$1:"),
    (r"[T ]\d\d(?!:)", "$0:00"),
    (r"[T ]\d\d?:\d\d(?!:)", "$0:00"),
    (",", "."),
)
_BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001))))


def settings_for(frame: DataFrame, config: Config, given: dict[str, Any]) -> Settings:
    """Load and check the settings against the frame's schema, which supplies unnamed targets."""
    if not isinstance(frame, DataFrame):
        raise UsageError(
            f"frame must be a Spark DataFrame; got {type(frame).__name__}. "
            "streamcov.backtest takes files and other frames"
        )
    settings = load_settings(config, given)
    if settings.source.time is None:
        raise UsageError("Spark keeps rows in no order, so set time to the column that orders them")
    if settings.is_resampled:
        raise UsageError("every and pivot are not for Spark; use its own groupBy, window and pivot")
    if settings.paging.is_on:
        raise UsageError(
            "[paging] is not for Spark, whose streams share no clock; use a run for it"
        )
    if settings.source.late == "sort" and frame.isStreaming:
        raise UsageError("late sort needs the whole input, which a stream never has; use skip")
    row = {f.name: [0.5 if _is_number(f.dataType) else None] for f in frame.schema}
    sample, reader = Table(pl.DataFrame(row).cast({pl.Null: pl.String}), {}), Reader(settings)
    require_columns(settings, sample)
    if not reader.choose_columns([sample]):
        raise UsageError(
            f"there is no numeric column to watch among {listed(frame.columns)}; "
            "give the frame a schema, or name the targets"
        )
    BatchPipeline(reader).watch(reader.targets)  # refuses a model that cannot fit
    return replace(settings, model=replace(settings.model, targets=reader.watched))


def records_of(frame: DataFrame, settings: Settings) -> DataFrame:
    source, model = settings.source, settings.model
    # By position, since Spark reads a dot in a name as nesting, and takes p for P.
    numbered = frame.toDF(*(f"_{position}" for position in range(len(frame.columns))))

    def column(name: str) -> tuple[Column, types.DataType]:
        found = spelling(name, frame.columns) or name
        if frame.columns.count(found) > 1:
            raise UsageError(f"two columns are called {found!r}; drop or rename one")
        position = frame.columns.index(found)
        return numbered[position], frame.schema[position].dataType

    def parts(label: str) -> list[Column]:
        names = [label] if spelling(label, frame.columns) else parts_of(label)
        return [_label(*column(name)) for name in names]

    key = functions.lit(DEFAULT_STREAM) if source.key is None else _joined(parts(source.key), "/")
    values = [_value(name, *column(name)) for name in model.targets + model.features]
    values += [column(name)[0].cast("string") for _, name in settings.tested_columns()]
    if len(pieces := parts(source.time or "")) > 1:
        time, kind = _one_time(pieces), cast(types.DataType, types.StringType())
    else:
        time, kind = column(source.time or "")
    if model.separately:
        count = len(model.targets)
        as_text = any(isinstance(column(name)[1], types.StringType) for name in model.targets)
        numbered = _melted(numbered, model.targets, values[:count], as_text)
        key = numbered["name"] if source.key is None else _joined([key, numbered["name"]], "/")
        values = [numbered["value"], *values[count:]]
    time = _label(time, kind) if isinstance(kind, types.StringType) else time
    stream = functions.when(functions.length(key) <= MAX_LABEL, key).otherwise(DEFAULT_STREAM)
    records = numbered.select(
        stream.alias("stream"),
        key.alias("key"),
        _place(time, kind).alias("place"),
        _is_local(time, kind).alias("is_local"),
        time.alias("time"),
        functions.xxhash64(stream, time).alias("moment"),
        # The hash passes over a null, so without its mark (1, null) would tie with (null, 1).
        functions.xxhash64(key, *values, *(value.isNull() for value in values)).alias("tie"),
        *(value.alias(str(position)) for position, value in enumerate(values)),
    )
    if isinstance(kind, types.StringType) and not frame.isStreaming:
        _require_readable_times(records)
    if not frame.isStreaming:
        globs = (rf"\A{fnmatch.translate(override.streams)}" for override in settings.overrides)
        found = (not records.where(records["stream"].rlike(glob)).isEmpty() for glob in globs)
        warn_of_unmatched(settings, [place for place, is_found in enumerate(found) if is_found])
    return records


def _melted(
    frame: DataFrame, names: Sequence[str], values: list[Column], as_text: bool
) -> DataFrame:
    """Return a row for each value that is present, in the added columns `name` and `value`."""
    cells = (
        functions.struct(
            functions.lit(name).alias("name"),
            (value.cast("string") if as_text else value).alias("value"),
        )
        for name, value in zip(names, values, strict=True)
    )
    long = frame.select("*", functions.inline(functions.array(*cells)))
    text = functions.lower(functions.trim(long["value"].cast("string")))
    return long.where(~text.isin(*MISSING))


def _joined(parts: list[Column], separator: str) -> Column:
    """Join the parts with the separator. The result is null if any part is."""
    return functions.concat(*[c for part in parts for c in (functions.lit(separator), part)][1:])


def _one_time(parts: list[Column]) -> Column:
    if len(parts) > 2:
        raise UsageError("on Spark, time is one column, or a date and a time of day; join the rest")
    return functions.regexp_replace(_joined(parts, " "), r"^(\d{4})[./](\d\d)[./]", "$1-$2-")


def _is_number(kind: types.DataType) -> bool:
    return isinstance(kind, types.NumericType)


def _label(column: Column, kind: types.DataType) -> Column:
    text = column.cast("string")
    if isinstance(kind, types.FractionalType):
        return functions.nullif(text, functions.lit("NaN"))
    if isinstance(kind, types.IntegralType):
        return text
    return functions.nullif(functions.btrim(text, functions.lit(_BLANKS)), functions.lit(""))


def _value(name: str, column: Column, kind: types.DataType) -> Column:
    if isinstance(kind, types.StringType):
        return column
    if not _is_number(kind):
        raise UsageError(f"{name!r} is of type {kind.simpleString()}; cast it to a number")
    return column.cast("double")


def _place(time: Column, kind: types.DataType) -> Column:
    if isinstance(kind, types.DateType):
        return functions.unix_date(time) * functions.lit(86_400.0)
    if isinstance(kind, types.TimestampNTZType):  # as UTC, so no change of the clocks reorders it
        time = functions.concat(time.cast("string"), functions.lit("Z")).try_cast("timestamp")
    elif isinstance(kind, types.StringType):
        time = functions.coalesce(time.try_cast("double"), _instant(time).cast("double"))
    elif not isinstance(kind, types.NumericType | types.TimestampType):
        raise UsageError(
            f"time is of type {kind.simpleString()}; cast it to a timestamp, a date or a number"
        )
    return functions.nanvl(time.cast("double"), functions.lit(None))


def _is_local(time: Column, kind: types.DataType) -> Column:
    if not isinstance(kind, types.StringType):
        return functions.lit(isinstance(kind, types.DateType | types.TimestampNTZType))
    is_local = time.try_cast("double").isNull() & ~time.rlike(r"[T ]\d[\d:.,]* ?[-+A-Za-z]")
    return functions.coalesce(is_local, functions.lit(False))


def _instant(text: Column) -> Column:
    """Parse ISO 8601 text. With no time zone it is UTC, so that no clock change can reorder it."""
    mended = text
    for pattern, replacement in _IN_FULL:
        mended = functions.regexp_replace(mended, pattern, replacement)
    text = functions.when(text.rlike(r":\d\d:\d\d(?!,)"), text).otherwise(mended)
    forms = functions.concat(text, functions.lit("Z")), text
    return functions.coalesce(*(form.try_cast("timestamp") for form in forms))


def _require_readable_times(records: DataFrame) -> None:
    sample = records.select("place", "time").dropna(subset=["time"]).take(100)
    if sample and all(place is None for place, _ in sample):
        raise UsageError(
            f"a time such as {quoted(sample[0][1])} is neither a number nor ISO 8601; "
            "convert it with to_timestamp, which takes its format"
        )
