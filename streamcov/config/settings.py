"""Every setting, declared once. The TOML keys and the flags are made from these tables."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from msgspec import Meta, Struct
from msgspec.structs import fields, replace

from streamcov.engine.settings import CommitteeSettings, checked
from streamcov.errors import UsageError, hint

MB = 1_000_000
MAX_LAG = 1_000_000
Scale = Literal["none", "auto"] | float | tuple[float, ...] | dict[str, float]


class SourceSettings(Struct, frozen=True):
    source: Annotated[
        str | None,
        Meta(
            description="A CSV, TSV, JSON Lines, Parquet or xlsx file, - for standard input, "
            "dataset:sp500 or dataset:water-flow. The run command also takes pull+tcp://HOST:PORT, "
            "sub+tcp://HOST:PORT, mqtt://HOST/TOPIC and wss://HOST/PATH."
        ),
    ] = None
    time: Annotated[str | None, Meta(description="The column that labels each row in time.")] = None
    key: Annotated[
        str | None, Meta(description="Each value of this column is a stream, with its own monitor.")
    ] = None
    rate: Annotated[float | None, Meta(description="Replay pace, in rows a second.")] = None
    on_bad_record: Annotated[
        Literal["skip", "fail"], Meta(description="Skip and report a bad record, or stop at it.")
    ] = "skip"
    decimal: Annotated[
        Literal[".", ","] | None,
        Meta(description="The decimal mark, for a file whose numbers do not show it."),
    ] = None
    day_first: Annotated[
        bool | None,
        Meta(description="Whether 01/02 is in February, for a file whose dates do not show it."),
    ] = None
    sheet: Annotated[
        str | None, Meta(description="The sheet of a workbook. Default: the longest.")
    ] = None
    fields: Annotated[
        dict[str, str] | None,
        Meta(description="Columns to pick out of nested JSON, as price=data.p or price=data.*.p."),
    ] = None
    subscribe: Annotated[
        str | tuple[str, ...] | None,
        Meta(description="What to send to a WebSocket on connecting. ${NAME} is a variable."),
    ] = None
    headers: Annotated[
        dict[str, str] | None,
        Meta(description="A WebSocket's HTTP headers, as Name=value. ${NAME} is a variable."),
    ] = None
    silent_after: Annotated[
        float | None, Meta(description="Report a stream that sends nothing for so many seconds.")
    ] = None

    def __post_init__(self) -> None:
        _require_positive("rate", self.rate, "rows a second")
        _require_positive("silent_after", self.silent_after, "seconds")


class ModelSettings(Struct, frozen=True):
    targets: Annotated[
        tuple[str, ...],
        Meta(description="Columns to watch. Default: the numeric ones with no other role."),
    ] = ()
    features: Annotated[tuple[str, ...], Meta(description="Columns that predict them.")] = ()
    transform: Annotated[
        Literal["none", "diff", "returns", "log_returns"],
        Meta(description="Applied to targets and features."),
    ] = "none"
    projection: Annotated[
        tuple[tuple[float, ...], ...],
        Meta(description="Replaces the features by weighted sums of them, as '0.7,0.7;0.7,-0.7'."),
    ] = ()
    lags: Annotated[
        int, Meta(description="Add this many past values of the targets as features.")
    ] = 0
    season: Annotated[
        int,
        Meta(description="Also add the targets' values from this many rows ago, such as a day."),
    ] = 0
    own_lags: Annotated[
        bool, Meta(description="Predict each target from its own past, not from the others' too.")
    ] = False
    scale: Annotated[
        Scale,
        Meta(description="Divides each target: auto, or a number for each, as 1,20 or a=1,b=20."),
    ] = "none"

    def __post_init__(self) -> None:
        for name, rows in (("lags", self.lags), ("season", self.season)):
            if not 0 <= rows <= MAX_LAG:
                raise ValueError(f"{name} must be from 0 to {MAX_LAG:,}; got {rows}")
        for weights in self.projection:
            if not 0 < len(weights) == len(self.features) or not all(map(math.isfinite, weights)):
                raise ValueError(
                    "each row of projection needs one finite weight for each feature, and "
                    f"features names {len(self.features)}; got {list(weights)}"
                )
        scale = [self.scale] if isinstance(self.scale, float) else self.scale
        numbers = scale.values() if isinstance(scale, dict) else scale
        if not isinstance(numbers, str) and not all(0 < number < math.inf for number in numbers):
            raise ValueError(f"scale must be positive and finite; got {self.scale}")

    @property
    def offsets(self) -> list[int]:
        """How many rows back each lagged value is."""
        return [*range(1, self.lags + 1), *[self.season] * (self.season > self.lags)]

    @property
    def reach(self) -> int:
        return max(self.lags, self.season)

    @property
    def keeps_gaps(self) -> bool:
        """Whether a bad record keeps its place. Closing up would put a season out of step."""
        return self.season > 0

    @property
    def is_separate(self) -> bool:
        """Whether the targets differ in their features."""
        return self.own_lags and self.reach > 0

    @property
    def shared(self) -> int:
        """The columns of X that come before the lagged ones."""
        return len(self.projection or self.features)

    def width(self, targets: int) -> int:
        """The features that predict one target."""
        return self.shared + len(self.offsets) * (1 if self.own_lags else targets)


class IncidentSettings(Struct, frozen=True):
    open_after: Annotated[
        str, Meta(description="7/10 opens an incident at 7 alerts among the last 10 verdicts.")
    ] = "1/1"
    close_after: Annotated[
        int, Meta(description="Close it after this many covered arrivals in a row.")
    ] = 10

    def __post_init__(self) -> None:
        alerts, verdicts = self.quorum
        if not 1 <= alerts <= verdicts:
            raise ValueError(
                "open_after must be alerts/verdicts, such as 7/10, with at least one alert and no "
                f"more alerts than verdicts; got {self.open_after!r}"
            )
        if self.close_after < 1:
            raise ValueError(f"close_after must be at least 1; got {self.close_after}")

    @property
    def quorum(self) -> tuple[int, int]:
        match = re.fullmatch(r" *(\d{1,9}) */ *(\d{1,9}) *", self.open_after)
        return (int(match[1]), int(match[2])) if match else (0, 0)


class PublishSettings(Struct, frozen=True):
    publish: Annotated[str, Meta(description="The ZeroMQ endpoint to bind.")] = (
        "tcp://127.0.0.1:5556"
    )
    wait_for_subscribers: Annotated[
        int, Meta(description="Start only once this many subscribers are listening.")
    ] = 0
    frequency_every: Annotated[
        int, Meta(description="Publish a stream's frequencies after this many verdicts.")
    ] = 100
    verdicts: Annotated[bool, Meta(description="Publish a message for every arrival.")] = False
    replay: Annotated[
        str | None,
        Meta(description="Where stored events are served. Default: a free port beside publish."),
    ] = None
    metrics: Annotated[
        str | int | None, Meta(description="Serve Prometheus metrics at this PORT or HOST:PORT.")
    ] = None

    def __post_init__(self) -> None:
        if self.wait_for_subscribers < 0:
            raise ValueError(
                f"wait_for_subscribers must be zero or more; got {self.wait_for_subscribers}"
            )
        if self.frequency_every < 1:
            raise ValueError(f"frequency_every must be at least 1; got {self.frequency_every}")


class StoreSettings(Struct, frozen=True):
    store: Annotated[
        str | None, Meta(description="An SQLite file for the state and events, to resume from.")
    ] = None
    retention_mb: Annotated[
        float, Meta(description="The most megabytes of events that the store keeps.")
    ] = 500.0

    def __post_init__(self) -> None:
        _require_positive("retention_mb", self.retention_mb, "megabytes")


class SecuritySettings(Struct, frozen=True):
    secret_key: Annotated[
        str | None, Meta(description="This side's .key_secret file, from streamcov keys.")
    ] = None
    allowed_keys: Annotated[
        tuple[str, ...], Meta(description="The .key files of who may connect, or their folders.")
    ] = ()
    server_key: Annotated[
        str | None, Meta(description="The .key file of the side that this one connects to.")
    ] = None

    def __post_init__(self) -> None:
        if (self.allowed_keys or self.server_key is not None) and self.secret_key is None:
            raise ValueError("allowed_keys and server_key need secret_key; run streamcov keys")


class LimitSettings(Struct, frozen=True):
    max_message_mb: Annotated[float, Meta(description="The largest message from a feed.")] = 16.0
    max_streams: Annotated[int, Meta(description="The most keys.")] = 100_000
    max_memory_mb: Annotated[
        float, Meta(description="The most megabytes that all the windows may take.")
    ] = 4000.0

    def __post_init__(self) -> None:
        _require_positive("max_message_mb", self.max_message_mb, "megabytes")
        _require_positive("max_streams", self.max_streams, "streams")
        _require_positive("max_memory_mb", self.max_memory_mb, "megabytes")


class Settings(Struct, frozen=True):
    source: SourceSettings
    model: ModelSettings
    monitor: CommitteeSettings
    incidents: IncidentSettings
    publish: PublishSettings
    store: StoreSettings
    security: SecuritySettings
    limits: LimitSettings

    def __post_init__(self) -> None:
        require_one_role(self.columns())
        if not (self.monitor.intercept or self.model.features or self.model.reach):
            raise ValueError("with no intercept there is nothing to fit; add features or lags")
        if self.model.own_lags and self.monitor.ridge:
            raise ValueError("ridge is not defined with own_lags; use one or the other")

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Settings from values by name, whatever their tables."""
        tables: dict[str, dict[str, Any]] = {table: {} for table in TABLES}
        for name, value in values.items():
            tables[table_of(name)][name] = value
        try:
            return cls(**{table: checked(TABLES[table], tables[table]) for table in TABLES})
        except ValueError as error:
            may_hold_secret = str(error).startswith(("subscribe ", "headers "))
            raise UsageError(str(error).split("; got")[0] if may_hold_secret else error) from None

    @property
    def rows_for_a_verdict(self) -> int:
        """A stream's first verdict is of its good record with this number, from 1."""
        return self.model.reach + (self.model.transform != "none") + self.monitor.warm_up + 1

    def with_default_time(self, column: str | None) -> Self:
        """For a source that brings its own time column, which any setting overrides."""
        if self.source.time is not None or any(name == column for _, name in self.columns()):
            return self
        return replace(self, source=replace(self.source, time=column))

    def columns(self) -> list[tuple[str, str]]:
        """Each column that a setting names, after the name of that setting."""
        labels = ("time", self.source.time), ("key", self.source.key)
        return [
            *((role, column) for role, column in labels if column is not None),
            *(("targets", column) for column in self.model.targets),
            *(("features", column) for column in self.model.features),
        ]


TABLES: dict[str, Any] = {table.name: table.type for table in fields(Settings)}


def _require_positive(name: str, value: float | None, unit: str) -> None:
    if value is not None and not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive number of {unit}; got {value}")


def require_one_role(columns: Iterable[tuple[str, str]]) -> None:
    roles: dict[str, str] = {}
    for role, column in columns:
        if column in roles:
            raise UsageError(
                f"column {column!r} is named in {roles[column]} and again in {role}; "
                "give it one role"
            )
        roles[column] = role


def table_of(name: str) -> str:
    homes = {key: table for table, kind in TABLES.items() for key in kind.__struct_fields__}
    if name not in homes:
        raise UsageError(f"there is no setting {name!r}; {hint(name, homes)}")
    return homes[name]
