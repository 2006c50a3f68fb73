"""A check has one of three shapes: it reads the raw value, a band, or the fit's error."""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from streamcov.checks.shapes.examiner import Examiner
from streamcov.checks.shapes.recent import Recent
from streamcov.checks.shapes.runs import Reading
from streamcov.config.settings import Settings


class Check(Struct, frozen=True, kw_only=True):
    name: str
    code: int  # stores keep it, so it never changes and is never used again
    sentence: str  # what the column did; it may use {observed} and {expected}
    needs_quorum: bool = False  # its alerts also come by chance, so `open_after` applies
    overlap: int = 0  # the rows that its statistic spans, if that is a mean of several


class RawCheck(Check, frozen=True, kw_only=True):
    """It counts a run of rows before the fit, and alerts when the run is far longer than usual.

    Its sentence may also use {rows}, {longest} and {last}.
    """

    follow: Callable[[Any, Reading], bool]  # extends or ends the run, and says if it may alert
    saved_as: str  # the name of its runs in a store


class BandCheck(Check, frozen=True, kw_only=True):
    """It alerts when a statistic of one target leaves the range of its own past values."""

    statistic: Callable[[Recent], tuple[float, float]]  # or NaN; and what it has subtracted
    is_log_of_size: bool = False  # so it has no direction, and users see its exponential
    follows_shifts: bool = False  # what it subtracts soon catches up with a lasting shift
    includes_zero: bool = False  # its band always reaches to zero and beyond


class ErrorCheck(Check, frozen=True, kw_only=True):
    """It reads the engine's verdict and prediction, inside the engine's loop."""

    examiner: Callable[[Settings], Examiner]
    has_own_band: bool = False  # it writes the `lower` and `upper` that users see
    # It finds lasting changes, each of which is an incident beside any of unusual readings. Its
    # examiner's arrays have the one method `follow_change`.
    has_own_incident: bool = False
