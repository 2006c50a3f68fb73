import msgspec
from rich.console import Console

from streamcov.cli.flags import with_settings
from streamcov.cli.signals import stop_on_signal
from streamcov.config.settings import Settings
from streamcov.views.terminal import summary_tables


@with_settings(without=("labels",))
def run(settings: Settings) -> None:
    """Monitor a source and publish events over ZeroMQ, until it ends or a signal comes."""
    stopped = stop_on_signal()
    from streamcov.jobs import run as job
    from streamcov.sinks.notify.notifier import notifiers

    streams = job.run(settings, stopped, notifiers(settings))
    Console().print(summary_tables(msgspec.to_builtins(streams)))
