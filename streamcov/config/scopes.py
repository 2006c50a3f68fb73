"""Which settings have an effect outside a live run."""

from collections.abc import Iterable, Mapping
from typing import Any

from streamcov.config.settings import TABLES, Settings
from streamcov.config.source_names import kind_of
from streamcov.errors import UsageError

LIVE_ONLY = ("subscribe", "ping", "client_id", "kafka", "follow", "forget_after")
RUN_ONLY: tuple[str, ...] = (*LIVE_ONLY, "rate")
RUN_ONLY += tuple(
    name
    for table in ("publish", "store", "security")
    for name in TABLES[table].__struct_fields__
    if name != "coefficients"
)
# These serve a backtest of Prometheus, as well as a run.
REMOTE: tuple[str, ...] = ("query", "history", "headers", "max_message_mb")
REMOTE += ("ca_file", "client_cert", "client_key")
SOURCE_ONLY = ("source", "sheet", "columns", *REMOTE)  # with no effect on a program's own records


def refuse_unused(keywords: Mapping[str, Any], unused: Iterable[str], where: str) -> None:
    """Raise for a keyword with no effect here. A config file is spared: it may serve a run."""
    for name in unused:
        if keywords.get(name) is not None:
            use = "it is for streamcov run" if name in (*RUN_ONLY, *REMOTE) else "leave it out"
            raise UsageError(f"{name} has no effect {where}; {use}")


def refuse_outside_a_run(keywords: Mapping[str, Any], settings: Settings) -> None:
    """Raise for a keyword that outside a run needs another setting, which is not there."""
    if kind_of(settings.source.source or "") != "prometheus":
        refuse_unused(keywords, REMOTE, "in a backtest, except of Prometheus")
    if keywords.get("silent_after") is not None and not settings.paging.is_on:
        raise UsageError("silent_after has no effect outside a run, except with paging; set budget")
