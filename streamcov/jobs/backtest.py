"""Judges a source from end to end at full speed."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.jobs.advice import Advice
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
from streamcov.views.report.page import SUFFIXES, render
from streamcov.views.results.doubts import keeping_warnings
from streamcov.views.results.findings import FindingsCollector
from streamcov.views.results.incidents import Incident
from streamcov.views.results.tables import table_of
from streamcov.views.words import some

log = logging.getLogger(__name__)

KEPT = 10_000  # incidents, among which the worst are printed
Consumer = Callable[[BatchResult], None]


def backtest(
    settings: Settings,
    out: Path | None,
    report: Path | None,
    incidents: Path | None,
    progress: Progress,
) -> tuple[dict[str, Summary], Digest]:
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_source(settings, live=False, progress=progress))
        warnings = stack.enter_context(keeping_warnings())
        name = source.settings.source.source
        digest = Digest(source.settings, has_charts=bool(report))
        collector = FindingsCollector(source.settings, math.inf if incidents or report else KEPT)
        consumers: list[Consumer] = [collector.add, digest.add]
        if report:
            page = stack.enter_context(replacing(report, SUFFIXES, name))
        if out:
            table = stack.enter_context(writing_table(out, name, source.is_turned, progress))
            consumers.append(lambda result: table.add(result_rows(result)))
        if incidents:
            if out and out.resolve() == incidents.resolve():
                raise UsageError("--out and --incidents name the same file")
            listing = stack.enter_context(writing_table(incidents, name, False, progress))
        pipeline = judge(source, consumers)
        summaries = pipeline.summaries()
        digest.findings = collector.findings(pipeline, warnings.doubts)
        if incidents:
            listing.add(table_of(Incident, digest.findings.incidents))
        if report:
            page.write(render(digest, summaries).encode())
    return summaries, digest


def judge(source: Source, consumers: Sequence[Consumer]) -> BatchPipeline:
    """Hand each batch's result to every consumer, and return the pipeline as it ends."""
    reader, notices = Reader(source.settings, source.numbering), Notices(source.settings)
    advice = Advice(source.settings)
    pipeline = BatchPipeline(reader, skip_limit=skips_by_the_minute())
    for result in _results(pipeline, reader.steps(checked_batches(source, reader))):
        notices.log(result, (event for event in result.events if event.kind != "page"))
        if result.failure:
            raise result.failure
        for consume in (advice.add, *consumers):
            consume(result)
    pipeline.warn_of_unmatched()
    notices.explain_if_unjudged(summaries := pipeline.summaries())
    if source.settings.monitor.quantiles and (count := sum(s.unlearnt for s in summaries.values())):
        log.warning(
            "the shortfall leaves out %s, kept from the window as too far out; if such falls are "
            "real, set reject_above to 0",
            some(count, "row"),
            extra={"headline": "the expected shortfall may be too small"},
        )
    for doubt in advice.doubts():
        log.warning("%s", doubt.text, extra={"headline": doubt.headline})
    for suggestion in advice.suggestions():
        log.warning("%s", suggestion, extra={"is_harmless": True})
    return pipeline


def _results(pipeline: BatchPipeline, steps: Iterator[ParsedBatch]) -> Iterator[BatchResult]:
    result = None
    for result in overlapped(pipeline.process, steps):
        yield result
    if result and len(keys := pipeline.open_spans()):
        yield pipeline.close_spans(keys, result.parsed)
