"""What can become of a row, by name and by the code that arrays hold."""

from typing import Literal, TypeAlias, get_args

Status: TypeAlias = Literal["warmup", "ok", "alert", "blind", "skipped"]

STATUSES: tuple[Status, ...] = get_args(Status)
WARMUP, OK, ALERT, BLIND, SKIPPED = range(len(STATUSES))
