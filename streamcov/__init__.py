"""A streaming monitor whose false-alert rate is a theorem."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamcov.engine.committee import Committee
    from streamcov.engine.monitor import Monitor
    from streamcov.engine.results import Frequency, Verdict, Verdicts
    from streamcov.jobs.compare import compare
    from streamcov.jobs.embedded import Pipeline, PipelineResult
    from streamcov.jobs.in_memory import Backtest, backtest
    from streamcov.transport.subscriber import Subscriber

__version__ = "0.3.0"
__all__ = [
    "Backtest",
    "Committee",
    "Frequency",
    "Monitor",
    "Pipeline",
    "PipelineResult",
    "Subscriber",
    "Verdict",
    "Verdicts",
    "backtest",
    "compare",
]

# Public names load on first use, so that `streamcov --help` does not wait for numba.
_HOMES = {
    "Backtest": "streamcov.jobs.in_memory",
    "Committee": "streamcov.engine.committee",
    "Frequency": "streamcov.engine.results",
    "Monitor": "streamcov.engine.monitor",
    "Pipeline": "streamcov.jobs.embedded",
    "PipelineResult": "streamcov.jobs.embedded",
    "Subscriber": "streamcov.transport.subscriber",
    "Verdict": "streamcov.engine.results",
    "Verdicts": "streamcov.engine.results",
    "backtest": "streamcov.jobs.in_memory",
    "compare": "streamcov.jobs.compare",
}


def __getattr__(name: str) -> Any:
    if name in ("river", "spark", "stats"):
        return import_module(f"streamcov.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'streamcov' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
