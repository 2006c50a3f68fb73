"""`streamcov.backtest`: a backtest whose verdicts come back as a frame."""

import math
import os
from pathlib import Path
from typing import Any, Unpack

import polars as pl

from streamcov.config.files import Config, load_settings
from streamcov.config.keywords import BacktestKeywords
from streamcov.config.scopes import RUN_ONLY, SOURCE_ONLY, refuse_outside_a_run, refuse_unused
from streamcov.jobs.backtest import judge
from streamcov.pipeline.stream import Summary
from streamcov.plain import plain
from streamcov.sinks.files import replacing
from streamcov.sinks.table import result_rows
from streamcov.sources.frames import UserFrame
from streamcov.sources.opening import open_frame, open_source
from streamcov.views import notebook
from streamcov.views.report.digest import Digest
from streamcov.views.report.page import SUFFIXES, render
from streamcov.views.results.doubts import keeping_warnings
from streamcov.views.results.findings import FindingsCollector
from streamcov.views.results.incidents import Incident
from streamcov.views.results.pages import PageMessage
from streamcov.views.results.tables import table_of

UNDRAWN = 1_000_000  # readings, of about 100 bytes each, that are kept until a chart is asked for


class Backtest:
    """What `backtest` returns.

    Attributes:
        verdicts: The table of `--out`, as the kind of frame that was given; polars for a path.
        summary: What `--json` prints, as a dict.
    """

    _incidents: Any = None  # one that version 0.1 pickled has none
    _pages: Any = None  # nor has one of version 0.2

    def __init__(
        self,
        verdicts: Any,
        incidents: Any,
        pages: Any,
        summaries: dict[str, Summary],
        digest: Digest,
    ) -> None:
        self.verdicts, self._pages = verdicts, pages
        self.summary: dict[str, Any] = plain({"streams": summaries} | digest.findings.as_json())
        self._incidents, self._summaries, self._digest = incidents, summaries, digest

    @property
    def incidents(self) -> Any:
        """A frame of the same kind as `verdicts`, with a row for each incident."""
        if self._incidents is None:
            raise AttributeError("version 0.1 kept no list of incidents; run the backtest again")
        return self._incidents

    @property
    def pages(self) -> Any:
        """A frame of the same kind, with a row for each page message, if there is paging."""
        return table_of(PageMessage, []) if self._pages is None else self._pages

    def plot(self, stream: str | None = None, target: str | None = None) -> Any:
        """A plotly figure of one target in its band, the cost, the incidents and any coefficients.

        By default it shows the stream with the worst incident, and its most blamed target.
        """
        return notebook.figure(self._digest, stream, target)

    @property
    def _alpha(self) -> float:
        return self._digest.settings.monitor.alpha

    def _repr_html_(self) -> str:
        return notebook.as_html(self._digest, self._summaries)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the page of `--report`."""
        source = self._digest.settings.source.source
        with replacing(Path(path).expanduser(), SUFFIXES, source) as page:
            page.write(render(self._digest, self._summaries).encode())

    def __repr__(self) -> str:
        totals = (
            f"{count}={sum(getattr(summary, count) for summary in self._summaries.values())}"
            for count in ("rows", "judged", "alerts", "incidents")
        )
        return f"<Backtest {' '.join(totals)}>"


def backtest(data: Any, config: Config = None, **settings: Unpack[BacktestKeywords]) -> Backtest:
    """Judge every row of a file, or of a pandas, polars or Arrow frame.

    The keywords are settings, and override those of the TOML file `config`. A pandas index is
    kept: `time` and `key` can name its levels, and an index of dates is the default `time`. A
    keyword that would have no effect, such as `store`, is refused.

    A wrong call raises `ValueError`, and a failure while running raises `RuntimeError`. Warnings go
    to the logger "streamcov".

    >>> backtest("dataset:sp500", window=99)
    <Backtest rows=1257 judged=1158 alerts=10 incidents=8>
    """
    frame = None if isinstance(data, str | os.PathLike) else UserFrame(data)
    refuse_unused(settings, ("source", *RUN_ONLY), "in a backtest")
    refuse_unused(settings, (*SOURCE_ONLY, "fields") if frame else (), "on a frame")
    chosen = load_settings(config, {**settings, "source": None if frame else os.fspath(data)})
    refuse_outside_a_run(settings, chosen)
    if frame:
        chosen = chosen.with_default_time(frame.dated_index())
    opened = open_frame(frame.table(chosen), chosen) if frame else open_source(chosen, live=False)
    with opened as source, keeping_warnings() as warnings:
        digest = Digest(source.settings, room=UNDRAWN)
        collector = FindingsCollector(source.settings, math.inf)
        parts = []
        consumers = digest.add, collector.add, lambda result: parts.append(result_rows(result))
        pipeline = judge(source, consumers)
    digest.findings, verdicts = collector.findings(pipeline, warnings.doubts), pl.concat(parts)
    verdicts = verdicts.reverse() if source.is_turned else verdicts
    incidents = table_of(Incident, digest.findings.incidents)
    pages = table_of(PageMessage, digest.findings.pages or [])
    if frame:
        verdicts, incidents = frame.like_verdicts(verdicts, chosen), frame.like(incidents)
        pages = frame.like(pages)
    return Backtest(verdicts, incidents, pages, pipeline.summaries(), digest)
