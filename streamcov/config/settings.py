"""All the tables of settings together. The TOML keys and the flags are made from them."""

from collections.abc import Callable, Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any, Self

from msgspec import Struct, field
from msgspec.structs import fields, replace

from streamcov.config.alerts import AlertSettings, IncidentSettings
from streamcov.config.durations import as_numbers
from streamcov.config.model import ModelSettings
from streamcov.config.paging import PagingSettings
from streamcov.config.query import with_query_defaults
from streamcov.config.run import LimitSettings, PublishSettings, SecuritySettings, StoreSettings
from streamcov.config.source import SourceSettings, parts_of
from streamcov.engine.settings import NO_ONE_FIT, CommitteeSettings
from streamcov.engine.validation import checked
from streamcov.errors import UsageError, hint

LABELS = ("key", "time")
# These take one item in place of a list of one.
MAY_BE_ONE = ("targets", "features", "exclude", "missing", "notify", "pause", "angles")
_NOT_JOINT = {
    "own_lags": "which judges all columns together",
    "volatility": "which has no weight for each target",
    "projection": "which would have no column to blame for a sum",
}


class Preset(Struct, frozen=True):
    """How settings were made from a preset, so that they can be made from other values of it."""

    name: str
    values: dict[str, Any]  # the preset's
    given: dict[str, Any]  # the user's, which override them


