"""The tables that set up a run: [publish], [store], [security] and [limits]."""

import os
from typing import Annotated, Self

from msgspec import Meta, Struct

from streamcov.config.durations import seconds_in
from streamcov.engine.validation import SECRET
from streamcov.errors import UsageError, require_positive

MB = 1_000_000
Key = str | os.PathLike[str] | None


class PublishSettings(Struct, frozen=True):
    publish: Annotated[
        str, Meta(description="The ZeroMQ endpoint to publish on. A port of * picks a free one.")
    ] = "tcp://127.0.0.1:5556"
    wait_for_subscribers: Annotated[
        int, Meta(description="Start only once this many subscribers are listening.")
    ] = 0
    frequency_every: Annotated[
        int, Meta(description="Publish a stream's counts after this many verdicts.")
    ] = 100
    verdicts: Annotated[bool, Meta(description="Publish a message for every record.")] = False
    replay: Annotated[
        str | None,
        Meta(
            description="The endpoint at which a run with a store serves past events. Default: a "
            "free port on the host of publish, or its ipc path plus .replay."
        ),
    ] = None
    metrics: Annotated[
        str | int | None, Meta(description="Serve Prometheus metrics at this PORT or HOST:PORT.")
    ] = None
    notify: Annotated[
        tuple[str, ...],
        Meta(
            description="URLs to notify of pages, or with no paging of incidents and silences: a "
            "webhook's, alertmanager://HOST:PORT, or any of Apprise's.",
            extra=SECRET,
        ),
    ] = ()
    control: Annotated[
        str | int | None,
        Meta(
            description="Accept the commands of streamcov control at this endpoint, or at this "
            "port on loopback."
        ),
    ] = None
    coefficients: Annotated[
        bool,
        Meta(
            description="Add the coefficients of the fit that judged each row to --out and to "
            "messages."
        ),
    ] = False

    def __post_init__(self) -> None:
        if self.wait_for_subscribers < 0:
            raise ValueError(
                f"wait_for_subscribers must be zero or more; got {self.wait_for_subscribers}"
            )
        if self.frequency_every < 1:
            raise ValueError(f"frequency_every must be at least 1; got {self.frequency_every}")


class StoreSettings(Struct, frozen=True):
    store: Annotated[
        str | None,
        Meta(
            description="An SQLite file that keeps the state and the events, so that a restart "
            "resumes."
        ),
    ] = None
    retention_mb: Annotated[
        float, Meta(description="The most megabytes of events that the store keeps.")
    ] = 500.0
    reconfigure: Annotated[
        bool, Meta(description="Let the store accept changed settings, and keep what state it can.")
    ] = False

    def __post_init__(self) -> None:
        require_positive("retention_mb", self.retention_mb, "megabytes")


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
    control_keys: Annotated[
        tuple[str, ...],
        Meta(description="The .key files of who may use streamcov control, or their folders."),
    ] = ()

    @classmethod
    def of_client(cls, secret_key: Key, server_key: Key) -> Self:
        if secret_key is None and server_key is None:
            return cls()
        if secret_key is None or server_key is None:
            raise UsageError("secret_key and server_key go together; give both, or neither")
        return cls(secret_key=os.fspath(secret_key), server_key=os.fspath(server_key))

    def __post_init__(self) -> None:
        if (self.allowed_keys or self.server_key is not None) and self.secret_key is None:
            raise ValueError("allowed_keys and server_key need secret_key; run streamcov keys")
        if self.control_keys and self.secret_key is None:
            raise ValueError("control_keys needs secret_key; run streamcov keys")


class LimitSettings(Struct, frozen=True):
    max_message_mb: Annotated[
        float, Meta(description="The largest message that a feed may send, in megabytes.")
    ] = 16.0
    max_streams: Annotated[int, Meta(description="The most streams that may exist at once.")] = (
        100_000
    )
    max_memory_mb: Annotated[
        float, Meta(description="The most megabytes that all the windows may take.")
    ] = 4000.0
    forget_after: Annotated[
        str | None,
        Meta(
            description="Drop a stream that has had no record for this long, as 7d. Time before "
            "the run's start does not count."
        ),
    ] = None
    threads: Annotated[
        int | None,
        Meta(
            description="How many threads share the streams of a large batch. Default: the cores "
            "that the process may use, or on Spark 1.",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.forget_after is not None:
            seconds_in("forget_after", self.forget_after)
        require_positive("max_message_mb", self.max_message_mb, "megabytes")
        require_positive("max_streams", self.max_streams, "streams")
        require_positive("max_memory_mb", self.max_memory_mb, "megabytes")
        if self.threads is not None:
            require_positive("threads", self.threads, "threads")
