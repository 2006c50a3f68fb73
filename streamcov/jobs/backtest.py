"""Judges a source from end to end at full speed."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from streamcov.config.settings import Settings
from streamcov.jobs.advice import Advice
from streamcov.jobs.notices import Notices
from streamcov.jobs.steps import parsed_steps
from streamcov.jobs.validation import checked_batches
from streamcov.overlap import overlapped
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.results import BatchResult
from streamcov.pipeline.stream import Summary
from streamcov.progress import Progress
from streamcov.records.parsed import ParsedBatch
from streamcov.records.reader import Reader
from streamcov.sinks.files import replacing, writing_table
from streamcov.sinks.table import result_rows
from streamcov.sources.source import Source, open_source
from streamcov.views.report.digest import Digest
from streamcov.views.report.page import INCIDENTS, SUFFIXES, render
from streamcov.views.results.findings import Findings, Gathering

log = logging.getLogger(__name__)

Consumer = Callable[[BatchResult], None]


def backtest(
    settings: Settings, out: Path | None, report: Path | None, progress: Progress
) -> tuple[dict[str, Summary], Findings]:
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_source(settings, live=False, progress=progress))
        name = source.settings.source.source
        digest, gathering = Digest(source.settings), Gathering(source.settings, INCIDENTS)
        consumers: list[Consumer] = [gathering.add]
        if report:
            page = stack.enter_context(replacing(report, SUFFIXES, name))
            consumers.append(digest.add)
        if out:
            backwards = source.numbering.step < 0
            table = stack.enter_context(writing_table(out, name, backwards, progress))
            consumers.append(lambda result: table.add(result_rows(result)))
        summaries = judge(source, consumers)
        digest.findings = concluded(gathering)
        if report:
            page.write(render(digest, summaries).encode())
    return summaries, digest.findings


def concluded(gathering: Gathering) -> Findings:
    findings = gathering.findings()
    if findings.mixing and "--key " in findings.mixing:
        log.warning("%s", findings.mixing)
    return findings


def judge(source: Source, consumers: Sequence[Consumer]) -> dict[str, Summary]:
    """Hand each batch's result to every consumer."""
    reader, notices = Reader(source.settings, source.numbering), Notices(source.settings)
    advice = Advice(source.settings)
    pipeline = Pipeline(source.settings, publishing=False)
    steps = parsed_steps(checked_batches(source, reader), reader)
    for result in _results(pipeline, steps):
        notices.log(result, result.events)
        if result.failure:
            raise result.failure
        for consume in (advice.add, *consumers):
            consume(result)
    summaries = pipeline.summaries()
    notices.explain_if_unjudged(summaries.values())
    if text := advice.text():
        log.warning("%s", text)
    return summaries


def _results(pipeline: Pipeline, steps: Iterator[ParsedBatch]) -> Iterator[BatchResult]:
    result = None
    for result in overlapped(pipeline.process, steps):
        yield result
    if result and len(keys := pipeline.open_spans()):
        yield pipeline.close_spans(keys, result.parsed)
