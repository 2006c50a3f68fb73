"""Judges a source from end to end at full speed."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.jobs.advice import Advice
from streamcov.jobs.hints import Hints
from streamcov.overlap import overlapped
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.pipeline.results import BatchResult
from streamcov.pipeline.stream import Summary
from streamcov.progress import Progress
from streamcov.records.parsed import ParsedBatch
from streamcov.records.reader import Reader
from streamcov.runtime.clock import skips_by_the_minute
from streamcov.sinks.files import replacing, writing_table
from streamcov.sinks.table import result_rows
from streamcov.sources.opening import open_source
from streamcov.sources.source import Source
from streamcov.sources.validation import checked_batches
from streamcov.views.notices import Notices
from streamcov.views.report.digest import Digest
from streamcov.views.report.page import INCIDENTS, SUFFIXES, render
from streamcov.views.results.findings import Findings, FindingsCollector
from streamcov.views.results.incidents import Incident
from streamcov.views.results.tables import table_of

log = logging.getLogger(__name__)

Consumer = Callable[[BatchResult], None]


def backtest(
    settings: Settings,
    out: Path | None,
    report: Path | None,
    incidents: Path | None,
    progress: Progress,
) -> tuple[dict[str, Summary], Findings]:
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_source(settings, live=False, progress=progress))
        name = source.settings.source.source
        digest = Digest(source.settings)
        collector = FindingsCollector(source.settings, math.inf if incidents else INCIDENTS)
        consumers: list[Consumer] = [collector.add]
        if report:
            page = stack.enter_context(replacing(report, SUFFIXES, name))
            consumers.append(digest.add)
        if out:
            table = stack.enter_context(writing_table(out, name, source.is_turned, progress))
            consumers.append(lambda result: table.add(result_rows(result)))
        if incidents:
            if out and out.resolve() == incidents.resolve():
                raise UsageError("--out and --incidents name the same file")
            listing = stack.enter_context(writing_table(incidents, name, False, progress))
        pipeline = judge(source, consumers)
        summaries, digest.findings = pipeline.summaries(), collector.findings(pipeline)
        if incidents:
            listing.add(table_of(Incident, digest.findings.incidents))
        if report:
            page.write(render(digest, summaries).encode())
    return summaries, digest.findings


def judge(source: Source, consumers: Sequence[Consumer]) -> BatchPipeline:
    """Hand each batch's result to every consumer, and return the pipeline as it ends."""
    reader, notices = Reader(source.settings, source.numbering), Notices(source.settings)
    advice, hints = Advice(source.settings), Hints(source.settings)
    pipeline = BatchPipeline(reader, skip_limit=skips_by_the_minute())
    for result in _results(pipeline, reader.steps(checked_batches(source, reader))):
        notices.log(result, (event for event in result.events if event.kind != "page"))
        if result.failure:
            raise result.failure
        for consume in (advice.add, hints.add, *consumers):
            consume(result)
    pipeline.warn_of_unmatched()
    notices.explain_if_unjudged(pipeline.summaries().values())
    for text in filter(None, (hints.of_rest() or advice.text(), hints.of_rate())):
        log.warning("%s", text)
    return pipeline


def _results(pipeline: BatchPipeline, steps: Iterator[ParsedBatch]) -> Iterator[BatchResult]:
    result = None
    for result in overlapped(pipeline.process, steps):
        yield result
    if result and len(keys := pipeline.open_spans()):
        yield pipeline.close_spans(keys, result.parsed)
