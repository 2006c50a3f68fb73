"""What kind of source a name stands for. Configs need this, so it loads no reader."""

from typing import Literal

Kind = Literal["dataset", "zeromq", "mqtt", "websocket", "unknown", "stdin", "path"]

_PREFIXES: dict[tuple[str, ...], Kind] = {
    ("pull+", "sub+"): "zeromq",
    ("mqtt://", "mqtts://"): "mqtt",
    ("ws://", "wss://"): "websocket",
}
FEEDS = tuple(_PREFIXES.values())
ONLY_RUN = "only streamcov run reads from a socket; this needs a source that ends, such as a file"


def kind_of(source: str) -> Kind:
    if source.startswith("dataset:"):
        return "dataset"
    if "://" in source:
        return next(
            (_PREFIXES[starts] for starts in _PREFIXES if source.startswith(starts)), "unknown"
        )
    return "stdin" if source == "-" else "path"
