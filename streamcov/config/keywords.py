"""The settings as typed keywords. Do not edit: change a setting, and then run `make docs`."""

# ruff: noqa: E501
# fmt: off
from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict


class PipelineKeywords(TypedDict, total=False):
    preset: Literal["markets", "sensors", "process", "metrics", "wear"] | None
    overrides: Sequence[Mapping[str, object]] | None
    time: Sequence[str] | str | None
    key: Sequence[str] | str | None
    on_bad_record: Literal["skip", "fail"]
    decimal: Literal[".", ","] | None
    day_first: bool | None
    fields: Mapping[str, str] | None
    silent_after: float | None
    timezone: str
    missing: float | str | Sequence[float | str]
    exclude: str | Sequence[str]
    pivot: str | None
    values: str | None
    labels: str | None
    late: Literal["judge", "skip", "sort"]
    targets: str | Sequence[str]
    features: str | Sequence[str]
    transform: Literal["none", "diff", "returns", "log_returns", "counter", "rate"]
    projection: Sequence[Sequence[float]]
    lags: str | int
    season: int | str
    own_lags: bool
    scale: Literal["none", "auto"] | float | Sequence[float] | Mapping[str, float]
    volatility: bool
    max_gap: str | None
    separately: bool
    every: str | None
    aggregate: Literal["mean", "last", "sum", "min", "max", "count", "time_mean"]
    averages: Sequence[int]
    when: str | None
    pause: str | Sequence[str]
    angles: str | Sequence[str]
    window: str | int
    alpha: float
    rule: Literal["qbar", "qtilde", "joint", "conformal"]
    intercept: bool
    levels: Sequence[float] | None
    min_window: str | int | None
    ridge: float
    adapt: float
    frozen: bool
    early: bool
    confidence: float | None
    members: int | None
    quantiles: Sequence[float]
    delay: str | int
    reject_above: float | None
    relearn_after: str | int | None
    open_after: str
    close_after: str | int
    hold: bool
    coefficients: bool
    max_streams: int
    max_memory_mb: float
    threads: int | None
    checks: Sequence[Literal["cost", "surprise", "value", "spike", "level", "season", "noise", "stuck", "missing", "coefficient"]]
    margin: float | Mapping[str, float] | None
    direction: Literal["both", "up", "down"] | Mapping[str, Literal["both", "up", "down"]]
    min_change: float | str | Mapping[str, float | str]
    budget: str | None
    min_severity: float | None
    critical: float | None
    page_after: str | None
    group_wait: str | None
    link: str | None


class BacktestKeywords(PipelineKeywords, total=False):
    sheet: str | None
    columns: Sequence[str]
    query: str | None
    history: str | None
    headers: Mapping[str, str] | None
    max_message_mb: float
    ca_file: str | None
    client_cert: str | None
    client_key: str | None
