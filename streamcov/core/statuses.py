"""What can become of a row, by name and by the code that arrays hold."""

from typing import Literal, TypeAlias, get_args

Status: TypeAlias = Literal["warmup", "ok", "alert", "blind", "skipped", "idle"]

STATUSES: tuple[Status, ...] = get_args(Status)
WARMUP, OK, ALERT, BLIND, SKIPPED, IDLE = range(len(STATUSES))
