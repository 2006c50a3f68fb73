"""What kind of source a name stands for. Configs need this, so it loads no reader."""

from typing import Literal


def kind_of(source: str) -> Literal["dataset", "socket", "unknown", "stdin", "path"]:
    if source.startswith("dataset:"):
        return "dataset"
    if "://" in source:
        return "socket" if source.startswith(("pull+", "sub+")) else "unknown"
    return "stdin" if source == "-" else "path"
