"""What makes a backtest's result doubtful. Whatever its log doubts, its report doubts too."""

import contextlib
import logging
from collections.abc import Iterator, Mapping

from msgspec import Struct

from streamcov.errors import listed
from streamcov.pipeline.stream import StreamStatus

MOST = 5  # the most warnings with no headline that the result repeats
WARNED = "there were warnings"  # the headline for a warning that has none of its own
# These say nothing of the result, or only what the report has its own words for.
_OTHERWISE_TOLD = ("streamcov.engine.kernels", "streamcov.views")


class Doubt(Struct, frozen=True):
    headline: str
    text: str  # with its remedy


YOUNG_BUDGET = Doubt(
    "the budget was too young",
    "the records end before the budget has earned a page, so only critical incidents and outages "
    "were paged; give it a longer file, or a larger budget",
)


class Warnings(logging.Handler):
    """Keeps the first few warnings. Those logged with a `headline` in `extra` come first.

    One that is marked `is_harmless` there is no reason to doubt the result, and is left out.
    """

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._named, self._others = list[Doubt](), dict[str, Doubt]()

    @property
    def doubts(self) -> list[Doubt]:
        return [*self._named, *self._others.values()]

    def emit(self, record: logging.LogRecord) -> None:
        is_left_out = hasattr(record, "is_harmless") or record.name.startswith(_OTHERWISE_TOLD)
        if headline := getattr(record, "headline", None):
            self._named.append(Doubt(headline, record.getMessage()))
        elif len(self._others) < MOST and not is_left_out:
            self._others.setdefault(str(record.msg), Doubt(WARNED, record.getMessage()))
        if not _has_other_handlers(self) and logging.lastResort:  # which this one has displaced
            logging.lastResort.handle(record)


@contextlib.contextmanager
def keeping_warnings() -> Iterator[Warnings]:
    logging.getLogger("streamcov").addHandler(warnings := Warnings())
    try:
        yield warnings
    finally:
        logging.getLogger("streamcov").removeHandler(warnings)


def of_deafness(states: Mapping[str, StreamStatus]) -> Iterator[Doubt]:
    """Yield a doubt if any stream ended unable to alert."""
    if deaf := [name for name, now in states.items() if now.deaf]:
        headline = f"{len(deaf):,} of {len(states):,} streams ended unable to alert"
        yield Doubt(
            headline, f"{listed(deaf)} ended unable to alert; the log says why, and what to do"
        )


def _has_other_handlers(own: Warnings) -> bool:
    handlers = (*logging.getLogger("streamcov").handlers, *logging.getLogger().handlers)
    return any(not isinstance(handler, type(own)) for handler in handlers)
