"""The [source] table: where records come from, and how their columns are read."""

import csv
import zoneinfo
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from streamcov.config.durations import is_duration, ping_of, seconds_in
from streamcov.engine.validation import SECRET
from streamcov.errors import require_positive


class SourceSettings(Struct, frozen=True):
    reads_exports: ClassVar[bool] = True  # units, and columns with spaces between them

    source: Annotated[
        str | None,
        Meta(
            description="A CSV, TSV, JSON Lines, Parquet or xlsx file, - for standard input, "
            "prometheus://HOST:PORT, dataset:sp500 or dataset:water-flow. The run command also "
            "takes kafka://HOST:PORT/TOPIC, pull+tcp://HOST:PORT, sub+tcp://HOST:PORT, "
            "mqtt://HOST/TOPIC and wss://HOST/PATH."
        ),
    ] = None
    time: Annotated[
        str | None,
        Meta(
            description="The column that holds each record's time. It may be several, as Date,Time."
        ),
    ] = None
    key: Annotated[
        str | None,
        Meta(
            description="Each value of this column gets its own monitor. It may be several "
            "columns, as pump,sensor."
        ),
    ] = None
    rate: Annotated[float | None, Meta(description="Replay a file at this many rows a second.")] = (
        None
    )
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
        Meta(
            description="A message, or in TOML a list of them, to send to a WebSocket on "
            "connecting. ${NAME} is an environment variable.",
            extra=SECRET,
        ),
    ] = None
    headers: Annotated[
        dict[str, str] | None,
        Meta(
            description="HTTP headers for Prometheus or a WebSocket, as Name=value. ${NAME} is an "
            "environment variable.",
            extra=SECRET,
        ),
    ] = None
    silent_after: Annotated[
        float | None,
        Meta(
            description="Report a stream that sends nothing for so many seconds, or as 2m. Outside "
            "a run it needs paging."
        ),
    ] = None
    timezone: Annotated[
        str,
        Meta(
            description="The time zone in which days start and times with no offset are read, as "
            "Asia/Tokyo."
        ),
    ] = "UTC"
    columns: Annotated[
        tuple[str, ...],
        Meta(
            description="Column names for a file with no header, or for JSON records that are "
            "arrays. They replace any header, and further fields are ignored."
        ),
    ] = ()
    missing: Annotated[
        tuple[float | str, ...], Meta(description="Values that mean no reading, as 85,-127.")
    ] = ()
    exclude: Annotated[
        tuple[str, ...], Meta(description="Columns to leave out of the default targets.")
    ] = ()
    client_id: Annotated[
        str | None,
        Meta(
            description="The name to give an MQTT broker. Default: one made from the store and "
            "the topic. ${NAME} is an environment variable."
        ),
    ] = None
    ca_file: Annotated[
        str | None,
        Meta(description="PEM certificates to trust under TLS. Default: the system's."),
    ] = None
    client_cert: Annotated[
        str | None, Meta(description="A PEM certificate to present under TLS.")
    ] = None
    client_key: Annotated[
        str | None,
        Meta(
            description="The private key of client_cert, with no passphrase, if that file does "
            "not hold it."
        ),
    ] = None
    pivot: Annotated[
        str | None,
        Meta(description="Turn long data into wide: each label in this column becomes a column."),
    ] = None
    values: Annotated[
        str | None, Meta(description="The column whose numbers fill the columns that pivot makes.")
    ] = None
    labels: Annotated[
        str | None,
        Meta(
            description="A column that marks the real faults, to score a backtest's incidents "
            "against."
        ),
    ] = None
    late: Annotated[
        Literal["judge", "skip", "sort"],
        Meta(
            description="What to do with a record that is older than its stream's last: judge it, "
            "skip it, or sort the whole file first."
        ),
    ] = "judge"
    ping: Annotated[
        str | None,
        Meta(
            description="A message to send to a WebSocket every 20 s, or as often as it says, as "
            "in 'ping every 10s'.",
            extra=SECRET,
        ),
    ] = None
    query: Annotated[
        str | None,
        Meta(
            description="The PromQL for Prometheus. Each series is a stream, and every is the step."
        ),
    ] = None
    kafka: Annotated[
        dict[str, str | int | float | bool] | None,
        Meta(
            description="librdkafka's properties, as group.id=monitor. ${NAME} is an environment "
            "variable.",
            extra=SECRET,
        ),
    ] = None
    history: Annotated[
        str | None,
        Meta(
            description="A file, or for Prometheus a duration such as 14d, to learn quietly before "
            "the source starts. A backtest of Prometheus judges that span."
        ),
    ] = None
    follow: Annotated[
        bool, Meta(description="Wait at the end of a file for more, as tail -F does.")
    ] = False

    def __post_init__(self) -> None:
        if (self.pivot is None) != (self.values is None):
            raise ValueError("pivot and values go together: the columns of labels and of numbers")
        ping_of(self.ping or "")
        require_positive("rate", self.rate, "rows a second")
        require_positive("silent_after", self.silent_after, "seconds")
        try:
            self.timezone == "UTC" or zoneinfo.ZoneInfo(self.timezone)
        except (ValueError, KeyError, OSError):
            raise ValueError(
                f"timezone must be an IANA name, such as Europe/Rome; got {self.timezone!r}"
            ) from None

    @property
    def history_seconds(self) -> float | None:
        """The length of `history` in seconds, if that is a duration and not a file."""
        history = self.history
        return seconds_in("history", history) if history and is_duration(history) else None

    @property
    def label_columns(self) -> list[str]:
        """The names of the key, the time and the pivot, and of the columns that make them."""
        given = (label for label in (self.key, self.time, self.pivot) if label is not None)
        return [name for label in given for name in (label, *parts_of(label))]


class Format1Source(SourceSettings, frozen=True):
    """A file that a store of format 1 began. Reading more in it would change its past rows."""

    reads_exports: ClassVar[bool] = False


def parts_of(label: str) -> list[str]:
    """Split a key or a time into the columns that it names. A name with a comma is in quotes."""
    try:
        parts = [part.strip() for part in next(csv.reader([label], skipinitialspace=True))]
    except csv.Error:
        return [label]
    return parts if len(parts) > 1 and all(parts) else [label]