class Settings(Struct, frozen=True):
    source: SourceSettings
    model: ModelSettings
    monitor: CommitteeSettings
    incidents: IncidentSettings
    publish: PublishSettings
    store: StoreSettings
    security: SecuritySettings
    limits: LimitSettings
    alerts: AlertSettings = field(default_factory=AlertSettings)
    preset: Preset | None = None
    paging: PagingSettings = field(default_factory=PagingSettings)  # pickles keep this order
    overrides: tuple["Override", ...] = ()

    def __post_init__(self) -> None:
        require_one_role(self.columns())
        if self.source.pivot is not None:
            require_one_role(self._watched())
        model, monitor, checks = self.model, self.monitor, self.alerts.checks
        if not (monitor.intercept or model.features or model.lagged or monitor.is_joint):
            raise ValueError("with no intercept there is nothing to fit; add features or lags")
        for name in ("own_lags", "volatility"):
            if getattr(model, name) and monitor.ridge:
                raise ValueError(f"ridge is not defined with {name}; use one or the other")
        for name, why in _NOT_JOINT.items():
            if getattr(model, name) and monitor.is_joint:
                raise ValueError(f"{name} has no meaning under rule joint, {why}; leave it out")
        if model.separately and self.source.pivot is not None:
            raise ValueError(f"separately does not go with pivot; {self.way_to_separate}")
        has_span = model.every or (self.is_resampled and model.aggregate != "time_mean")
        if model.aggregate != "mean" and not has_span:
            raise ValueError("aggregate needs every, the span of time, such as 1m")
        if self.uses_coefficients and (monitor.is_joint or monitor.is_committee):
            raise ValueError(NO_ONE_FIT)
        if "coefficient" in checks and (model.projection or not model.features):
            raise ValueError("the check coefficient needs features, with no projection")
        if model.separately and not isinstance(model.scale, str):
            raise ValueError("separately gives each target its own threshold; leave scale out")
        if "season" in checks and not model.season:
            raise ValueError("the check season needs a season; set one, such as 1d")
        if self.incidents.hold:
            self._require_rare_incidents()

    def _require_rare_incidents(self) -> None:
        """Refuse settings that `hold` breaks: with no alert learnt, a threshold falls for ever."""
        alerts = self.alerts
        if self.monitor.is_committee:
            raise ValueError(
                "hold chooses rows by their values, which would void a committee's confidence; "
                "leave it out, or confidence and members"
            )
        if "cost" in alerts.checks and self.incidents.quorum[0] == 1:
            raise ValueError(
                "with hold, one cost alert must not open an incident, or the threshold would fall "
                "without end; set open_after, such as 2/5"
            )
        if not all(map(alerts.margin_of, alerts.band_checks)):
            raise ValueError(
                "with hold, a band with no margin would shrink without end; set margin"
            )

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Build settings from values by name, whatever their tables."""
        tables: dict[str, dict[str, Any]] = {table: {} for table in TABLES}
        try:
            for name, value in with_query_defaults(as_numbers(values, values.get("every"))).items():
                tables[table_of(name)][name] = _in_one_form(name, value)
            return cls(**{table: checked(TABLES[table], tables[table]) for table in TABLES})
        except ValueError as error:
            raise UsageError(error) from None

    @property
    def is_separate(self) -> bool:
        """Whether each target has a fit of its own. One that can drop out needs that too."""
        can_drop_out = self.alerts.finds_outages and not self.monitor.is_joint
        return self.model.is_separate or self.monitor.has_knots or can_drop_out

    @property
    def uses_coefficients(self) -> bool:
        return self.publish.coefficients or "coefficient" in self.alerts.checks

    @property
    def is_screened(self) -> bool:
        """Whether wild values are kept from being learnt. The paper's plain rule learns all."""
        monitor = self.monitor
        return bool(self.preset or monitor.reject_above or (monitor.is_joint and monitor.frozen))

    @property
    def follows_wear(self) -> bool:
        """Whether time means are compared with a fixed healthy time, as in the preset `wear`."""
        return self.monitor.frozen and self.model.aggregate == "time_mean"

    @property
    def has_one_stream(self) -> bool:
        return self.source.key is None and not self.model.separately

    @property
    def is_resampled(self) -> bool:
        """Whether a row is made of several records. Under `query`, `every` is the server's step."""
        source = self.source
        return source.query is None and (self.model.every is not None or source.pivot is not None)

    @property
    def routes(self) -> list[Self]:
        """The settings of each override's streams, and last those of all other streams."""
        plain, targets = replace(self, overrides=()), self.model.targets
        return [
            *(
                replace(
                    plain,
                    source=replace(self.source, silent_after=own.source.silent_after),
                    model=replace(own.model, targets=targets),
                    monitor=own.monitor,
                    alerts=own.alerts,
                    incidents=own.incidents,
                    preset=own.preset,
                )
                for own in (override.settings for override in self.overrides)
            ),
            plain,
        ]

    def route_of(self, stream: str) -> int:
        """Return a stream's place in `routes`, which is that of the first glob that matches it."""
        found = (at for at, each in enumerate(self.overrides) if fnmatchcase(stream, each.streams))
        return next(found, len(self.overrides))

    def of_stream(self, stream: str) -> Self:
        return self.routes[self.route_of(stream)] if self.overrides else self

    def mapped(self, change: Callable[["Settings"], "Settings"]) -> "Settings":
        """Return the settings with one change made to each of their routes."""
        if not self.overrides:
            return change(self)
        *own, rest = map(change, self.routes)
        globs = (override.streams for override in self.overrides)
        return replace(rest, overrides=tuple(map(Override, globs, own)))

    @property
    def clock_settings(self) -> list[str]:
        """The names of the settings that are set and need each record's time."""
        own = {"pivot": self.source.pivot is not None, "late": self.source.late != "judge"}
        return self.model.clock_settings + [name for name, is_set in own.items() if is_set]

    @property
    def way_to_separate(self) -> str:
        """The advice on how to give each target a stream of its own."""
        source = self.source
        if source.pivot is None:
            return "set separately"
        key = source.pivot if source.key is None else f"{source.key},{source.pivot}"
        return (
            f"for a stream of each label, set key to {key} and targets to {source.values}, "
            "with no pivot or values"
        )

    def with_default_time(self, column: str | None) -> Self:
        """Return the settings with a source's own time column, unless a setting overrides it."""
        if self.source.time is not None or any(name == column for _, name in self.columns()):
            return self
        return replace(self, source=replace(self.source, time=column))

    def columns_among(self, names: Collection[str]) -> list[tuple[str, str]]:
        """Return `columns`, with a key or a time split into parts unless `names` has it whole."""
        whole = {name.casefold() for name in names}
        return [
            (role, part)
            for role, column in self.columns()
            for part in (
                parts_of(column) if role in LABELS and column.casefold() not in whole else [column]
            )
        ]

    def columns(self) -> list[tuple[str, str]]:
        """Return a (setting, column) pair for each column that a setting names."""
        roles = "time", "key", "pivot", "values", "labels"
        own = [
            (role, column) for role in roles if (column := getattr(self.source, role)) is not None
        ]
        return own + self._watched() if self.source.pivot is None else own

    def tested_columns(self) -> list[tuple[str, str]]:
        """Return a (setting, column) pair for `when`, whose column may have another role too."""
        condition = self.model.condition
        return [("when", condition.column)] if condition and self.source.pivot is None else []

    @property
    def not_by_default(self) -> tuple[str, ...]:
        """The columns that are no default targets, though they have no role that forbids it."""
        condition = self.model.condition
        flag = [condition.column] if condition and not condition.operator else []
        return (*self.source.exclude, *flag)

    def _watched(self) -> list[tuple[str, str]]:
        return [
            (role, name) for role in ("targets", "features") for name in getattr(self.model, role)
        ]


class Override(Struct, frozen=True):
    """The settings of the streams that a glob matches. Read them through `Settings.routes`."""

    streams: str
    settings: Settings


TABLES: dict[str, Any] = {table.name: table.type for table in fields(Settings)}
del TABLES["preset"], TABLES["overrides"]


def _in_one_form(name: str, value: Any) -> Any:
    """Join a key's or a time's list of columns, and wrap a lone item where a list is due."""
    if name in LABELS and isinstance(value, list | tuple) and {*map(type, value)} == {str}:
        quoted = ('"{}"'.format(v.replace('"', '""')) if "," in v else v for v in value)
        return value[0] if len(value) == 1 else ",".join(quoted)
    if name in ("missing", "quantiles") and isinstance(value, int | float):
        return [value]
    return [value] if isinstance(value, str) and name in MAY_BE_ONE else value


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
