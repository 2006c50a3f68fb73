"""Judges a source from end to end at full speed."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from streamcov.config.settings import Settings
from streamcov.jobs.judging import outcomes
from streamcov.jobs.notices import explain_if_unjudged
from streamcov.jobs.validation import checked_batches
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.stream import Summary
from streamcov.progress import Progress
from streamcov.sinks.files import replacing, writing_table
from streamcov.sinks.table import result_rows
from streamcov.sources.source import Source, open_source
from streamcov.views.report.digest import Digest
from streamcov.views.report.page import SUFFIXES, render

Taker = Callable[[Outcome], None]


def backtest(
    settings: Settings, out: Path | None, report: Path | None, progress: Progress
) -> dict[str, Summary]:
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_source(settings, live=False, progress=progress))
        name, time = source.settings.source.source, source.settings.source.time
        digest, takers = Digest(source.settings), list[Taker]()
        if report:
            page = stack.enter_context(replacing(report, SUFFIXES, name))
            takers.append(digest.take)
        if out:
            backwards = source.numbering.step < 0
            table = stack.enter_context(writing_table(out, name, backwards, progress))
            takers.append(lambda outcome: table.add(result_rows(outcome, time)))
        summaries = judge(source, takers)
        if report:
            page.write(render(digest, summaries).encode())
    return summaries


def judge(source: Source, takers: Sequence[Taker]) -> dict[str, Summary]:
    """Hand each outcome to every taker."""
    pipeline = Pipeline(source.settings, publishing=False, numbering=source.numbering)
    for outcome in outcomes(checked_batches(source, pipeline), pipeline, live=False):
        for take in takers:
            take(outcome)
    explain_if_unjudged(pipeline)
    return pipeline.summaries()
