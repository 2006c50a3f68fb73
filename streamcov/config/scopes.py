"""Which settings have an effect outside a live run."""

from collections.abc import Iterable, Mapping
from typing import Any

from streamcov.config.settings import TABLES, Settings
from streamcov.errors import UsageError

LIVE_ONLY: tuple[str, ...] = ("subscribe", "ping", "headers", "max_message_mb")
LIVE_ONLY += ("client_id", "ca_file", "client_cert", "client_key", "forget_after")
RUN_ONLY: tuple[str, ...] = (*LIVE_ONLY, "rate")
RUN_ONLY += tuple(
    name
    for table in ("publish", "store", "security")
    for name in TABLES[table].__struct_fields__
    if name != "coefficients"
)
FILE_ONLY = ("source", "sheet", "columns")


def refuse_unused(keywords: Mapping[str, Any], unused: Iterable[str], where: str) -> None:
    """Raise for a keyword with no effect here. A config file is spared: it may serve a run."""
    for name in unused:
        if keywords.get(name) is not None:
            use = "it is for streamcov run" if name in RUN_ONLY else "leave it out"
            raise UsageError(f"{name} has no effect {where}; {use}")


def refuse_lone_silence(keywords: Mapping[str, Any], settings: Settings) -> None:
    if keywords.get("silent_after") is not None and not settings.paging.is_on:
        raise UsageError("silent_after has no effect outside a run, except with paging; set budget")
