"""Judges a source from end to end at full speed."""

import contextlib
from pathlib import Path

from streamcov.io.output import writing
from streamcov.io.source_names import kind_of
from streamcov.io.sources import open_source
from streamcov.jobs.judging import explain_if_unjudged, outcomes
from streamcov.jobs.opening import checked_batches
from streamcov.pipeline.errors import UsageError
from streamcov.pipeline.router import Pipeline
from streamcov.pipeline.settings import Settings
from streamcov.pipeline.stream import Summary


def backtest(settings: Settings, out: Path | None) -> dict[str, Summary]:
    if kind_of(settings.source.source or "") == "socket":
        raise UsageError("a backtest needs a source that ends; give a file, or use streamcov run")
    with (
        open_source(settings) as source,
        writing(out, source.settings) if out else contextlib.nullcontext() as output,
    ):
        pipeline = Pipeline(source.settings, publishing=False)
        for outcome in outcomes(checked_batches(source, pipeline), pipeline):
            if output:
                output.write(outcome)
        explain_if_unjudged(pipeline)
    return pipeline.summaries()
