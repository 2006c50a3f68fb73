import logging

from rich.console import Console

from streamcov.cli.signals import stop_on_signal
from streamcov.views.board import show

log = logging.getLogger(__name__)


def demo() -> None:
    """Replay real S&P 500 returns, and show what a subscriber receives over ZeroMQ."""
    stopped = stop_on_signal()
    from streamcov.jobs import demo as job
    from streamcov.views import notices

    log.info("replaying five years of daily returns of ten stocks, at a false-alert rate of 1%")
    # The subscriber shows each incident, so the run need not log it too.
    notices.log.setLevel(logging.WARNING)
    show(job.demo(stopped), Console())
