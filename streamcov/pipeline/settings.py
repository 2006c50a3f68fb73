"""Every setting, declared once. The TOML keys and the flags are made from these tables."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from msgspec import Meta, Struct
from msgspec.structs import fields

from streamcov.engine.settings import MonitorSettings, checked
from streamcov.pipeline.errors import UsageError, hint


class SourceSettings(Struct, frozen=True):
    source: Annotated[
        str | None,
        Meta(
            description="A CSV or JSON Lines file, - for standard input, dataset:sp500, "
            "dataset:water-flow, pull+tcp://HOST:PORT or sub+tcp://HOST:PORT."
        ),
    ] = None
    time: Annotated[str | None, Meta(description="The column that labels each row in time.")] = None
    key: Annotated[
        str | None, Meta(description="Each value of this column gets its own monitor.")
    ] = None
    rate: Annotated[float | None, Meta(description="Replay pace, in rows a second.")] = None
    on_bad_record: Annotated[
        Literal["skip", "fail"], Meta(description="Skip and report a bad record, or stop at it.")
    ] = "skip"

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate < math.inf:
            raise ValueError(f"rate must be a positive number of rows a second; got {self.rate}")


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
    lags: Annotated[
        int, Meta(description="Add this many past values of the targets as features.")
    ] = 0

    def __post_init__(self) -> None:
        if self.lags < 0:
            raise ValueError(f"lags must be zero or more; got {self.lags}")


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

    def __post_init__(self) -> None:
        if self.wait_for_subscribers < 0:
            raise ValueError(
                f"wait_for_subscribers must be zero or more; got {self.wait_for_subscribers}"
            )
        if self.frequency_every < 1:
            raise ValueError(f"frequency_every must be at least 1; got {self.frequency_every}")


class Settings(Struct, frozen=True):
    source: SourceSettings
    model: ModelSettings
    monitor: MonitorSettings
    publish: PublishSettings

    def __post_init__(self) -> None:
        roles: dict[str, str] = {}
        for role, column in self.columns():
            if column in roles:
                raise ValueError(
                    f"column {column!r} is named in {roles[column]} and again in {role}; "
                    "give it one role"
                )
            roles[column] = role
        if not (self.monitor.intercept or self.model.features or self.model.lags):
            raise ValueError("with no intercept there is nothing to fit; add features or lags")

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Settings from values by name, whatever their tables."""
        tables: dict[str, dict[str, Any]] = {table: {} for table in TABLES}
        for name, value in values.items():
            tables[table_of(name)][name] = value
        try:
            return cls(**{table: checked(TABLES[table], tables[table]) for table in TABLES})
        except ValueError as error:
            raise UsageError(str(error)) from None

    def columns(self) -> list[tuple[str, str]]:
        """Each column that a setting names, after the name of that setting."""
        labels = ("time", self.source.time), ("key", self.source.key)
        return [
            *((role, column) for role, column in labels if column is not None),
            *(("targets", column) for column in self.model.targets),
            *(("features", column) for column in self.model.features),
        ]


TABLES: dict[str, Any] = {table.name: table.type for table in fields(Settings)}


def table_of(name: str) -> str:
    homes = {key: table for table, kind in TABLES.items() for key in kind.__struct_fields__}
    if name not in homes:
        raise UsageError(f"there is no setting {name!r}; {hint(name, homes)}")
    return homes[name]
