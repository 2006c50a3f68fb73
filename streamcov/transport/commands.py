"""An operator's command, as the control socket carries it. Loading this needs no numba."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from streamcov.records.batch import MAX_LABEL

Action = Literal["ack", "mute", "unmute", "relearn", "forget", "real", "dismiss"]


class Command(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    action: Action
    stream: Annotated[str, Meta(max_length=MAX_LABEL)]  # a name, an id, or else a glob
    seconds: Annotated[float, Meta(gt=0)] | None = None  # of a mute
    exact: bool = False  # whether `stream` can only be a name
    by: Annotated[str, Meta(max_length=200)] | None = None
    note: Annotated[str, Meta(max_length=2000)] | None = None
