"""`streamcov.backtest`: a backtest whose verdicts come back as a frame."""

import os
from pathlib import Path
from typing import Any

import polars as pl

from streamcov.config.files import Config, load_settings
from streamcov.jobs.backtest import judge
from streamcov.pipeline.stream import Summary
from streamcov.plain import plain
from streamcov.sinks.files import replacing
from streamcov.sinks.table import result_rows
from streamcov.sources.frames import UserFrame
from streamcov.sources.source import open_frame, open_source
from streamcov.views.report.digest import Digest
from streamcov.views.report.page import SUFFIXES, render


class Backtest:
    """What `backtest` returns.

    Attributes:
        verdicts: The table of `--out`, as the kind of frame that was given; polars for a path.
        summary: What `--json` prints, as a dict.
    """

    def __init__(self, verdicts: Any, summaries: dict[str, Summary], digest: Digest) -> None:
        self.verdicts = verdicts
        self.summary: dict[str, Any] = plain({"streams": summaries})
        self._summaries, self._digest = summaries, digest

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


def backtest(data: Any, config: Config = None, **settings: Any) -> Backtest:
    """Judge every row of a file, or of a pandas, polars or Arrow frame.

    The keywords are settings, and override those of the TOML file `config`.

    >>> backtest("dataset:sp500", window=99)
    <Backtest rows=1257 judged=1158 alerts=10 incidents=8>
    """
    frame = None if isinstance(data, str | os.PathLike) else UserFrame(data)
    settings["source"] = None if frame else os.fspath(data)
    chosen = load_settings(config, settings)
    if frame:
        chosen = chosen.with_default_time(frame.dated_index())
    opened = open_frame(frame.table(chosen), chosen) if frame else open_source(chosen, live=False)
    with opened as source:
        digest, parts = Digest(source.settings), []
        summaries = judge(source, [digest.add, lambda result: parts.append(result_rows(result))])
    verdicts = pl.concat(parts)
    verdicts = verdicts.reverse() if source.numbering.step < 0 else verdicts
    return Backtest(frame.like(verdicts) if frame else verdicts, summaries, digest)
